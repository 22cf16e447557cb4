"""The outline of a statement, which guards match against the forms that they know."""

from collections.abc import Iterable


def outline(words: Iterable[str]) -> str:
    """Its words with a space between them, and `()` for whatever is in brackets."""
    kept = []
    depth = 0
    for word in words:
        if word in ("(", "["):
            if not depth:
                kept.append("()")
            depth += 1
        elif word in (")", "]"):
            depth -= 1
        elif depth <= 0:
            kept.append(word)
    return " ".join(kept)
