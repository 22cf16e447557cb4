"""What each operation of a pipeline did to each row, against what it was expected to do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, TypeVar

from msgspec import Struct

from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import to_plain
from scheduler.checks.row_pairing import ANY, Matcher
from scheduler.checks.values import CheckError, CompareOptions, equal
from scheduler.dialect import Result
from scheduler.dialect.values import Value
from scheduler.errors import did_you_mean
from scheduler.events import Json, Mismatch

CHANGES = ("created", "updated", "deleted")

_BOOKKEEPING = (
    "_row_id",
    "_deleted",
    "_created_at",
    "_updated_at",
    "_source_dataset_id",
    "_source_table",
)
_Rows = TypeVar("_Rows")
_Row = dict[str, Value]


class Stage(Struct, Generic[_Rows], frozen=True):
    """An operation, and the rows on each side of it. An output has no `before`: it creates them all."""

    order: int
    before: _Rows | None
    after: _Rows


class TraceAssertion(Struct, frozen=True):
    """What one operation of a pipeline must have done to one row.

    `expected_diff` gives a column its `new` value, its `old` one, or both.
    """

    operation_order: int
    change_type: str
    row_match: Mapping[str, Value]
    expected_diff: Mapping[str, Mapping[str, Value]]


class ExpectedTrace(Struct, Generic[_Rows], frozen=True):
    """The stages of a pipeline, and the assertions about what they did."""

    stages: tuple[Stage[_Rows], ...]
    assertions: tuple[TraceAssertion, ...]


class _Change(Struct, frozen=True):
    """A row before and after an operation, and the columns that differ."""

    old: _Row
    new: _Row
    changed: tuple[str, ...] = ()


def compare_trace(
    stages: Sequence[Stage[Result]], assertions: Sequence[TraceAssertion], options: CompareOptions
) -> list[Mismatch]:
    """Each assertion takes one event, and every event must be taken."""
    groups: defaultdict[tuple[int, str], tuple[list[TraceAssertion], list[_Change]]] = defaultdict(
        lambda: ([], [])
    )
    for assertion in assertions:
        groups[assertion.operation_order, assertion.change_type][0].append(assertion)
    for stage in stages:
        for kind, change in _changes(stage, CompareOptions(loose=options.loose)):
            groups[stage.order, kind][1].append(change)
    return [found for key in sorted(groups) for found in _compare(*key, *groups[key], options)]


def _changes(stage: Stage[Result], options: CompareOptions) -> Iterator[tuple[str, _Change]]:
    if stage.before is None:
        yield from (("created", _Change(row, row)) for row in _as_rows(stage.after))
        return
    before = _by_id(stage.before)
    after = _by_id(stage.after)
    for name, new in after.items():
        if (old := before.get(name)) is None:
            yield "created", _Change(new, new)
        elif new["_deleted"] and not old["_deleted"]:
            yield "deleted", _Change(old, new)
        elif changed := [
            c for c in new if c not in _BOOKKEEPING and not equal(old.get(c), new[c], options)
        ]:
            yield "updated", _Change(old, new, tuple(changed))
    yield from (("deleted", _Change(old, old)) for name, old in before.items() if name not in after)


def _as_rows(result: Result) -> list[_Row]:
    return [dict(zip(result.columns, row, strict=True)) for row in result.rows]


def _by_id(result: Result) -> dict[Value, _Row]:
    rows = {row["_row_id"]: row for row in _as_rows(result)}
    if len(rows) < len(result.rows):
        raise CheckError("two rows have one _row_id", "leave _row_id out of an INSERT")
    return rows


def _compare(
    order: int,
    kind: str,
    wanted: list[TraceAssertion],
    events: list[_Change],
    options: CompareOptions,
) -> Iterator[Mismatch]:
    where = f"operation {order}"
    pairs = _pair(wanted, events, options, with_diff=True)
    left = [assertion for index, assertion in enumerate(wanted) if index not in pairs]
    taken = set(pairs.values())
    spare = [event for index, event in enumerate(events) if index not in taken]
    near = _pair(left, spare, options, with_diff=False)
    for index, assertion in enumerate(left):
        expected = _plain_assertion(assertion)
        row = literal(to_plain(dict(assertion.row_match)))
        if index in near:
            event = _plain_event(order, kind, spare[near[index]])
            note = f"{where} {kind} {row} with {literal(event['diff'])}, not {literal(expected['expected_diff'])}"
            yield Mismatch("diff_mismatch", where, expected, event, note)
        else:
            unknown = [name for name in assertion.row_match if events and name not in events[0].new]
            why = (
                f"; there is no column {unknown[0]!r}, {did_you_mean(unknown[0], events[0].new)}"
                if unknown
                else ""
            )
            yield Mismatch(
                "missing_event", where, expected, None, f"{where} has not {kind} {row}{why}"
            )
    taken = set(near.values())
    for event in (
        _plain_event(order, kind, e) for index, e in enumerate(spare) if index not in taken
    ):
        yield Mismatch(
            "extra_event", where, None, event, f"{where} also {kind} {literal(event['row'])}"
        )


def _pair(
    wanted: list[TraceAssertion], events: list[_Change], options: CompareOptions, *, with_diff: bool
) -> dict[int, int]:
    """`row_match` may describe a row as it is after the operation or, failing that, before."""
    names = list(dict.fromkeys(name for assertion in wanted for name in assertion.row_match))
    sides = [
        (c, side)
        for a in wanted
        if with_diff
        for c in a.expected_diff
        for side in ("changed", "old", "new")
    ]
    sides = list(dict.fromkeys(sides))

    def expected(assertion: TraceAssertion) -> list[Value]:
        diff = {c: {"changed": "yes", **values} for c, values in assertion.expected_diff.items()}
        return [assertion.row_match.get(n, ANY) for n in names] + [
            diff.get(c, {}).get(s, ANY) for c, s in sides
        ]

    def actual(event: _Change, row: _Row) -> list[Value]:
        facts: dict[str, _Row] = {
            "changed": dict.fromkeys(event.changed, "yes"),
            "old": event.old,
            "new": event.new,
        }
        # A column that is not there must not equal null.
        return [row.get(name, _Change) for name in names] + [
            facts[side].get(c) for c, side in sides
        ]

    pairs: dict[int, int] = {}
    for image in ("new", "old"):
        taken = set(pairs.values())
        mine = [i for i in range(len(wanted)) if i not in pairs]
        theirs = [i for i in range(len(events)) if i not in taken]
        rows = [actual(events[i], getattr(events[i], image)) for i in theirs]
        found = Matcher([expected(wanted[i]) for i in mine], rows, options).pairs()
        pairs |= {mine[a]: theirs[b] for a, b in found.items()}
    return pairs


def _plain_assertion(assertion: TraceAssertion) -> Json:
    return to_plain({name: getattr(assertion, name) for name in assertion.__struct_fields__})


def _plain_event(order: int, kind: str, event: _Change) -> Json:
    row = {name: value for name, value in event.new.items() if name not in _BOOKKEEPING}
    diff = {name: {"old": event.old.get(name), "new": event.new[name]} for name in event.changed}
    return to_plain({"operation_order": order, "change_type": kind, "row": row, "diff": diff})
