"""Gives each worker a database: the user's own, or a scratch one that we made."""

from collections.abc import Collection, Mapping
from contextlib import AsyncExitStack, suppress
from functools import cached_property

import anyio

from scheduler.dialect import (
    DatabaseError,
    Embedded,
    Scratch,
    Statement,
    Target,
    UnsupportedError,
)
from scheduler.dialect.abilities import LimitsWorkers
from scheduler.engine.databases.connections import CONNECT_TIMEOUT
from scheduler.engine.databases.leases import Lease, drop
from scheduler.engine.databases.migrations import migrate
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import Errored
from scheduler.planning.databases import Database
from scheduler.planning.setups.ageing import Ageing
from scheduler.planning.setups.plan import MOST_KEPT
from scheduler.spans import Span

# A scratch database is replaced after this many runs, since what tests roll back still takes room.
_MOST_RUNS = 100


class Provisioner:
    """Makes and lends the scratch databases and connections of one configured database.

    `base` is the user's database, or the embedded server's first.
    """

    def __init__(self, database: Database, base: Target) -> None:
        self.database = database
        self.base = base
        dialect = database.dialect
        self._maker = dialect if isinstance(dialect, Scratch) else None
        self._is_embedded = not database.target.uri and isinstance(dialect, Embedded)
        # Tests never run in `base` itself when it is embedded or has migrations.
        self.is_ours = self._maker is not None and (self._is_embedded or database.has_migrations)
        self.has_copies = self.is_ours
        # How many idle scratch databases there may be beside a new one.
        self._most_spare = MOST_KEPT if self._is_embedded else 0
        if database.most_scratch is not None:
            self._most_spare = min(self._most_spare, database.most_scratch - 1)
        self._template: Target | None = None
        self._template_stack = AsyncExitStack()
        self._warnings: set[str] = set()  # those of this run
        self._migrations = 0  # how many runs have had to migrate
        self._idle: list[Lease] = []  # from the least recently used
        # How many fresh databases the run has yet to use, if it uses them one after another.
        self.fresh_wanted = 0
        # The shared steps that have failed in this run.
        self.failed_setups: dict[object, Errored] = {}
        # Those of the run that last prepared this, for a `migrate` command.
        self._environ: Mapping[str, str] = {}
        self._notify: Notify = lambda message: None

    @property
    def is_migrated(self) -> bool:
        return self._template is not None or any(lease.private for lease in self._idle)

    async def check(self) -> None:
        """Raise unless the database answers. Idle connections that have broken are dropped."""
        ping = Statement(self.database.dialect.ping)
        for lease in list(self._idle):
            is_alive = False
            with anyio.move_on_after(CONNECT_TIMEOUT), suppress(DatabaseError):
                await (await lease.connection()).execute(ping, {})
                is_alive = True
            if not is_alive:
                await self.close()
                break
        if not self._idle:
            lease = self.new_lease(private=False)
            await lease.connection()
            self._idle.append(lease)
        if self._maker is not None and not self._is_embedded:
            with anyio.move_on_after(CONNECT_TIMEOUT), suppress(DatabaseError):
                await self._maker.sweep(await self._idle[0].connection())

    async def most_workers(self, wanted: int) -> int:
        """How many of these workers the server has connections for. Call it after `check`."""
        for lease in self._idle[:1]:
            if isinstance(connection := await lease.connection(), LimitsWorkers):
                connected = sum(1 for each in self._idle if each.private)
                return max(1, min(wanted, connected + await connection.most_workers()))
        return wanted

    async def prepare(
        self, notify: Notify, environ: Mapping[str, str], *, parallel: bool, reset: bool
    ) -> None:
        """Make the template that scratch databases are copied from, if this run needs one."""
        self._environ = environ
        self._notify = notify
        if self.is_ours:
            if parallel and self.database.most_scratch == 1:
                notify(f"{self.database.name} runs on one worker: its server has one database")
            await self._migrate_once()
            return
        if not (parallel or reset):
            return
        name = self.database.name
        await self._drop_idle()  # a database that is in use cannot be copied
        try:
            await self._make_template(copy=True)
            self.has_copies = True
        except UnsupportedError as error:
            if reset:
                await self._make_template(copy=False)
                notify(f"reset starts from an empty database, not from a copy of {name}: {error}")
            if parallel:
                notify(f"{name} runs on one worker: {error}")

    async def _migrate_once(self) -> None:
        """Now, so that a migration that fails stops the run."""
        if self.is_migrated or not self.database.has_migrations:
            return
        name = self.database.name
        self._migrations += 1
        if self._migrations == 2 and self._is_embedded and self._init_ages_at:
            self._notify(
                f"the init of {name} is applied for each run, since {self._init_ages_at} may depend on"
                " the time, chance or a file; if no test cares, set keep_init = true under"
                f" [databases.{name}]"
            )
        if self.database.most_scratch != 1:
            await self._make_template(copy=False)
            return
        lease = self.new_lease(private=True)  # there is no room for a template beside it
        try:
            await lease.connection()
        finally:
            self.give_back(lease)

    def warn_once(self, message: str) -> None:
        """Tell the user something about this database, unless this run has done so."""
        if message not in self._warnings:
            self._warnings.add(message)
            self._notify(f"on {self.database.name}, {message}")

    def new_lease(self, *, private: bool) -> Lease:
        """One that holds nothing yet. Pass it through `best_lease` before it is used."""
        return Lease(self.database, self.base, self._make_scratch if private else None)

    async def best_lease(self, held: Lease, keys: Collection[str] = ()) -> Lease:
        """In exchange for `held`, the lease that has committed the most of the steps with these keys."""
        if held.is_open and not held.private:
            return held
        leases = [held, *(each for each in reversed(self._idle) if each.private == held.private)]
        best = max(
            (each for each in leases if each.committed.leads(keys)),
            key=lambda each: (each.committed.position, each.is_open),
            default=self.new_lease(private=held.private),
        )
        if best in self._idle:
            self._idle.remove(best)
        if best is not held:
            self.give_back(held)
        if best.private and not best.is_open:
            await self._make_room()
        return best

    def give_back(self, lease: Lease) -> None:
        """The lease must hold just what it says that it has committed, with no transaction open."""
        if lease.is_open:
            self._idle.append(lease)

    async def make_next(self) -> None:
        """Have a fresh database ready, if one more is wanted. Call it while another is in use."""
        self.fresh_wanted -= 1
        if self.fresh_wanted <= 0:
            return
        lease = self.new_lease(private=True)
        try:
            with suppress(DatabaseError):  # whoever needs it will try again, and say why not
                await lease.connection()
        finally:
            self.give_back(lease)

    async def _make_room(self) -> None:
        """For one more scratch database."""
        spare = [lease for lease in self._idle if lease.private]
        for lease in spare[: max(0, len(spare) - self._most_spare)]:
            if lease in self._idle:  # another worker may have taken it meanwhile
                self._idle.remove(lease)
                await lease.discard()

    async def _make_scratch(self, stack: AsyncExitStack) -> Target:
        """A database in the state that each suite starts from, which lasts as long as `stack`."""
        if self._maker is not None and self._template is not None:
            try:
                return await stack.enter_async_context(
                    self._maker.scratch(self._template, copy=True)
                )
            except UnsupportedError:
                if self.has_copies and not self.is_ours:
                    raise
        return await self._migrated(stack)

    async def end_run(self) -> None:
        """Nothing of ours stays on a user's server between runs, and nothing anywhere that ages."""
        self.fresh_wanted = 0
        self.failed_setups.clear()
        self._warnings.clear()
        if not self._is_embedded or self._init_ages_at:
            await self._drop_idle(keep_direct=not self.is_ours)
            await self._drop_template()
        for lease in [lease for lease in self._idle if lease.private]:
            lease.runs += 1
            if lease.committed.can_age or lease.runs >= _MOST_RUNS or not await lease.can_be_kept():
                self._idle.remove(lease)
                await lease.discard()

    @cached_property
    def _init_ages_at(self) -> Span | None:
        return None if self.database.keep_init else Ageing(self.database).init_ages_at

    async def close(self) -> None:
        await self._drop_idle()
        await self._drop_template()

    async def _drop_idle(self, *, keep_direct: bool = False) -> None:
        for lease in [lease for lease in self._idle if lease.private or not keep_direct]:
            self._idle.remove(lease)
            await lease.discard()

    async def _drop_template(self) -> None:
        self._template = None
        self.has_copies = self.is_ours
        await drop(self._template_stack)

    async def _make_template(self, *, copy: bool) -> None:
        stack = self._template_stack
        if copy:
            self._template = await stack.enter_async_context(
                self._scratch().scratch(self.base, copy=True)
            )
        else:
            self._template = await self._migrated(stack)

    def _scratch(self) -> Scratch:
        if self._maker is None:
            raise UnsupportedError(f"{self.database.dialect.name} cannot make scratch databases")
        return self._maker

    async def _migrated(self, stack: AsyncExitStack) -> Target:
        """A new, empty database with its migrations applied."""
        try:
            target = await stack.enter_async_context(self._scratch().scratch(self.base, copy=False))
        except UnsupportedError as error:
            message = f"cannot make a scratch database on {self.database.name}: {error}"
            hint = error.hint or "`init` and the reset strategy need one; use the embedded database"
            raise UnsupportedError(message, hint=hint) from None
        try:
            await migrate(self.database, target, self._environ, self._notify)
        except BaseException:
            await drop(stack)
            raise
        return target
