"""`{{name}}` in a service suite. A saved value stays data wherever it is put."""

import re
import time
import uuid
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import to_plain
from scheduler.checks.e2e.matchers import ABSENT, Exactly, reach
from scheduler.checks.values import CheckError
from scheduler.dialect.values import Value
from scheduler.errors import did_you_mean
from scheduler.events.jsonl import to_json

TEMPLATE = re.compile(r"\{\{\s*([^\W\d][\w.\[\]-]*)\s*\}\}")
# What looks meant as a template. A bracket or a backslash at its start shows a regular expression.
_LOOKALIKE = re.compile(r"\{\{(?![\[(\\])(?=[^{}]*[^\W\d])[^{}]*+\}\}?")
_NEGATIONS = ("not", "notContains")

_GENERATED: dict[str, Callable[[], Value]] = {
    "uuid": lambda: str(uuid.uuid4()),
    "timestamp": lambda: time.time_ns() // 10**6,
    "date": lambda: datetime.now(UTC).date().isoformat(),
}


def render(value: Any, lookup: Callable[[str], Value]) -> Any:
    """Text that is only a template keeps the type of its value."""
    if isinstance(value, dict):
        return {as_text(render(key, lookup)): render(item, lookup) for key, item in value.items()}
    if isinstance(value, list):
        return [render(item, lookup) for item in value]
    if not isinstance(value, str):
        return value
    if whole := TEMPLATE.fullmatch(value):
        return lookup(whole[1])
    return TEMPLATE.sub(lambda found: as_text(lookup(found[1])), value)


def as_text(value: Value) -> str:
    if isinstance(value, dict | list):
        return to_json(to_plain(value)).decode().rstrip()
    return value if isinstance(value, str) else literal(to_plain(value))


class Variables:
    """The variables of one service suite. Each `declared` one is worked out when it is first used.

    `savers` has, for each name under a `save`, the step that should give it its value.
    """

    def __init__(
        self, declared: Mapping[str, Value], config: Mapping[str, Value], environ: Mapping[str, str]
    ) -> None:
        self.saved: dict[str, Value] = {}
        self.savers: dict[str, str] = {}
        # The values that were read from the environment, for reports to hide.
        self.secrets: set[str] = set()
        self._declared = dict(declared)
        self._config = config
        self._environ = environ
        self._known: dict[str, Value] = {}
        self._working_on: set[str] = set()

    def lookup(self, name: str) -> Value:
        scope, _, rest = name.partition(".")
        if name in _GENERATED and name not in self.saved and name not in self._declared:
            return _GENERATED[name]()
        if scope == "env" and rest in self._environ:
            self.secrets.add(self._environ[rest])
            return self._environ[rest]
        if scope == "config" and rest in self._config:
            return self._once(name, self._config[rest])
        if (value := reach(self.saved, own := rest if scope == "runtime" else name)) is not ABSENT:
            return value
        own = rest if scope == "config" else own
        if own in self._declared:
            return self._once(own, self._declared[own])
        if (head := re.split(r"[.\[]", own)[0]) in self._declared and (
            value := reach({head: self._once(head, self._declared[head])}, own)
        ) is not ABSENT:
            return value
        for wanted in (own, head):
            if wanted in self.savers and wanted not in self.saved:
                raise CheckError(
                    f"{{{{{name}}}}} has no value: the step {self.savers[wanted]!r} should have"
                    " saved it, but did not pass, or has not run",
                    "mend that step, and have it run first; `sequential: true` sees to that",
                )
        names = [
            *self.saved,
            *self.savers,
            *self._declared,
            *_GENERATED,
            *(f"config.{key}" for key in self._config),
        ]
        otherwise = (
            "set it in the environment"
            if scope == "env"
            else "declare it, or save it in an earlier step"
        )
        raise CheckError(
            f"there is no variable {{{{{name}}}}}", did_you_mean(name, names, otherwise=otherwise)
        )

    def _once(self, name: str, written: Value) -> Value:
        if name not in self._known:
            if name in self._working_on:
                raise CheckError(f"the variable {name} is made from itself", "give it a value")
            self._working_on.add(name)
            try:
                self._known[name] = render(written, self.lookup)
            finally:
                self._working_on.remove(name)
        return self._known[name]

    def value(self, written: Any) -> Any:
        return render(written, self.lookup)

    def text(self, written: Any) -> str:
        return as_text(self.value(written))

    def url(self, written: str) -> str:
        """What the suite's author wrote may be part of a URL. A saved value is one value in it."""

        def piece(found: re.Match[str]) -> str:
            text = as_text(self.lookup(found[1]))
            name = found[1].removeprefix("runtime.")
            if found[0] == written or reach(self.saved, name) is ABSENT:
                return text
            return quote(text, safe="").replace(".", "%2E" if text in (".", "..") else ".")

        return quote(TEMPLATE.sub(piece, written), safe="%/:?#[]@!$&'()*+,;=")

    def pattern(self, written: Any) -> Any:
        """A map that a variable gives is a value to be equal to, and not more of the pattern."""
        if isinstance(written, dict):
            return {self.text(key): self.pattern(item) for key, item in written.items()}
        return Exactly(value) if isinstance(value := self.value(written), dict) else value

    def check_negations(self, pattern: Any) -> None:
        """Refuse lookalikes in all that a pattern says is not there."""
        if isinstance(pattern, list):
            for item in pattern:
                self.check_negations(item)
        elif isinstance(pattern, dict):
            for key, item in pattern.items():
                if key in _NEGATIONS:
                    self.refuse_lookalikes(item)
                elif _expects_absence(item):
                    self.refuse_lookalikes(key)
                self.check_negations(item)

    def refuse_lookalikes(self, written: Any, within: frozenset[str] = frozenset()) -> None:
        """Raise for a mistyped template in what must not be found. As text, it never would be.

        A saved value is data, so only what the suite's author wrote is looked at.
        """
        if isinstance(written, dict):
            written = [*written, *written.values()]
        if isinstance(written, list):
            for item in written:
                self.refuse_lookalikes(item, within)
        if not isinstance(written, str):
            return
        if found := _LOOKALIKE.search(TEMPLATE.sub("", written)):
            raise CheckError(
                f"{found[0]} is not a variable, and as text it would never be found",
                "write {{name}}, with no $ or filter; for the text itself, use matches: '\\{\\{'",
            )
        for name in set(TEMPLATE.findall(written)) - within:
            own = name.removeprefix("runtime.").removeprefix("config.")
            if reach(self.saved, own) is ABSENT:
                declared = reach({**self._config, **self._declared}, own)
                self.refuse_lookalikes(declared, within | {name})


def _expects_absence(pattern: Any) -> bool:
    if not isinstance(pattern, dict):
        return False
    if pattern.get("exists") is False or pattern.get("not") == {"exists": True}:
        return True
    return any(map(_expects_absence, pattern.values()))
