"""Splits a psql script into SQL and backslash commands, by psql's own rules."""

import re
from collections.abc import Iterator

from scheduler.spans import Source, Span
from scheduler.suites.psql_script import Command, Interpolated, Refusal, Sql, Variable

_VARIABLE = r""":(?:\w++|'\w++'|"\w++"|\{\?\w++\})"""
# What ends a stretch of plain SQL. The look-ahead lets the search skip most characters at once.
_NEXT = re.compile(
    rf"""(?sx) (?=[-/'"$:;\\()eEbB]) (?:
        (?P<skip> --[^\n]*+ | :: | '[^']*+'? | "[^"]*+"? | (?<![\w$])[eE]'(?>(?:[^'\\]++|\\.|'')*)'?
                | (?<![\w$])\$(?P<tag>(?:[^\W\d]\w*+)?)\$.*?(?:\$(?P=tag)\$|\Z) )
      | (?P<comment> /\* ) | (?P<open> \( ) | (?P<close> \) ) | (?P<semicolon> ; )
      | (?P<variable> {_VARIABLE} ) | (?P<colon> \\: ) | (?P<command> \\ )
      | (?P<routine> (?i: \bBEGIN\s+ATOMIC\b ) ) )"""
)
_GAP = re.compile(r"(?>(?:\s++|--[^\n]*+)*)")
_COMMENT_EDGE = re.compile(r"/\*|\*/")
_END = re.compile(r"(?i)END\b")
_COPY_FROM_STDIN = re.compile(r"(?is)COPY\b[^']*?\bFROM\s+STDIN\b")
_COPY_ROWS = re.compile(r"(?ms)[^\n]*\n(.*?)(?:^\\\.[ \t]*$|\Z)")

_NAME = re.compile(r"\\([^\s\\]*)")
_ARGUMENT_PART = re.compile(
    rf"""(?P<space>[^\S\n]+)|'(?P<quoted>(?>(?:[^'\\\n]|\\.|'')*))'|(?P<variable>{_VARIABLE})"""
    r"""|(?P<plain>"[^"\n]*"|[^\s'"`\\:]+|:)|(?P<fault>['"`])"""
)
_ESCAPE = re.compile(rb"''|\\([0-7]{1,3}|x[0-9a-fA-F]{1,2}|.)")
_ESCAPED = {b"n": b"\n", b"t": b"\t", b"b": b"\b", b"r": b"\r", b"f": b"\f"}
_SENDING = ("g", "gset", "gexec")
_SHORT_NAMES = {"include": "i", "include_relative": "ir", "quit": "q", "out": "o"}


