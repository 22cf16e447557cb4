"""Puts values into a shell command as variables, which the shell never parses.

How a variable is written depends on where it stands, so the command's quoting is followed.
"""

import re
from collections.abc import Callable

from scheduler.checks.e2e.templates import TEMPLATE
from scheduler.checks.values import CheckError

_PIECE = re.compile(
    rf"""(?s){TEMPLATE.pattern}|\\.|\$\(\(|\$\(|[()'"`\n]|(?<!\S)#|<<-?[ \t]*(['"\\]?)(\w+)['"]?"""
)
_FORMS = {'"': "${%s}", "((": "${%s}", "'": "'\"${%s}\"'"}


class ShellCommand:
    """A shell command. `text` is for `sh -c`, with `values` in its environment."""

    def __init__(self, written: str, lookup: Callable[[str], str]) -> None:
        self.values: dict[str, str] = {}
        self._written = written
        self._lookup = lookup
        self._within = [""]
        self._documents: list[re.Match[str]] = []
        self.text = ""
        self._position = 0
        while piece := _PIECE.search(written, self._position):
            self._copy_to(piece.start())
            self._take(piece)
        self._copy_to(len(written))

    def _copy_to(self, end: int) -> None:
        self.text += self._written[self._position : end]
        self._position = end

    def _variable(self, template: re.Match[str], within: str) -> str:
        value = self.values[name := f"SCHEDCTL_VALUE_{len(self.values)}"] = self._lookup(
            template[1]
        )
        if "((" in self._within and not re.fullmatch(r"-?[0-9]+", value):
            raise CheckError(f"{template[0]} is not a whole number", "take it out of the $((...))")
        return _FORMS.get(within, '"${%s}"') % name

    def _take(self, piece: re.Match[str]) -> None:
        mark = piece[0]
        within = self._within[-1]
        end = piece.end()
        if piece[1]:
            self.text += self._variable(piece, within)
            self._position = end
            return
        if within == "'" or (within == '"' and mark[0] == "<"):
            end = piece.start() + 1  # nothing is special here, so a longer piece is not one
        if mark == within or (mark == ")" and within in ("(", "((")):
            self._within.pop()
        elif within == "'":
            pass
        elif mark in ("$(", "$((", "`"):
            self._within += {"$(": ["("], "$((": ["((", "(("], "`": ["`"]}[mark]
        elif within == '"':
            pass
        elif mark in ("'", '"', "("):
            self._within.append(within if within == "((" else mark)
        elif mark == "#":
            end = (self._written + "\n").index("\n", end)
        elif piece[3] and within != "((":
            self._documents.append(piece)
        self._copy_to(end)
        while mark == "\n" and within not in ("'", '"') and self._documents:
            self._here_document(self._documents.pop(0))

    def _here_document(self, opening: re.Match[str]) -> None:
        closing = re.compile(rf"(?m)^\t*{opening[3]}$|\Z").search(self._written, self._position)
        assert closing is not None
        body = self._written[self._position : closing.end()]
        if opening[2] and TEMPLATE.search(body):
            raise CheckError(
                "a quoted here-document cannot hold a variable", f"write <<{opening[3]}"
            )
        self.text += TEMPLATE.sub(lambda template: self._variable(template, '"'), body)
        self._position = closing.end()
