"""Which neighbours on a line have a space between them."""

from collections.abc import Iterator

from scheduler.suites.expressions.conditions import OPERATOR_WORDS
from scheduler.suites.scaf.editing.token_tree import Group, Piece, TokenRange, TokenTree


def spaced(
    item: TokenRange, token_tree: TokenTree, *, is_index: bool = False
) -> Iterator[tuple[Piece, bool]]:
    """Each piece, and whether a space goes before it."""
    is_glued = True
    follows_operand = False
    open_choices = 0
    for piece in item:
        word = token_tree.word(piece)
        is_key_colon = word == ":" and not open_choices
        if word == "?":
            open_choices += 1
        elif word == ":" and not is_key_colon:
            open_choices -= 1
        if isinstance(piece, Group):
            clings = (word, piece.kind) in (("(", "list"), ("[", "plain"))
        else:
            clings = is_key_colon or word in ("?.", "..") or (word == "." and follows_operand)
        yield piece, not (is_glued or clings)
        is_sign = word in ("-", "+", "!") and not follows_operand
        is_glued = is_sign or word in (".", "?.", "..") or (is_key_colon and is_index)
        follows_operand = isinstance(piece, Group) or _is_operand(word)


def _is_operand(word: str) -> bool:
    return (word[0].isalnum() or word[0] in "_$#\"'") and word not in OPERATOR_WORDS
