"""config.toml: its shape, and reading it with errors that point at the line."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

import msgspec
from msgspec import Meta, Struct, field

from scheduler.config.choices import MAX_ATTEMPTS, MAX_WORKERS, Strategy
from scheduler.config.credentials import Login
from scheduler.config.project import Project
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Source, Span
from scheduler.text import DURATION_HINT, decode, parse_duration

Backoff: TypeAlias = Literal["fixed", "linear", "exponential"]
_Positive = Annotated[int, Meta(ge=1)]
_Keys: TypeAlias = tuple[str, ...]

_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_DURATIONS = {"timeout", "delay", "idle_exit", "interval"}
# Expanded only when used, so that a database nobody asked for may name an unset variable.
_EXPANDED_LATE = {"uri", "token", "migrate"}


class Retry(Struct, frozen=True):
    """How often to try a test, and how long to wait in between."""

    max_attempts: Annotated[int, Meta(ge=1, le=MAX_ATTEMPTS)] = 1
    delay: float = 0.1
    backoff: Backoff = "exponential"
    multiplier: Annotated[float, Meta(ge=1, le=100)] = 2

    def wait_after(self, attempt: int) -> float:
        growth = {"fixed": 1, "linear": attempt, "exponential": self.multiplier ** (attempt - 1)}
        return self.delay * growth[self.backoff]


class Settings(Struct, frozen=True):
    """The [schedctl] table."""

    suites: tuple[str, ...] = ()
    database: str = ""
    parallel: Annotated[int, Meta(ge=1, le=MAX_WORKERS)] = 1
    timeout: Annotated[float, Meta(gt=0)] = 30
    retry: Retry = Retry()
    encoding: str = ""
    strict: bool = False


class DatabaseSettings(Struct, frozen=True):
    """A [databases.NAME] table. Without `uri`, the dialect starts its own database."""

    dialect: str = ""
    uri: str | None = None
    strategy: Strategy = "auto"
    init: tuple[str, ...] = ()
    migrate: tuple[str, ...] = ()
    watch: tuple[str, ...] = ()
    server: str = ""
    keep_init: bool = False


class HealthSettings(Struct, frozen=True):
    """A service's `health`. All of the checks that it has must pass."""

    http: str = ""
    port: Annotated[int, Meta(ge=0, lt=2**16)] = 0
    command: tuple[str, ...] = ()
    interval: Annotated[float, Meta(gt=0)] = 0.1
    timeout: Annotated[float, Meta(gt=0)] = 30


class ServiceSettings(Struct, frozen=True):
    """A [services.NAME] table."""

    command: tuple[str, ...] = ()
    depends_on: tuple[str, ...] = ()
    env: dict[str, str] = field(default_factory=dict)
    watch: tuple[str, ...] = ()
    health: HealthSettings = HealthSettings()


class PgtapSettings(Struct, frozen=True):
    """The [pgtap] table. `variables` are what pg_prove would be given with `--set`."""

    variables: dict[str, str] = field(default_factory=dict)


class DaemonSettings(Struct, frozen=True):
    """The [daemon] table."""

    listen: str = "127.0.0.1:9470"
    token: str = ""
    keep_runs: _Positive = 1000
    keep_bytes: _Positive | None = None
    idle_exit: Annotated[float, Meta(gt=0)] = 1800


class Limits(Struct, frozen=True):
    """The [limits] table."""

    suite_bytes: _Positive = 64 * 2**20
    nesting: Annotated[int, Meta(ge=1, le=1000)] = 100
    tests: _Positive = 1_000_000
    rows: _Positive = 1_000_000
    request_bytes: _Positive = 2**20
    queued_runs: _Positive = 1000
    copy_bytes: _Positive = 256 * 2**20
    result_bytes: _Positive = 2**30


class Tables(Struct, frozen=True):
    """The whole file."""

    schedctl: Settings = Settings()
    databases: dict[str, DatabaseSettings] = field(default_factory=dict)
    services: dict[str, ServiceSettings] = field(default_factory=dict)
    pgtap: PgtapSettings = field(default_factory=PgtapSettings)
    daemon: DaemonSettings = DaemonSettings()
    limits: Limits = Limits()


