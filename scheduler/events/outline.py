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


class Shared(NamedTuple):
    """Steps that several files begin with, and the numbers of those files' parts."""

    title: str
    parts: tuple[int, ...]


class Outline(NamedTuple):
    """The groups of a plan, the edges between them, and the setups that they share."""

    parts: tuple[Group, ...] = ()
    links: tuple[Edge, ...] = ()
    shared: tuple[Shared, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {
            "parts": [[*part] for part in self.parts],
            "links": [[*link] for link in self.links],
            "shared": [[*each] for each in self.shared],
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Outline":
        parts = (
            Group(suite, name, tuple(path), *rest) for suite, name, path, *rest in fields["parts"]
        )
        shared = (Shared(title, tuple(numbers)) for title, numbers in fields.get("shared", ()))
        return cls(tuple(parts), tuple(Edge(*link) for link in fields["links"]), tuple(shared))
