"""How a body is cut into requests, and where their parameters are."""

import re

from scheduler.dialect import Placeholder, SplitError, Statement, Syntax

_REQUEST = re.compile(r"(?ms)^[ \t]*(?![\s#]|//)(\S.*?)\s*(?=^[ \t]*###|\Z)")
_REQUEST_LINE = re.compile(r"[A-Za-z]+[ \t]+\S+([ \t]+HTTP/[\d.]+)?[ \t]*(\n|\Z)")
_PARAMETER = re.compile(r"\$([^\W\d]\w*)")
_STRING_OR_PARAMETER = re.compile(r'"(?>(?:[^"\\\n]++|\\.)*)"|' + _PARAMETER.pattern)
_BLANK_LINE = re.compile(r"\n[ \t]*\n")


def sections(text: str) -> tuple[int, int]:
    """Where a request's headers start, and where its body does."""
    headers = text.find("\n") + 1 or len(text)
    blank = _BLANK_LINE.search(text, headers - 1)
    return headers, blank.end() if blank else len(text)


def is_json(text: str) -> bool:
    """Whether a request's body is JSON: by its Content-Type, or else by how it starts."""
    headers, body = sections(text)
    if declared := re.search(r"(?im)^[ \t]*content-type[ \t]*:(.*)", text[headers:body]):
        return "json" in declared[1].lower()
    return text[body:].lstrip()[:1] in ("{", "[", "$", '"')


class HttpSyntax(Syntax):
    """The rules of an `.http` file.

    A line of `###` separates requests. Comment lines may stand before one.
    """

    is_sql = False

    def split(self, body: str, *, script: bool = False) -> list[Statement]:
        return [self._request(found[1], found.start(1)) for found in _REQUEST.finditer(body)]

    def _request(self, text: str, offset: int) -> Statement:
        if not _REQUEST_LINE.match(text):
            hint = "start it as GET /path; headers follow, then a blank line, then the body"
            raise SplitError("this is not an HTTP request", offset=offset, hint=hint)
        headers, body = sections(text)
        for line in re.finditer(r"[^\n]+", text[headers:body]):
            if line[0].strip() and not re.match(r"\s*[\w!#%&'*+.^`|~-]+\s*:", line[0], re.ASCII):
                hint = "write Name: value, and leave a blank line before the body"
                raise SplitError(
                    "this is not a header", offset=offset + headers + line.start(), hint=hint
                )
        in_body = (_STRING_OR_PARAMETER if is_json(text) else _PARAMETER).finditer(text, body)
        found = [*_PARAMETER.finditer(text, 0, body), *in_body]
        return Statement(text, offset, tuple(Placeholder(m[1], *m.span()) for m in found if m[1]))
