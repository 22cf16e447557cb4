"""Chooses the server that is started for each suite, where a dialect has more than one."""

from collections.abc import Collection, Mapping, Sequence

from msgspec.structs import replace

from scheduler.dialect.abilities import ChoosesServer, FetchesServer
from scheduler.engine.notices import Notify
from scheduler.planning.binding import BoundSuite
from scheduler.planning.databases import Database


def suites_by_database(
    suites: Sequence[BoundSuite], environ: Mapping[str, str], notify: Notify
) -> dict[Database, list[BoundSuite]]:
    """A database whose suites need different servers is there once for each server.

    The choice rests on one suite alone, so its verdicts do not depend on what else is run.
    """
    chosen: dict[tuple[str, frozenset[str]], Database] = {}
    databases: dict[tuple[str, str], Database] = {}
    grouped: dict[Database, list[BoundSuite]] = {}
    for suite in suites:
        key = suite.database.name, suite.server_needs
        if key not in chosen:
            database = with_server(suite.database, suite.server_needs, environ, notify)
            chosen[key] = databases.setdefault((database.name, database.target.server), database)
        grouped.setdefault(chosen[key], []).append(suite)
    return grouped


async def fetch_server(database: Database, environ: Mapping[str, str], notify: Notify) -> None:
    """Get the server that was chosen for a database onto this machine, unless it is there."""
    if database.target.server and isinstance(database.dialect, FetchesServer):
        await database.dialect.fetch_server(database.target.server, environ, notify)


def with_server(
    database: Database, needs: Collection[str], environ: Mapping[str, str], notify: Notify
) -> Database:
    """The database with the server that its `server` setting means in this environment."""
    target = database.target
    if not (target.server or needs):
        return database
    assert isinstance(database.dialect, ChoosesServer)
    server, note = database.dialect.choose_server(target.server, needs, environ)
    if note:
        notify(note)
    return replace(database, target=replace(target, server=server))
