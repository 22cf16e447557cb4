"""Which databases a file runs on."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace

from scheduler.config.choices import Strategy
from scheduler.config.credentials import Login, completed
from scheduler.config.options import Options
from scheduler.config.settings import Config, DatabaseSettings
from scheduler.dialect import Dialect, Target, UnsupportedError
from scheduler.dialect.abilities import ChoosesServer, FetchesServer, LimitsScratch
from scheduler.dialect.registry import dialect_for_uri, dialect_named, find_dialect, without_driver
from scheduler.errors import InputError, Problems, did_you_mean, mask_passwords
from scheduler.planning.migrations import InitMigration, MigrateCommand, read_init, read_migrate
from scheduler.spans import Span
from scheduler.suites.files import Files
from scheduler.suites.formats import dialect_in_name
from scheduler.suites.model import Suite

# A driver would take the rest of such a password for a host or port, and print it in its error.
_UNESCAPED_PASSWORD = re.compile(r"://[^/:@\[]*:(?!\d+[/?])(?:[^@]*[/?#][^@]*@|[^@?]*@[^/?]*@)")
# An @ in what would be the database's name, or an option's, shows that the password had not ended.
# In the URL of a service, a path may well have one.
_SPLIT_PASSWORD = re.compile(
    r"://[^/:@\[]*:(?:[^@]*@[^?]*(?:\?(?:.*&)?[^=&]*)?@|\d+/[^?@]*@[^?]*[:/]|.*@.*@[\w.-]+(?::\d+)?/)"
)


class Database(Struct, frozen=True, eq=False, weakref=True, dict=True):
    """A database as the user described it. With no URI in `target`, it is the embedded one."""

    name: str
    dialect: Dialect
    target: Target
    strategy: Strategy = "auto"
    init: tuple[InitMigration, ...] = ()
    migrate: MigrateCommand | None = None
    # The user's word that no test cares how long ago `init` was applied.
    keep_init: bool = False

    @property
    def has_migrations(self) -> bool:
        return bool(self.init) or self.migrate is not None

    @property
    def notice(self) -> str:
        """What users must be told if the default embedded server stands in for the real one."""
        return "" if self.target.uri or self.target.server else self.dialect.embedded_notice

    @property
    def most_scratch(self) -> int | None:
        """How many scratch databases it can have at once, if there is a limit."""
        dialect = self.dialect
        return dialect.most_scratch(self.target) if isinstance(dialect, LimitsScratch) else None

    @property
    def is_always_stale(self) -> bool:
        """Whether its schema comes from a command whose inputs are not known."""
        return self.migrate is not None and not self.migrate.digest

    @cached_property
    def identity(self) -> str:
        """All about it that can change a verdict, with no secret in it."""
        target = self.target
        variables = sorted(f"{name}={value}" for name, value in target.environ.items())
        where = mask_passwords(" ".join([target.uri, *variables]))
        folder = str(target.folder) if target.uri else ""
        migrations: list[object] = [
            ([statement.text for statement in each.query.statements], each.is_atomic)
            for each in self.init
        ]
        if self.migrate is not None:
            migrations += [mask_passwords(" ".join(self.migrate.arguments)), self.migrate.digest]
        return repr(
            (
                self.dialect.name,
                where,
                folder,
                target.max_rows,
                target.max_bytes,
                target.server,
                migrations,
            )
        )


def with_service_uri(database: Database, suite: Suite) -> Database:
    """A database with no URI is the suite's first service, if that has a URL of its kind."""
    if database.target.uri or suite.e2e_context:
        return database
    for service in suite.services.values():
        if (url := urlsplit(service.base_url)).scheme in database.dialect.schemes:
            name = f"{database.name}@{url.netloc.rpartition('@')[2]}"
            return replace(
                database, name=name, target=replace(database.target, uri=service.base_url)
            )
    return database


