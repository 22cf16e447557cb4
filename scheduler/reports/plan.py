"""A plan as a tree, JSON, Graphviz or Mermaid."""

from collections.abc import Iterator

from scheduler.events.jsonl import to_json
from scheduler.planning.node import Join, PlanNode
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.setups.chains import place_of
from scheduler.planning.setups.sharing import SharedSetup
from scheduler.text import plural, printable


def render_plan(plan: ExecutionPlan, name: str) -> Iterator[str]:
    return {"tree": _tree, "json": _json, "dot": _dot, "mermaid": _mermaid}[name](plan)


def _tree(plan: ExecutionPlan) -> Iterator[str]:
    suite = None
    shown = tuple[str, ...]()
    numbers = _numbers(plan)
    for each, number in numbers.items():
        after = f", after shared setup {numbers[each.parent]}" if each.parent else ""
        yield printable(f"shared setup {number}: {_shared_label(each)}{after}")
    for node in plan.nodes:
        if node.suite is not suite:
            suite = node.suite
            shown = ()
            yield printable(f"{suite.suite.name} on {suite.database.name} ({suite.strategy})")
        block = node.path[:-1] if node.kind == "test" else node.path
        for depth, name in enumerate(block):
            if shown[: depth + 1] != block[: depth + 1]:
                yield "  " * (depth + 1) + printable(name)
        shown = block
        label = f"test {node.path[-1]}" if node.kind == "test" else node.kind
        if node.kind != "cleanup" and node.directives.needs:
            label += f"  (after {', '.join(need.path for need in node.directives.needs)})"
        if shared := _shared_before(plan, node):
            label += f"  (begins with shared setup {numbers[shared]})"
        if node.kind == "test" and node.directives.skip is not None:
            label += "  (skipped)"
        yield "  " * (len(block) + 1) + printable(label)


def _json(plan: ExecutionPlan) -> Iterator[str]:
    nodes = [
        {
            "id": node.id,
            "kind": node.kind,
            "path": node.path,
            "deps": [other.id for other in plan.dependencies(node)],
            "suite": node.suite.suite.name,
            "line": node.line,
            "database": node.suite.database.name,
        }
        for node in _all_nodes(plan)
    ]
    numbers = _numbers(plan)
    shared = [
        {
            "number": number,
            "after": numbers[each.parent] if each.parent else None,
            "steps": [str(place_of(step)) for step in each.steps],
            "setups": [suite.block_id(suite.suite.root, "setup") for suite in each.suites],
        }
        for each, number in numbers.items()
    ]
    yield to_json({"nodes": nodes, "shared_setups": shared}).decode().rstrip()


def _dot(plan: ExecutionPlan) -> Iterator[str]:
    yield "digraph plan {"
    yield "  rankdir=LR;"
    for name, text, is_test in _drawn_nodes(plan):
        label = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        yield f'  {name} [label="{label}", shape={"box" if is_test else "ellipse"}];'
    yield from (f"  {a} -> {b};" for a, b in _drawn_edges(plan))
    yield "}"


def _mermaid(plan: ExecutionPlan) -> Iterator[str]:
    yield "flowchart LR"
    for name, text, is_test in _drawn_nodes(plan):
        label = "".join(c if c.isalnum() or c in " /.:_-" else f"#{ord(c)};" for c in text)
        yield f'  {name}["{label}"]' if is_test else f'  {name}(["{label}"])'
    yield from (f"  {a} --> {b}" for a, b in _drawn_edges(plan))


def _drawn_nodes(plan: ExecutionPlan) -> Iterator[tuple[str, str, bool]]:
    """The name and label of each, and whether it is a test."""
    for shared, number in _numbers(plan).items():
        yield f"s{number}", printable(f"shared setup: {_shared_label(shared)}"), False
    for node in _all_nodes(plan):
        label = "/".join(node.path)
        if node.kind != "test":
            whole_file = f"{node.suite.suite.name} on {node.suite.database.name}"
            label = f"{node.kind}: {label or whole_file}"
        yield f"n{node.index}", printable(label), node.kind == "test"


def _drawn_edges(plan: ExecutionPlan) -> Iterator[tuple[str, str]]:
    numbers = _numbers(plan)
    for each, number in numbers.items():
        if each.parent:
            yield f"s{numbers[each.parent]}", f"s{number}"
    for node in plan.nodes:
        if shared := _shared_before(plan, node):
            yield f"s{numbers[shared]}", f"n{node.index}"
    for source, target in dict.fromkeys(plan.graph.edges()):
        yield f"n{source}", f"n{target}"


def _all_nodes(plan: ExecutionPlan) -> list[PlanNode | Join]:
    return [*plan.nodes, *plan.joins]


def _numbers(plan: ExecutionPlan) -> dict[SharedSetup, int]:
    return {shared: number for number, shared in enumerate(plan.setups.shared, 1)}


def _shared_label(shared: SharedSetup) -> str:
    database = shared.suites[0].database.name
    return f"{shared.title}, for {plural(len(shared.suites), 'file')} on {database}"


def _shared_before(plan: ExecutionPlan, node: PlanNode) -> SharedSetup | None:
    """The last of the shared setups that this node begins with."""
    if node.kind != "setup" or node.path:
        return None
    return next(reversed(plan.setups.shared_by(node.suite)), None)
