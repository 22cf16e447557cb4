"""Chooses the strategy of a pgTAP or sqllogictest file, and refuses what it could not undo."""

from scheduler.config.choices import Strategy
from scheduler.dialect import Scratch
from scheduler.errors import Problems
from scheduler.planning.databases import Database
from scheduler.suites.model import Suite
from scheduler.suites.psql_script import PsqlScript

COMMIT_HINT = (
    "put it between BEGIN and ROLLBACK, or use --strategy reset to run the file in a copy of the"
    " database; --strategy none lets it commit"
)
SERVER_MESSAGE = "this reaches past its own database, where it cannot be undone"
SERVER_HINT = "--strategy none allows that, and undoes nothing on a server of yours"


def script_strategy(
    suite: Suite, database: Database, flag: Strategy | None, problems: Problems
) -> Strategy:
    """Such a file has its own transactions, so all strategies but `reset` and `none` are alike."""
    asked = flag or database.strategy
    if asked == "none":
        return asked
    if isinstance(script := suite.script, PsqlScript):
        is_users_own = bool(database.target.uri) and not database.has_migrations
        if script.commits_at is not None and is_users_own and asked != "reset":
            message = "this would commit in your own database"
            problems.error(message, at=script.commits_at, hint=COMMIT_HINT)
        return "reset" if asked == "reset" else "per-test"
    if not isinstance(database.dialect, Scratch):
        message = f"{database.dialect.name} cannot make a fresh database for this file"
        problems.error(message, at=suite.root.at, hint="--strategy none runs it in your own")
    for query in suite.queries:
        if "server" in query.effects:
            problems.error(SERVER_MESSAGE, at=query.at, hint=SERVER_HINT)
    return "reset"
