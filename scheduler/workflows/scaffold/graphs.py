"""Trials of a Cypher query. A graph has no catalogue, so its rows come from the query's own patterns."""

import re
from collections.abc import Mapping, Sequence

from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import to_plain
from scheduler.dialect.values import Value
from scheduler.suites.model import Query
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.trials import RunStatement, Trial

PROPERTIES = "MATCH (n) RETURN properties(n) AS properties LIMIT 100"

_CLAUSE = r"WHERE|RETURN|WITH|(?:OPTIONAL\s+)?MATCH|CREATE|MERGE|SET|(?:DETACH\s+)?DELETE|REMOVE|UNWIND|CALL"
_MATCH = re.compile(rf"(?is)\bMATCH\s+(?:\w+\s*=\s*)?(\(.*?)(?=\s(?:{_CLAUSE})\b|$)")
_PROPERTY = re.compile(r"\b([A-Za-z_]\w*)\.([A-Za-z_]\w*)\b(?!\s*[(.])")
_COMPARED = r"""{}\s*(=|<=|>=|<|>|IN\b|CONTAINS|(?:STARTS|ENDS)\s+WITH)\s*(\$\w+|-?\d+|'[^']*'|"[^"]*"|true|false)"""
_IS_NUMBER = r"(?i)(LIMIT|SKIP|[<>]=?|[-+*/])\s*\${}\b"


class GraphProposer:
    """Proposes trials as a `Proposer` does. `nodes` is the properties of those that the seeds make."""

    def __init__(self, query: Query, nodes: Sequence[Mapping[str, Value]], chance: Chance) -> None:
        self._text = "\n".join(re.sub(r"(?m)^\s*//.*", "", each.text) for each in query.statements)
        self._chance = chance
        self._candidates = {name: self._values_for(name, nodes) for name in query.parameters}

    def likeliest(self) -> list[Trial]:
        first = Trial({name: values[0] for name, values in self._candidates.items()})
        return [first, self._with_matches(first)]

    def _with_matches(self, trial: Trial) -> Trial:
        """With whatever the query matches created first."""
        patterns = [_creatable(found[1], trial) for found in _MATCH.finditer(self._text)]
        variables = set(re.findall(r"[(\[]\s*(\w+)", " ".join(patterns)))
        values = {
            found[0]: self._value_of(found[0], trial)
            for found in _PROPERTY.finditer(self._text)
            if found[1] in variables
            and not re.search(rf"\b{found[1]}\b[^()]*\b{found[2]}\s*:", " ".join(patterns))
        }
        text = " ".join(f"CREATE {pattern}" for pattern in patterns)
        if values:
            text += f" SET {', '.join(f'{name} = {value}' for name, value in values.items())}"
        return Trial(trial.arguments, (RunStatement(" ".join(text.split())),) if patterns else ())

    def missing_keys(self, trial: Trial) -> list[tuple[str, Trial]]:
        keys = [(self._property_of(name), name, value) for name, value in trial.arguments.items()]
        return [
            (key, trial.giving(name, (), "unknown" if isinstance(value, str) else -1))
            for key, name, value in keys
            if key and isinstance(value, str | int)
        ]

    def varied(self, trial: Trial, complaint: str = "") -> Trial:
        other = Trial(
            {name: self._chance.choice(values) for name, values in self._candidates.items()}
        )
        return self._with_matches(other) if self._chance.has(0.5) else other

    def _property_of(self, parameter: str) -> str:
        found = re.search(
            rf"(?i)(\w+)\s*(?::|[<>]?=|[<>]|IN|CONTAINS|WITH)\s*\${parameter}\b", self._text
        )
        return found[1] if found else ""

    def _values_for(self, name: str, nodes: Sequence[Mapping[str, Value]]) -> list[Value]:
        key = self._property_of(name) or name
        held = [to_plain(node[key]) for node in nodes if key in node][:5]
        numbers: list[Value] = (
            [0, 1] if re.search(rf"(?i)SKIP\s*\${name}\b", self._text) else [10, 1]
        )
        values: list[Value] = [*held, *numbers]
        if not re.search(_IS_NUMBER.format(name), self._text):
            values.insert(len(held), f"{name} 1")
        if re.search(rf"(?i)(IN|UNWIND)\s*\${name}\b", self._text):
            return [[value] for value in values]
        return [{"name": "name 1"}] if re.search(rf"\+=\s*\${name}\b", self._text) else values

    def _value_of(self, name: str, trial: Trial) -> str:
        """In Cypher, for a property such as `u.age`: one that meets what the query's filter compares it with."""
        reading = re.split(r"(?i)\bSET\b", self._text)[0]
        if not (found := re.search(_COMPARED.format(re.escape(name)), reading, re.IGNORECASE)):
            is_number = re.search(
                rf"(?i)((sum|avg)\(|[-+*/]\s*){re.escape(name)}|{re.escape(name)}\s*[-+*/]",
                self._text,
            )
            return "5" if is_number else literal(name.replace(".", " "))
        value = trial.arguments.get(found[2][1:]) if found[2].startswith("$") else None
        value = value[0] if isinstance(value, list) and found[1].upper() == "IN" else value
        text = found[2] if value is None else literal(to_plain(value))
        step = {">": 1, "<": -1}.get(found[1], 0)
        return str(int(text) + step) if text.lstrip("-").isdigit() else text


def _creatable(pattern: str, trial: Trial) -> str:
    """A pattern with a direction, one type and one step for each relationship, and no parameter."""
    pattern = re.sub(r"\|\s*:?\w+|\*[\d.]*", "", pattern)
    pattern = re.sub(r"(?<=[\s)])-(\[[^\]]*\])-(?!>)", r"-\1->", pattern)
    return re.sub(
        r"\$(\w+)", lambda found: literal(to_plain(trial.arguments.get(found[1]))), pattern
    )
