"""Notes which columns each query of a `.scaf` file returns."""

from collections.abc import Sequence

from scheduler.engine.results.observer import Observation
from scheduler.store.columns import QueryKey
from scheduler.suites.model import Call, Query, Test


class ColumnObserver:
    """An observer of the first test of each query. `found` is what the history is to keep."""

    def __init__(self) -> None:
        self.found: dict[QueryKey, Sequence[str]] = {}
        self._seen: set[Query] = set()

    def wants(self, test: Test) -> bool:
        return type(test.call) is Call and test.call.query not in self._seen

    def observe(self, observation: Observation) -> None:
        test = observation.node.test
        attempt = observation.attempt
        assert test and isinstance(test.call, Call) and attempt and attempt.observed
        query = test.call.query
        if test.error is None:
            self._seen.add(query)
            if test.at.source.name.lower().endswith(".scaf"):
                name = test.path[0].rpartition(".")[2]
                self.found[query.at.source.name, name] = attempt.observed.result.columns