class Config:
    """A project's settings, as seen from one environment. Raises `LoadError` if they are wrong."""

    def __init__(self, project: Project, environ: Mapping[str, str]) -> None:
        self.project = project
        self.environ = environ
        self._problems = Problems()
        # By dialect. Only a .scaf.yaml has these.
        self.logins: dict[str, Login] = {}
        self._source = self._read()
        tables: Tables = self._convert(self._parse(), Tables, ()) or Tables()
        self.settings = tables.schedctl
        self.databases = tables.databases
        self.services = tables.services
        self.pgtap = tables.pgtap
        self.daemon = tables.daemon
        self.limits = tables.limits
        self._cross_check()
        self._problems.raise_errors()
        self.warnings = self._problems.warnings

    def expand(self, text: str, *keys: str) -> str:
        """Replace `${NAME}` and `${NAME:-default}` in the value of the setting at `keys`."""

        def lookup(match: re.Match[str]) -> str:
            name = match[1]
            default = match[2]
            value = self.environ.get(name)
            if default is not None:
                return value or default
            if value is None:
                message = f"the environment variable {name} is not set"
                hint = f"set it, or give a default: ${{{name}:-value}}"
                raise InputError(message, at=self.locate(*keys), hint=hint)
            return value

        return _VARIABLE.sub(lookup, text)

    def locate(self, *keys: str) -> Span:
        """Where a setting is written, or the nearest of its tables. TOML parsers do not say."""
        position = 0
        for key in keys:
            name = rf"""["']?{re.escape(key)}["']?"""
            pattern = re.compile(rf"(?m)^(?:[^#\n]*?[\s\[{{,.])??({name})\s*[=.:\]]")
            line = self._source.text.rfind("\n", 0, position) + 1
            matches = pattern.finditer(self._source.text, line)
            position = next((m.start(1) for m in matches if m.start(1) >= position), position)
        return Span(self._source, position)

    def listen_address(self) -> tuple[str, int] | None:
        match = re.fullmatch(r"\[?([\w.:%-]*?)\]?:([0-9]{1,5})", self.daemon.listen)
        return (match[1] or "127.0.0.1", int(match[2])) if match and int(match[2]) < 2**16 else None

    def _read(self) -> Source:
        if (file := self.project.config_file) is None:
            return Source("config.toml", "")
        try:
            return decode(file.name, file.read_bytes(), self._problems.warnings.append)
        except OSError as error:
            message = f"cannot read {file.name}: {error.strerror}"
            raise InputError(message, hint="check the file and its permissions") from None

    def _parse(self) -> dict[str, Any]:
        if self._source.name.endswith((".yaml", ".yml")):
            from scheduler.config.scaf_yaml import read_scaf_yaml

            tables, self.logins = read_scaf_yaml(self._source, self._problems)
            return tables
        try:
            return tomllib.loads(self._source.text)
        except (ValueError, RecursionError) as error:
            offset = len(self._source.text)
            if place := re.search(r"at line (\d+), column (\d+)", str(error)):
                offset = self._source.line_starts[int(place[1]) - 1] + int(place[2]) - 1
            message = f"this is not valid TOML: {str(error).partition(' (at ')[0].lower()}"
            hint = 'a setting reads name = "text", name = 1 or name = ["a", "b"], once per table'
            raise InputError(message, at=Span(self._source, offset), hint=hint) from None

    def _convert(self, raw: object, shape: Any, keys: _Keys) -> Any:
        """`raw` as a `shape`, or None after noting what is wrong with it."""
        is_table = isinstance(shape, type) and issubclass(shape, Struct)
        try:
            if not (is_table or get_origin(shape) is dict):
                return self._convert_value(raw, shape, keys)
            if not isinstance(raw, dict):
                hint = f"write [{'.'.join(keys)}] and put its settings below"
                raise InputError(f"{keys[-1]} must be a table", at=self.locate(*keys), hint=hint)
        except InputError as error:
            self._problems.extend(error.problems)
            return None
        if is_table:
            shapes = {item.name: item.type for item in msgspec.structs.fields(shape)}
        else:
            shapes = dict.fromkeys(raw, get_args(shape)[1])
        for key in [key for key in raw if key not in shapes]:
            at = self.locate(*keys, key)
            self._problems.error(f"unknown key {key!r}", at=at, hint=did_you_mean(key, shapes))
        values = {k: self._convert(raw[k], shapes[k], (*keys, k)) for k in raw if k in shapes}
        valid = {key: value for key, value in values.items() if value is not None}
        return shape(**valid) if is_table else valid

    def _convert_value(self, raw: object, shape: Any, keys: _Keys) -> object:
        key = ".".join(keys[2:]) if keys[2:3] == ("env",) else keys[-1]
        if isinstance(raw, str) and key not in _EXPANDED_LATE:
            raw = self.expand(raw, *keys)
        if get_origin(shape) is tuple and isinstance(raw, str | list):
            raw = [raw] if isinstance(raw, str) else raw
            if key not in _EXPANDED_LATE:
                raw = [self.expand(item, *keys) if isinstance(item, str) else item for item in raw]
        if (
            key in _DURATIONS
            and (raw := parse_duration(raw) if isinstance(raw, str) else None) is None
        ):
            raise InputError(f"{key} is not a duration", at=self.locate(*keys), hint=DURATION_HINT)
        try:
            # Not strict, since a number from the environment arrives as text.
            return msgspec.convert(raw, shape, strict=False)
        except msgspec.ValidationError as error:
            hint = str(error).replace("Expected", "it must be").replace("`", "")
            if get_origin(shape) is Literal:
                hint = did_you_mean(str(raw), get_args(shape))
            raise InputError(f"{key} has a bad value", at=self.locate(*keys), hint=hint) from None

    def _cross_check(self) -> None:
        error = self._problems.error
        name = self.settings.database
        if name and name not in self.databases:
            hint = did_you_mean(name, self.databases, otherwise=f"add a [databases.{name}] table")
            error(f"no database named {name!r}", at=self.locate("schedctl", "database"), hint=hint)
        if self.listen_address() is None:
            at = self.locate("daemon", "listen")
            error("listen is not an address", at=at, hint='write it as "127.0.0.1:9470"')
        try:
            "".encode(codecs.lookup(self.settings.encoding or "utf-8").name)
        except (LookupError, ValueError):
            at = self.locate("schedctl", "encoding")
            error("unknown encoding", at=at, hint='name a code page, such as "cp1252"')
