"""Does what psql would with a script, under the options that pg_prove gives it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from time import perf_counter

import anyio

from scheduler.checks.tap import Origin
from scheduler.dialect import DatabaseError, QueryError, Result, Syntax, UnsupportedError
from scheduler.dialect.abilities import PsqlConnection
from scheduler.engine.pgtap.guard import CommitGuard
from scheduler.events import WeakCheck
from scheduler.spans import Span
from scheduler.suites.psql_script import Command, Include, Item, Refusal, Sql, interpolated

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_EXACT_TRUTHS = {"on": True, "1": True, "of": False, "off": False, "0": False}
# psql itself reads these, and so they have a value even once they are unset.
_SWITCHES = {"AUTOCOMMIT": "on", "ON_ERROR_STOP": "1", "ON_ERROR_ROLLBACK": "off", "QUIET": "on"}
_RESULTS = {"ERROR": "false", "SQLSTATE": "00000", "ROW_COUNT": "0"}
_NO_ERROR_YET = {"LAST_ERROR_SQLSTATE": "00000", "LAST_ERROR_MESSAGE": ""}


class _Branches:
    """The open `\\if` blocks of one file."""

    def __init__(self) -> None:
        # For each: whether its present branch is taken, and whether no later one may be.
        self._open: list[tuple[bool, bool]] = []

    @property
    def is_taken(self) -> bool:
        return not self._open or self._open[-1][0]

    def follow(self, name: str, holds: Callable[[], bool]) -> None:
        is_settled = not self.is_taken if name == "if" else self._open.pop()[1]
        if name != "endif":
            is_taken = not is_settled and (name == "else" or holds())
            self._open.append((is_taken, is_settled or is_taken))


class Psql:
    """One run of one script. `show` gets each line that psql would print.

    `origin` is the latest statement or command. Each statement moves the deadline of `scope`.
    """

    def __init__(
        self,
        connection: PsqlConnection,
        guard: CommitGuard,
        syntax: Syntax,
        variables: Mapping[str, str],
        show: Callable[[str, Origin], None],
        timeout: float,
    ) -> None:
        self.origin: Origin | None = None
        self.warnings: list[WeakCheck] = []
        self.scope = anyio.CancelScope()
        self._connection = connection
        self._guard = guard
        self._syntax = syntax
        self._variables = {**_SWITCHES, **_RESULTS, **_NO_ERROR_YET, **variables}
        self._show = show
        self._timeout = timeout
        self._layout = {"null": "", "fieldsep": "|"}
        self._is_muted = False
        self._unfinished_line = ""
        self._previous: list[tuple[str, Span]] = []

    async def run(self, items: Sequence[Item], line: int = 0) -> None:
        """Run one file. If it is an included one, `line` is where the suite includes it."""
        branches = _Branches()
        pending: list[tuple[str, Span]] = []  # the parts of a statement that has yet to end
        for item in items:
            if isinstance(item, Command) and item.name in ("if", "elif", "else", "endif"):
                branches.follow(item.name, partial(self._holds, item))
            elif not branches.is_taken:
                continue
            elif isinstance(item, Sql):
                pending.append((interpolated(item.text, self._variables), item.at))
                if item.ends:
                    await self._finish(pending, line, item.data, may_hold_more=len(item.text) > 1)
            elif isinstance(item, Include):
                await self.run(item.items, line or item.at.line)
            elif isinstance(item, Refusal):
                self.origin = Origin(item.at, line or item.at.line)
                raise UnsupportedError(item.message, hint=item.hint)
            elif item.name == "q":
                break
            else:
                await self._command(item, pending, line)
        if pending:
            await self._finish(pending, line, "", may_hold_more=True)

    async def _finish(
        self, pending: list[tuple[str, Span]], line: int, data: str, *, may_hold_more: bool
    ) -> None:
        """Send a statement and print its rows. A variable may have brought further statements."""
        text, at = self._take(pending)
        statements = [text]
        if may_hold_more and ";" in text and not data:
            groups = self._syntax.group(text, script=True)
            statements = [text[tokens[0].start : tokens[-1].end] for tokens in groups]
        for statement in statements:
            self._print(await self._send(statement, at, line, data))

    def _take(self, pending: list[tuple[str, Span]]) -> tuple[str, Span]:
        """With nothing pending, a command sends the previous statement again."""
        if pending:
            self._previous = pending.copy()
            pending.clear()
        return "\n".join(text for text, _ in self._previous), self._previous[0][1]

    async def _send(self, text: str, at: Span, line: int, data: str = "") -> Result:
        line = line or at.line
        self.origin = Origin(at, line, text)
        stops = self._is_on("ON_ERROR_STOP")
        self.scope.deadline = anyio.current_time() + self._timeout
        started = perf_counter()
        try:
            result = await self._guard.send(
                text,
                data,
                autocommits=self._is_on("AUTOCOMMIT"),
                # Where an error ends the file, a savepoint for each statement would only cost time.
                rescues=not stops and self._is_on("ON_ERROR_ROLLBACK"),
            )
        except QueryError as error:
            self._fail(error)
            return Result()
        notices = tuple(self._connection.take_notices())
        self.origin = Origin(at, line, text, perf_counter() - started, notices)
        count = len(result.rows) or result.affected or 0
        self._variables |= _RESULTS | {"ROW_COUNT": str(count)}
        return result

    def _fail(self, error: DatabaseError) -> None:
        """Raise it, unless the file has asked to go on after errors."""
        if self._is_on("ON_ERROR_STOP"):
            raise error
        assert self.origin is not None
        message = str(error).partition("\n")[0]
        self._variables |= {"ERROR": "true", "SQLSTATE": error.code, "ROW_COUNT": "0"}
        self._variables |= {"LAST_ERROR_SQLSTATE": error.code, "LAST_ERROR_MESSAGE": message}
        self._warn(
            f"{self.origin.at} raised an error, with ON_ERROR_STOP off: {message}",
            "if it is meant to, say so with throws_ok",
        )

    def _warn(self, message: str, hint: str) -> None:
        self.warnings.append(WeakCheck("ignored_error", message, hint))

    def _print(self, result: Result) -> None:
        null = self._layout["null"]
        for row in () if self._is_muted else result.rows:
            cells = (null if cell is None else str(cell) for cell in row)
            self._write(self._layout["fieldsep"].join(cells) + "\n")

    def _write(self, text: str) -> None:
        assert self.origin is not None
        *lines, self._unfinished_line = (self._unfinished_line + text).split("\n")
        for line in lines:
            self._show(line, self.origin)

    async def _command(self, command: Command, pending: list[tuple[str, Span]], line: int) -> None:
        self.origin = Origin(command.at, line or command.at.line)
        arguments = [interpolated(each, self._variables) for each in command.arguments]
        match command.name, *arguments:
            case "set", name, *parts:
                self._set(name, "".join(parts))
            case "unset", name, *_ if name in _SWITCHES:
                self._variables[name] = "off"
            case "unset", name, *_:
                self._variables.pop(name, None)
            case "qecho", *_ if self._is_muted:
                pass
            case "echo" | "qecho", "-n", *words:
                self._write(" ".join(words))
            case "echo" | "qecho", *words:
                self._write(" ".join(words) + "\n")
            case "pset", option, value, *_ if option in self._layout:
                self._layout[option] = value
            case "o", *file:
                self._is_muted = bool(file)
            case "g" | "gset" | "gexec", *_ if pending or self._previous:
                text, at = self._take(pending)
                await self._send_for(command.name, "".join(arguments[:1]), text, at, line)

    async def _send_for(self, command: str, prefix: str, text: str, at: Span, line: int) -> None:
        result = await self._send(text, at, line)
        if command == "g":
            self._print(result)
        elif command == "gexec":
            for cell in (cell for row in result.rows for cell in row if cell is not None):
                for tokens in self._syntax.group(made := str(cell), script=True):
                    statement = made[tokens[0].start : tokens[-1].end]
                    self._print(await self._send(statement, at, line))
        elif len(result.rows) == 1:
            for name, cell in zip(result.columns, result.rows[0], strict=True):
                if cell is None:
                    self._variables.pop(prefix + name, None)
                else:
                    self._variables[prefix + name] = str(cell)
        elif result.columns:
            message = f"\\gset needs one row, and got {len(result.rows):,}"
            self._fail(DatabaseError(message, hint="make the query return one"))

    def _set(self, name: str, value: str) -> None:
        if name in _SWITCHES:
            value = value or "on"
            is_interactive = (name, value.lower()) == ("ON_ERROR_ROLLBACK", "interactive")
            if _truth(value) is None and not is_interactive:
                self._fail(DatabaseError(f"{name} cannot be {value!r}", hint="write on or off"))
                return
        self._variables[name] = value

    def _is_on(self, switch: str) -> bool:
        return bool(_truth(self._variables.get(switch, "off")))

    def _holds(self, condition: Command) -> bool:
        text = " ".join(interpolated(each, self._variables) for each in condition.arguments)
        if (truth := _truth(text)) is None:
            message = f"{condition.at} has a condition that is neither true nor false"
            self._warn(message, "psql takes it as false; \\if :{?name} asks if a variable is set")
        return bool(truth)


def _truth(text: str) -> bool | None:
    """As in psql, the start of a word will do."""
    text = text.lower()
    if text in _EXACT_TRUTHS:
        return _EXACT_TRUTHS[text]
    return next((truth for word, truth in _TRUTHS.items() if text and word.startswith(text)), None)
