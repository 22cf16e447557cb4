"""One step of a plan."""

from typing import Literal

from msgspec import Struct

from scheduler.events import Kind
from scheduler.planning.binding import BoundSuite
from scheduler.suites.model import Block, Directives, Test
from scheduler.suites.services.model import Service


class PlanNode(Struct, frozen=True, eq=False):
    """A setup, test or cleanup in a plan.

    `index` is its place in a one-worker run, `@needs` aside.

    `fixtures` is the blocks around it that have a setup or teardown, outermost first. The last frame
    of a setup or cleanup node is its own block. A `service` has a setup that starts it, a cleanup
    that stops it, and no frames.
    """

    index: int
    id: str
    kind: Kind
    path: tuple[str, ...]
    line: int
    suite: BoundSuite
    fixtures: tuple[Block, ...]
    directives: Directives
    test: Test | None = None
    service: Service | None = None


class Join(Struct, frozen=True, eq=False):
    """A point in the DAG that passes once all the tests of a needed block have. It has no events.

    Those that need the block wait for this one node, and not each for every test.
    """

    index: int
    id: str
    path: tuple[str, ...]
    line: int
    suite: BoundSuite
    kind: Literal["join"] = "join"
