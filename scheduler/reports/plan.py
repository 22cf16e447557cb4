"""A plan as a tree, JSON, Graphviz or Mermaid."""

from collections.abc import Iterator

from scheduler.events.jsonl import to_json
from scheduler.planning.node import PlanNode
from scheduler.planning.plan import ExecutionPlan
from scheduler.text import printable


def render_plan(plan: ExecutionPlan, name: str) -> Iterator[str]:
    return {"tree": _tree, "json": _json, "dot": _dot, "mermaid": _mermaid}[name](plan)


def _tree(plan: ExecutionPlan) -> Iterator[str]:
    suite = None
    shown = tuple[str, ...]()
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
        for node in plan.nodes
    ]
    yield to_json({"nodes": nodes}).decode().rstrip()


def _label(node: PlanNode) -> str:
    if node.kind == "test":
        return printable("/".join(node.path))
    whole_file = f"{node.suite.suite.name} on {node.suite.database.name}"
    return printable(f"{node.kind}: {'/'.join(node.path) or whole_file}")


def _dot(plan: ExecutionPlan) -> Iterator[str]:
    yield "digraph plan {"
    yield "  rankdir=LR;"
    for node in plan.nodes:
        label = _label(node).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        shape = "box" if node.kind == "test" else "ellipse"
        yield f'  n{node.index} [label="{label}", shape={shape}];'
    yield from (f"  n{a} -> n{b};" for a, b in plan.graph.edges)
    yield "}"


def _mermaid(plan: ExecutionPlan) -> Iterator[str]:
    yield "flowchart LR"
    for node in plan.nodes:
        label = "".join(c if c.isalnum() or c in " /.:_-" else f"#{ord(c)};" for c in _label(node))
        yield (
            f'  n{node.index}["{label}"]'
            if node.kind == "test"
            else f'  n{node.index}(["{label}"])'
        )
    yield from (f"  n{a} --> n{b}" for a, b in plan.graph.edges)
