"""The ways in which a case of a service suite can pass and prove little."""

from collections.abc import Sequence

from scheduler.checks.values import kind_of
from scheduler.dialect.values import Value
from scheduler.events import WeakCheck

CHECKS_NOTHING = WeakCheck(
    "checks_nothing", "this case checks nothing", "add an expect, such as expect: {status: 200}"
)


def missing_parent(field: str) -> WeakCheck:
    message = f"{field} does not exist only because what should hold it is missing too"
    hint = "check the spelling of its path, or put exists: false on the part that is missing"
    return WeakCheck("missing_parent", message, hint)


def no_items(field: str) -> WeakCheck:
    message = f"`every` holds only because {field} is empty"
    return WeakCheck("no_row", message, "add length: {gt: 0}, or length: 0 if it should be empty")


def never_equal(field: str, unwanted: Value, values: Sequence[Value]) -> list[WeakCheck]:
    """For a check that each of `values` differs from `unwanted`: if their types alone ensure that."""
    kind = kind_of(unwanted)
    kinds = {kind_of(value) for value in values}
    if not kinds or kind in ("null", "map") or kinds & {kind, "null"}:
        return []
    message = f"{field} has no value of the type {kind}, so this always holds"
    return [WeakCheck("never_equal", message, "compare it with a value of its own type")]
