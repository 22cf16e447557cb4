"""The DAG that runs: a node for each setup, test and cleanup."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from scheduler.config.settings import Retry
from scheduler.dialect import Target
from scheduler.events import Kind
from scheduler.events.outline import Outline
from scheduler.planning.binding import SERVICES, BoundSuite, service_id
from scheduler.planning.databases import Database
from scheduler.planning.graph import Graph
from scheduler.planning.node import Join, PlanNode
from scheduler.planning.outline import outline_of
from scheduler.planning.selection import Order, Selection
from scheduler.planning.setups.plan import SetupPlan
from scheduler.suites.model import Block, Directives, Suite, Test
from scheduler.suites.services.model import Service, with_dependencies

# Up to this many edges, `plan` is easier to read if each node names the very tests that it needs.
_MOST_DIRECT_EDGES = 100


class ExecutionPlan:
    """The DAG of one run.

    An edge goes from a node to one that waits for it. In the graph, the indexes of the `joins`
    follow those of the `nodes`.

    A cleanup waits for its predecessors to end; any other node, for them to pass.
    """

    def __init__(self, suites: Sequence[BoundSuite], selection: Selection, order: Order) -> None:
        self.nodes: list[PlanNode] = []
        self.joins: list[Join] = []
        self.graph = Graph()
        self.seed = order.seed
        self.is_strict = any(suite.is_strict for suite in suites)
        chosen, self.shard = selection.choose(suites)
        self.setups = SetupPlan(chosen)
        services = _ServiceCompiler(self.nodes, self.graph)
        for part in order.of_suites(suites):
            for suite in self.setups.grouped([suite for suite in part if chosen.get(suite)]):
                _ = suite.fingerprints  # worked out now, so that they hold up no test later
                services.start_for(suite, chosen[suite])
                _SuiteCompiler(suite, chosen[suite], order, self.nodes, self.graph).compile()
        services.stop_all()
        self._add_needs()
        self.total = sum(node.kind == "test" for node in self.nodes)

    @property
    def ids(self) -> set[str]:
        return {node.id for node in self.nodes}

    @cached_property
    def outline(self) -> Outline:
        return outline_of(self.nodes, self.dependencies, self.setups.shared)

    def dependencies(self, node: PlanNode | Join) -> list[PlanNode | Join]:
        count = len(self.nodes)
        return [
            self.nodes[index] if index < count else self.joins[index - count]
            for index in self.graph.predecessors[node.index]
        ]

    def _add_needs(self) -> None:
        indexes: dict[tuple[BoundSuite, Test | None], int] = {}
        waiting: defaultdict[tuple[BoundSuite, str], list[int]] = defaultdict(list)
        for node in self.nodes:
            if not node.suite.suite.needed:
                continue
            indexes[node.suite, node.test] = node.index
            if node.kind == "setup" or (node.test is not None and node.directives.skip is None):
                for need in node.directives.needs:
                    waiting[node.suite, need.path].append(node.index)
        for (suite, path), targets in waiting.items():
            sources = [indexes[suite, test] for test in suite.suite.needed[path]]
            if len(sources) > 1 and len(sources) * len(targets) > _MOST_DIRECT_EDGES:
                sources = [self._add_join(suite, path, sources)]
            for source in sources:
                for target in targets:
                    self.graph.add_edge(source, target)

    def _add_join(self, suite: BoundSuite, needed: str, sources: Sequence[int]) -> int:
        index = self.graph.add_node()
        name = f"{suite.id_of(())}{needed}#join"
        self.joins.append(Join(index, name, (needed,), self.nodes[sources[0]].line, suite))
        for source in sources:
            self.graph.add_edge(source, index)
        return index


class _ServiceCompiler:
    """Adds the nodes that start and stop services.

    A service starts before all that use it, and stops when they have all ended.
    """

    def __init__(self, nodes: list[PlanNode], graph: Graph) -> None:
        self._nodes = nodes
        self._graph = graph
        self._starts: dict[tuple[str, str], PlanNode] = {}
        self._homes: dict[str, BoundSuite] = {}

    def start_for(self, suite: BoundSuite, tests: set[Test]) -> None:
        if not (known := suite.suite.services):
            return
        named = {
            n for test in tests if test.directives.skip is None for n in test.directives.services
        }
        for service in with_dependencies([name for name in known if name in named], known):
            if service.key not in self._starts:
                self._starts[service.key] = self._add("setup", service, self._home(service, suite))

    def stop_all(self) -> None:
        users = list(self._nodes) if self._starts else []
        stops = {}
        for key, start in reversed(self._starts.items()):
            assert start.service is not None
            stops[key] = self._add("cleanup", start.service, start.suite).index
            self._graph.add_edge(start.index, stops[key])
        for node in users:
            if service := node.service:
                for key in ((service.key[0], name) for name in service.depends_on):
                    self._graph.add_edge(self._starts[key].index, node.index)
                    self._graph.add_edge(stops[service.key], stops[key])
            elif node.kind != "test" or node.directives.skip is None:
                keys = (node.suite.suite.services[name].key for name in node.directives.services)
                for key in filter(stops.__contains__, keys):
                    self._graph.add_edge(self._starts[key].index, node.index)
                    self._graph.add_edge(node.index, stops[key])

    def _home(self, service: Service, user: BoundSuite) -> BoundSuite:
        """An empty suite that stands for the file in which a service is declared."""
        if (file := service.key[0]) not in self._homes:
            empty = Suite(file, Block((), service.at, Directives(), None, None, ()))
            nowhere = Database(SERVICES, user.database.dialect, Target())
            self._homes[file] = BoundSuite(empty, nowhere, "none", 0, Retry())
        return self._homes[file]

    def _add(self, kind: Kind, service: Service, home: BoundSuite) -> PlanNode:
        place = (service.name,), service.at.line, home
        node = PlanNode(
            self._graph.add_node(),
            service_id(service, kind),
            kind,
            *place,
            (),
            Directives(),
            service=service,
        )
        self._nodes.append(node)
        return node


class _SuiteCompiler:
    """Adds the nodes of one suite, and the edges of its blocks."""

    def __init__(
        self,
        suite: BoundSuite,
        tests: set[Test],
        order: Order,
        nodes: list[PlanNode],
        graph: Graph,
    ) -> None:
        self._suite = suite
        self._tests = tests
        self._order = order
        self._nodes = nodes
        self._graph = graph

    def compile(self) -> None:
        self._block(self._suite.suite.root, (), None)

    def _block(self, block: Block, fixtures: tuple[Block, ...], setup: int | None) -> list[int]:
        """Add a block's nodes, and return those that an outer cleanup has to wait for."""
        script = block.teardown or block.setup
        # No setup runs for the sake of tests that are all skipped.
        if script and not any(
            t in self._tests and t.directives.skip is None for t in block.tests()
        ):
            script = None
        last: list[int] = []
        if script:
            fixtures = (*fixtures, block)
            if block.setup:
                setup = self._add("setup", block.setup.at.line, fixtures, setup)
                last.append(setup)
        for child in self._order.of_children(self._suite, block):
            if isinstance(child, Block):
                last += self._block(child, fixtures, setup)
            elif child in self._tests:
                last.append(self._add_test(child, fixtures, setup))
        if not script:
            return last
        cleanup = self._add("cleanup", script.at.line, fixtures, None)
        for index in last:
            self._graph.add_edge(index, cleanup)
        return [cleanup]

    def _add(self, kind: Kind, line: int, fixtures: tuple[Block, ...], after: int | None) -> int:
        block = fixtures[-1]
        index = self._graph.add_node()
        name = self._suite.block_id(block, kind)
        node = PlanNode(
            index, name, kind, block.path, line, self._suite, fixtures, block.directives
        )
        self._nodes.append(node)
        if after is not None:
            self._graph.add_edge(after, index)
        return index

    def _add_test(self, test: Test, fixtures: tuple[Block, ...], setup: int | None) -> int:
        suite = self._suite
        index = self._graph.add_node()
        directives = test.directives
        self._nodes.append(
            PlanNode(
                index,
                suite.ids[test],
                "test",
                test.path,
                test.at.line,
                suite,
                fixtures,
                directives,
                test,
            )
        )
        if setup is not None and directives.skip is None:
            self._graph.add_edge(setup, index)
        return index
