"""Makes up a text that a simple regular expression matches."""

import re

_ATOM = re.compile(
    r"""(?x) (?P<atom> \[\^?(?:\[:\w+:\]|\\.|[^\]])+\] | \\.
          | \((?:\?[:i])?(?P<inner>(?:[^()\\]|\\.|\([^()]*\))*)\) | . )
        (?: \{(?P<count>\d{1,3})(?:,\d*)?\} | (?P<optional>[?*]) | \+ )?""",
    re.DOTALL,
)
_POSIX = {
    "[:digit:]": "0-9",
    "[:alpha:]": "a-z",
    "[:alnum:]": "a-z0-9",
    "[:upper:]": "A-Z",
    "[:lower:]": "a-z",
}
_ALPHABET = "abcdefghijABCDEFGHIJ0123456789xX_-.@ "


def matching(pattern: str, number: int) -> str:
    """Another number mostly gives another text. Of alternatives, the first is taken."""
    text = ""
    for found in _ATOM.finditer(pattern):
        if found["atom"] == "|":
            break
        if found["atom"] not in "^$" and not found["optional"]:
            for _ in range(int(found["count"] or 1)):
                inner = found["inner"]
                text += (
                    _character(found["atom"], number) if inner is None else matching(inner, number)
                )
    return text


def _character(atom: str, number: int) -> str:
    for name, members in _POSIX.items():
        atom = atom.replace(name, members)
    try:
        fitting = [each for each in _ALPHABET if re.fullmatch(atom, each)][:10]
    except re.error:
        fitting = []
    return fitting[number % len(fitting)] if fitting else atom[-1]