class Lexer:
    """One pass over one file."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._text = source.text
        self._position = 0
        # A semicolon ends nothing inside brackets, or between BEGIN ATOMIC and its END.
        self._depth = 0
        self._in_routine = False

    def items(self) -> Iterator[Sql | Command | Refusal]:
        while True:
            self._position = self._after_gap(self._position)
            if self._position >= len(self._text):
                return
            if self._text[self._position] == "\\":
                yield self._command()
            else:
                yield self._sql()

    def _sql(self) -> Sql:
        """Up to a semicolon, a command or the file's end."""
        text = self._text
        first = start = position = self._position
        parts: list[str | Variable] = []
        while found := _NEXT.search(text, position):
            position = found.end()
            match found.lastgroup:
                case "comment":
                    position = self._comment_end(position)
                case "open":
                    self._depth += 1
                case "close":
                    self._depth = max(0, self._depth - 1)
                case "variable":
                    parts += [text[start : found.start()], _variable(found[0])]
                    start = position
                case "colon":
                    parts += [text[start : found.start()], ":"]
                    start = position
                case "routine":
                    self._in_routine = not self._is_at_end_of_routine(position)
                case "semicolon" if self._in_routine:
                    self._in_routine = not self._is_at_end_of_routine(position)
                case "semicolon" if not self._depth:
                    self._position = position
                    parts.append(text[start : found.start()])
                    data = (
                        self._copy_rows() if _COPY_FROM_STDIN.match(text, first, position) else ""
                    )
                    return Sql(tuple(parts), Span(self._source, first), ends=True, data=data)
                case "command":
                    break
        self._position = found.start() if found else len(text)
        return Sql((*parts, text[start : self._position]), Span(self._source, first), ends=False)

    def _copy_rows(self) -> str:
        if (rows := _COPY_ROWS.match(self._text, self._position)) is None:
            return ""
        self._position = rows.end()
        return rows[1]

    def _is_at_end_of_routine(self, position: int) -> bool:
        """The END of a CASE never starts a statement."""
        return _END.match(self._text, self._after_gap(position)) is not None

    def _command(self) -> Command | Refusal:
        """Its arguments run to the end of the line, or to the next backslash."""
        at = Span(self._source, self._position)
        head = _NAME.match(self._text, self._position)
        assert head is not None
        self._position = head.end()
        name = _SHORT_NAMES.get(head[1], head[1])
        if name in _SENDING:
            self._depth = 0
        if name.startswith("!"):
            return self._shell_escape(at)
        arguments: list[Interpolated] = [()]
        while part := _ARGUMENT_PART.match(self._text, self._position):
            self._position = part.end()
            match part.lastgroup:
                case "space":
                    arguments.append(())
                case "quoted":
                    arguments[-1] += (_unescaped(part["quoted"]),)
                case "variable":
                    arguments[-1] += (_variable(part[0]),)
                case "plain":
                    arguments[-1] += (part[0],)
                case _ if part[0] == "`":
                    return self._shell_escape(at)
                case _:
                    self._skip_line()
                    return Refusal("this quote is not closed", "close it on the same line", at)
        if self._text.startswith("\\\\", self._position):  # SQL follows on the same line
            self._position += 2
        return Command(name, tuple(filter(None, arguments)), at)

    def _shell_escape(self, at: Span) -> Refusal:
        self._skip_line()
        hint = "run it before the tests; a variable can be given under [pgtap.variables] in config.toml"
        return Refusal("a test file cannot run a shell command", hint, at)

    def _skip_line(self) -> None:
        end = self._text.find("\n", self._position)
        self._position = len(self._text) if end < 0 else end

    def _after_gap(self, position: int) -> int:
        """Past any white space and comments."""
        while True:
            gap = _GAP.match(self._text, position)
            assert gap is not None
            if not self._text.startswith("/*", gap.end()):
                return gap.end()
            position = self._comment_end(gap.end() + 2)
            if position > len(self._text):  # it is not closed, which the server is to say
                return gap.end()

    def _comment_end(self, position: int) -> int:
        """Comments nest. One that is not closed ends past the end of the text."""
        depth = 1
        for edge in _COMMENT_EDGE.finditer(self._text, position):
            depth += 1 if edge[0] == "/*" else -1
            if not depth:
                return edge.end()
        return len(self._text) + 1


def _variable(written: str) -> Variable:
    match written[1]:
        case "'":
            return Variable(written[2:-1], "literal", written)
        case '"':
            return Variable(written[2:-1], "identifier", written)
        case "{":
            return Variable(written[3:-1], "is_set", written)
    return Variable(written[1:], "bare", written)


def _unescaped(quoted: str) -> str:
    """Octal and hex escapes stand for bytes, several of which may make one character."""

    def meaning(escape: re.Match[bytes]) -> bytes:
        code = escape[1]
        if code is None:
            return b"'"
        if code[0] in b"01234567":
            return bytes([int(code, 8) % 256])
        if len(code) > 1:
            return bytes([int(code[1:], 16)])
        return _ESCAPED.get(code, code)

    return _ESCAPE.sub(meaning, quoted.encode()).decode(errors="replace").partition("\0")[0]
