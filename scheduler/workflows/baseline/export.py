"""A snapshot as JSON lines to commit: a header, each test and its rows, and an ending.

Nothing in it depends on when or where it was made, so that its diffs show changes of results alone.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from scheduler.errors import InputError
from scheduler.events import Recording
from scheduler.events.jsonl import parse_json, to_json
from scheduler.spans import Source, Span
from scheduler.store.baselines import Baselines, Snapshot, SnapshotEntry, SnapshotScope, identity_of
from scheduler.store.history import new_run_id
from scheduler.workflows.baseline.capture import scope_of
from scheduler.workflows.baseline.diff import canonical, digest

_FORMAT = "schedctl-baseline"
# Version 2 added each test's verdict.
_VERSION = 2


class _Header(Struct):
    """The first line of an export."""

    format: str
    version: int
    profile: str
    scope: SnapshotScope = SnapshotScope()
    expected_items: int | None = None


class _Test(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The line that opens one test's rows."""

    test: str
    columns: tuple[str, ...]
    ordered: bool
    hash: str
    passed: bool | None = None


class _Ending(Struct, forbid_unknown_fields=True):
    """The last line of an export, which shows that the file is whole."""

    state: str
    items: int
    hash: str


def exported(snapshot: Snapshot, items: Mapping[str, SnapshotEntry]) -> Iterator[bytes]:
    # A URI is true of one machine, and may name a user or a host.
    scope = replace(snapshot.scope, options=replace(snapshot.scope.options, uri=None))
    version = 1 if all(item.passed is None for item in items.values()) else _VERSION
    yield to_json(
        msgspec.to_builtins(
            _Header(_FORMAT, version, snapshot.profile, scope, snapshot.expected_items)
        )
    )
    for name, item in sorted(items.items()):
        test = _Test(name, item.recording.columns, item.recording.ordered, item.hash, item.passed)
        yield to_json(msgspec.to_builtins(test))
        yield from (b"  " + to_json(row) for row in item.recording.rows)
    state = "complete" if snapshot.state in ("complete", "superseded") else "incomplete"
    yield to_json(_Ending(state, len(items), identity_of(items)))


class _Contents:
    """As much of a file as can be read. `doubt` is the first reason not to trust it."""

    def __init__(self, source: Source) -> None:
        self.header: _Header | None = None
        self.ending: _Ending | None = None
        self.items: dict[str, SnapshotEntry] = {}
        self.doubt = ""
        self._current: SnapshotEntry | None = None
        for number, line in enumerate(source.text.split("\n"), 1):
            try:
                if line.strip():
                    self._take(parse_json(line))
            except (ValueError, TypeError, ArithmeticError, RecursionError):
                self.doubt = f"line {number} is damaged or cut short"
                break
        for name, item in list(self.items.items()):
            if digest(canonical(item.recording, ())) != item.hash:
                self.doubt = self.doubt or f"the rows of {name} do not match their hash"
                del self.items[name]

    def _take(self, entry: Any) -> None:
        if self.header is None:
            self.header = msgspec.convert(entry, _Header)
        elif self.ending is not None:
            raise ValueError("there is more after the ending")
        elif isinstance(entry, list):
            if self._current is None or len(entry) != len(self._current.recording.columns):
                raise ValueError("a row does not fit its test")
            self._current.recording.rows.append(entry)
        elif isinstance(entry, dict) and "test" in entry:
            test = msgspec.convert(entry, _Test)
            if test.test in self.items:
                raise ValueError("a test is repeated")
            self._current = self.items[test.test] = SnapshotEntry(
                test.hash, Recording(test.columns, [], test.ordered), test.passed
            )
        else:
            self.ending = msgspec.convert(entry, _Ending)
        to_json(entry)  # raises for what could be read but not stored

    def proof(self) -> str | None:
        """The first proof that holds: by count, by the capture's own record, or of emptiness."""
        ending = self.ending
        count = len(self.items)
        expected = self.header.expected_items if self.header else None
        if self.doubt or ending is None:
            self.doubt = self.doubt or "the file is cut short"
        elif ending.state != "complete":
            self.doubt = "it was exported from an incomplete snapshot"
        elif (ending.items, ending.hash) != (count, identity_of(self.items)):
            self.doubt = "its tests are not those that its ending vouches for"
        elif count and expected == count:
            return "count"
        elif count and expected is None:
            return "run"
        elif expected == count:
            return "empty"
        else:
            self.doubt = f"it has {count:,} tests, and does not show that there should be that many"
        return None


async def import_file(baselines: Baselines, source: Source, profile: str | None) -> str:
    """Store a file as a snapshot, complete only on proof. Returns its id."""
    contents = _Contents(source)
    at = Span(source, 0)
    header = contents.header
    is_cut_header = (
        header is None and profile and f'{{"format":"{_FORMAT}"'.startswith(source.text[:20])
    )
    if not is_cut_header and (header is None or header.format != _FORMAT):
        raise InputError(
            "this is not a baseline", at=at, hint="make one with `schedctl baseline export`"
        )
    if header is not None and header.version > _VERSION:
        raise InputError(
            "this baseline is from a newer version of schedctl", at=at, hint="upgrade schedctl"
        )
    name = new_run_id()
    scope = scope_of(header.scope.options, header.scope.ignore) if header else SnapshotScope()
    profile = profile or (header.profile if header else "")
    proof = contents.proof()
    await baselines.begin(
        name,
        profile,
        replace(scope, options=replace(scope.options, uri=None)),
        contents.items,
        None,
    )
    await baselines.add(name, contents.items)
    if proof is None:
        await baselines.abandon(name, "doubtful_import", contents.doubt)
    else:
        await baselines.complete(name, proof, identity_of(contents.items))
    return name
