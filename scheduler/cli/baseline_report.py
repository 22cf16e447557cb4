"""What `schedctl baseline compare` prints."""

from collections import Counter

from scheduler.reports.failures import diff_lines
from scheduler.reports.output import Output
from scheduler.store.baselines import Snapshot
from scheduler.text import printable
from scheduler.workflows.baseline.capture import Difference


def comparison_as_json(
    snapshot: Snapshot, found: list[Difference], run_id: str | None
) -> dict[str, object]:
    counts = _counts(found)
    facts = {
        "ok": bool(found) and counts["same"] == len(found),
        "profile": snapshot.profile,
        "snapshot": snapshot.id,
    }
    return {**facts, "run_id": run_id, **counts, "tests": found}


def print_comparison(snapshot: Snapshot, found: list[Difference], out: Output) -> None:
    differing = [test for test in found if test.status != "same"]
    for test in differing:
        notes = [test.message, *(m.note for m in test.mismatches if m.kind == "column_mismatch")]
        lines = [printable(note) for note in notes if note]
        if test.diff is not None:
            lines += diff_lines(
                test.diff, test.mismatches, out.paint, ("was", "now", "gone", "new")
            )
        heading = f"{out.paint(test.status.upper(), 'red')} {printable(test.id)}"
        out.lines(heading, *(f"  {line}" for line in lines), "")
    for test in found:
        if test.status == "same" and test.message:
            heading = f"{out.paint('SAME', 'yellow')} {printable(test.id)}"
            out.lines(heading, f"  {printable(test.message)}", "")
    tally = ", ".join(f"{count:,} {status}" for status, count in _counts(found).items())
    line = printable(f"{tally} against snapshot {snapshot.id} of {snapshot.profile}")
    out.lines(out.paint(line, "red" if differing else "green"))


def _counts(found: list[Difference]) -> dict[str, int]:
    counts = Counter[str](test.status for test in found)
    return {status: counts[status] for status in ("same", "changed", "new", "gone")}