class Databases:
    """The databases of one run. Making it raises `InputError` if the flags are wrong."""

    def __init__(self, config: Config, options: Options, folder: Path, files: Files) -> None:
        self._config = config
        self._files = files
        self._made: dict[str, Database] = {}
        self._embedded: dict[str, Database] = {}
        self._login = Login(options.username, options.password)
        self._overriding = self._from_environment(folder)
        self._requested = self._from_flags(options, folder)

    def for_file(
        self,
        path: Path,
        declared: Sequence[Dialect] | None,
        fits: Callable[[Dialect], bool] = lambda _: True,
    ) -> list[Database]:
        """Flags, then `@dialects`, the file's name, the default, and last embedded SQLite.

        A dialect that the kind of file does not `fit` is passed over.
        """
        named = dialect_in_name(path.name)
        if declared is None and named and (dialect := find_dialect(named)):
            declared = [dialect]
        if self._requested:
            return [
                db
                for db in self._requested
                if fits(db.dialect) and db.dialect in (declared or [db.dialect])
            ]
        if declared is not None:
            return [self._of_dialect(dialect) for dialect in declared if fits(dialect)]
        if self._overriding and fits(self._overriding.dialect):
            return [self._overriding]
        if default := self._config.settings.database:
            if fits(self.default_dialect()):
                return [self.configured(default)]
        elif self._config.databases:
            self._files.problems.warn(
                "no default database is set, so files that name no dialect run on embedded SQLite",
                at=self._config.locate("schedctl"),
                hint=f'add database = "{next(iter(self._config.databases))}" under [schedctl]',
            )
        return [self._embedded_of(dialect_named("sqlite"))]

    def default_dialect(self) -> Dialect:
        name = self._config.settings.database
        return self.dialect_of(name) if name else dialect_named("sqlite")

    def dialect_of(self, name: str) -> Dialect:
        """Of a configured database."""
        if name in self._made:
            return self._made[name].dialect
        return self._dialect_of(name, self._config.databases[name])

    def check_config(self, problems: Problems) -> None:
        """Find the faults of configured databases that this run does not use."""
        for name, settings in self._config.databases.items():
            try:
                if settings.dialect:
                    self._dialect_of(name, settings)
            except InputError as error:
                problems.extend(error.problems)

    def configured(self, name: str) -> Database:
        if name not in self._config.databases:
            otherwise = f"add a [databases.{name}] table to config.toml, or use --dialect"
            hint = did_you_mean(name, self._config.databases, otherwise=otherwise)
            raise InputError(f"no database named {name!r}", hint=hint)
        if name not in self._made:
            settings = self._config.databases[name]
            uri = self._config.expand(settings.uri or "", "databases", name, "uri")
            at = self._config.locate("databases", name, "uri")
            if settings.uri and not uri and ":-" not in settings.uri:
                hint = "set the variable, or remove uri to use the embedded database"
                raise InputError("the uri is empty", at=at, hint=hint)
            dialect = self._dialect_of(name, settings)
            target = self._target(dialect, uri, self._config.project.root, at)
            server = self._server_of(name, dialect)
            if not uri:
                target = replace(target, server=server)
                if server and isinstance(dialect, FetchesServer):
                    # They can say which version it is, and so belong to its identity.
                    target = replace(target, environ=_variables(self._config.environ, dialect))
            init = read_init(name, dialect, self._files, is_embedded=not uri)
            migrate = read_migrate(name, dialect, uri, self._files)
            self._made[name] = Database(
                name, dialect, target, settings.strategy, init, migrate, settings.keep_init
            )
        return self._made[name]

    def _from_environment(self, folder: Path) -> Database | None:
        """SCAF_URI is the default database, and stands in for any configured one of its dialect."""
        if not (uri := self._config.environ.get("SCAF_URI")):
            return None
        try:
            dialect = dialect_for_uri(uri)
        except InputError as error:
            hint = error.problems[0].hint.removesuffix(" or name the dialect")
            raise InputError("SCAF_URI does not say which dialect it is for", hint=hint) from None
        return Database(dialect.name, dialect, self._target(dialect, uri, folder))

    def _from_flags(self, options: Options, folder: Path) -> list[Database]:
        dialect = None if options.dialect is None else dialect_named(options.dialect)
        if options.uri is not None:
            if options.databases or not options.uri:
                message = "--uri cannot go with --database" if options.uri else "--uri is empty"
                raise InputError(message, hint="give one URI, or the name of a configured database")
            dialect = dialect or dialect_for_uri(options.uri)
            return [Database(dialect.name, dialect, self._target(dialect, options.uri, folder))]
        named = [self.configured(name) for name in dict.fromkeys(options.databases)]
        if dialect is None:
            return named
        for database in named:
            if database.dialect is not dialect:
                message = f"the database {database.name!r} is not {dialect.name}"
                raise InputError(message, hint="leave out --dialect")
        return named or [self._of_dialect(dialect)]

    def _of_dialect(self, dialect: Dialect) -> Database:
        if self._overriding and self._overriding.dialect is dialect:
            return self._overriding
        tables = self._config.databases
        default = self._config.settings.database
        for name in sorted(tables, key=lambda name: name != default):
            if self._dialect_of(name, tables[name]) is dialect:
                return self.configured(name)
        return self._embedded_of(dialect)

    def _embedded_of(self, dialect: Dialect) -> Database:
        if dialect.name not in self._embedded:
            target = self._target(dialect, "", self._config.project.root)
            self._embedded[dialect.name] = Database(dialect.name, dialect, target)
        return self._embedded[dialect.name]

    def _dialect_of(self, name: str, settings: DatabaseSettings) -> Dialect:
        config = self._config
        if settings.dialect:
            return dialect_named(settings.dialect, config.locate("databases", name, "dialect"))
        at = config.locate("databases", name, "uri")
        if not settings.uri:
            raise InputError(f"{name} has no dialect", at=at, hint='add dialect = "postgres", say')
        return dialect_for_uri(config.expand(settings.uri, "databases", name, "uri"), at)

    def _target(self, dialect: Dialect, uri: str, folder: Path, at: Span | None = None) -> Target:
        uri = without_driver(uri)
        if _UNESCAPED_PASSWORD.search(uri) or (dialect.can_isolate and _SPLIT_PASSWORD.search(uri)):
            hint = "in a password, write @ as %40, / as %2F, ? as %3F and # as %23"
            raise InputError("the URI's password has a character that ends it", at=at, hint=hint)
        limits = self._config.limits
        environ = self._config.environ
        logins = self._login, Login(environ.get("SCAF_USER"), environ.get("SCAF_PASS"))
        kept = self._config.logins.get(dialect.name, Login())
        return Target(
            # A service under test is not to be sent the database's password.
            uri=completed(uri, *logins, kept) if dialect.can_isolate else uri,
            folder=folder,
            environ=_variables(self._config.environ, dialect) if uri else {},
            max_rows=limits.rows,
            max_copy_bytes=limits.copy_bytes,
            max_bytes=limits.result_bytes,
        )

    def _server_of(self, name: str, dialect: Dialect) -> str:
        server = self._config.databases[name].server
        known = dialect.servers if isinstance(dialect, ChoosesServer) else ()
        at = self._config.locate("databases", name, "server")
        kind, colon, version = server.partition(":")
        if colon and kind in known and isinstance(dialect, FetchesServer):
            try:
                dialect.check_version(version)
            except UnsupportedError as error:
                raise InputError(str(error), at=at, hint=error.hint) from None
        elif server and server not in known:
            hint = did_you_mean(kind, known) or "remove it; this dialect has no choice of servers"
            raise InputError(f"{dialect.name} has no server named {server!r}", at=at, hint=hint)
        return server


def _variables(environ: Mapping[str, str], dialect: Dialect) -> dict[str, str]:
    return {name: value for name, value in environ.items() if name.startswith(dialect.environment)}
