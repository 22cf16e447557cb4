"""MySQL's lexical rules, and those of its command-line client."""

from collections.abc import Iterator, Sequence

from dialects.mysql.blocks import is_block, is_unfinished, routine_kind
from dialects.mysql.dumps import as_script
from dialects.mysql.effects import effects_of
from dialects.mysql.tokens import code_of, tokens_in
from scheduler.dialect import Effect, SplitError, Statement, Syntax, Token


class MySQLSyntax(Syntax):
    """The rules of the default sql_mode, in which a backslash escapes and `"a"` is text."""

    has_at_variables = True
    standard_mode = (
        "SET sql_mode = CONCAT(@@sql_mode, ',ANSI_QUOTES,PIPES_AS_CONCAT,STRICT_ALL_TABLES')"
    )

    def split(self, body: str, *, script: bool = False) -> list[Statement]:
        statements = super().split(body, script=script)
        return as_script(statements) if script else statements

    def tokens(self, body: str) -> Iterator[Token]:
        return tokens_in(body)

    def group(self, body: str, *, script: bool) -> Iterator[list[Token]]:
        tokens: list[Token] = []
        for token in self.tokens(body):
            if token.text != ";" or _is_inside_routine(tokens, token):
                tokens.append(token)
                continue
            if code_of(tokens):
                yield tokens
            tokens = []
        if code_of(tokens):
            yield tokens

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        if tokens[0].text in ("SOURCE", "\\"):
            hint = 'remove it; to run another file, list it in `init`, or as from "file.sql"'
            message = "only the mysql client can run this command"
            raise SplitError(message, offset=tokens[0].start, hint=hint)
        return super().statement(body, tokens)

    def effects(self, words: Sequence[str]) -> set[Effect]:
        return effects_of([word for word in words if not word.startswith(("/*", "*/"))])


def _is_inside_routine(tokens: Sequence[Token], semicolon: Token) -> bool:
    if semicolon.kind == "delimiter":
        return False
    head = [token.text for token in code_of(tokens[:40])]
    if not (head and (routine_kind(head) or is_block(head))):
        return False
    return semicolon.kind == "inner" or is_unfinished([token.text for token in code_of(tokens)])


SYNTAX = MySQLSyntax()
