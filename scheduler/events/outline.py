"""The shape of a plan, for views that show what has yet to run. It is private, unlike events."""

from typing import Any, NamedTuple


class Group(NamedTuple):
    """A file, scope, group or service, and how many tests stand directly in it."""

    suite: str
    database: str
    path: tuple[str, ...]
    tests: int
    has_setup: bool
    has_cleanup: bool


class Edge(NamedTuple):
    """An edge of `@needs` or a service. Each end is a node's id and the number of its part."""

    source: str
    source_part: int
    target: str
    target_part: int


class Outline(NamedTuple):
    """The groups of a plan, and the edges between them."""

    parts: tuple[Group, ...] = ()
    links: tuple[Edge, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {
            "parts": [[*part] for part in self.parts],
            "links": [[*link] for link in self.links],
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Outline":
        parts = (
            Group(suite, name, tuple(path), *rest) for suite, name, path, *rest in fields["parts"]
        )
        return cls(tuple(parts), tuple(Edge(*link) for link in fields["links"]))
