"""How the whole project stands after a run of `--changed`, which leaves the other tests alone."""

from collections import Counter

from scheduler.events import Standing
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.selection import Selection
from scheduler.store.verdicts import Verdicts


async def stored_standing(loaded: LoadedSuites, verdicts: Verdicts) -> Standing:
    """The latest stored verdict of each test that passes the filters, counted."""
    latest = await verdicts.latest()
    of_runners = await verdicts.of_runners()
    selection = Selection(loaded.options)
    counts = Counter[str]()
    broken = set[str]()
    for suite in loaded.suites:
        tests = selection.in_scope(suite)
        for name in map(suite.ids.__getitem__, tests):
            verdict = latest.get(name, "")
            own = of_runners.get(name)
            if own and (verdict == "pass" or own["fail"] or own["error"]):
                counts += own
            else:
                counts[verdict] += 1
        if tests:
            others = suite.node_ids.difference(suite.ids.values())
            broken.update(name for name in others if latest.get(name) == "error")
    return Standing(
        total=counts.total(),
        passed=counts["pass"],
        failed=counts["fail"],
        skipped=counts["skip"] + counts["blocked"],
        errors=counts["error"],
        setup_errors=len(broken),
        unrun=counts[""],
        ok=not (counts["fail"] or counts["error"] or counts[""] or broken),
    )
