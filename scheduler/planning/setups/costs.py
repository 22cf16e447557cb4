"""Rough costs, in statements, by which to tell whether a setup is worth committing."""

import re
from collections.abc import Iterable

from scheduler.suites.model import Call, Load, Step

# Making a scratch database takes about as long as this many small statements.
NEW_DATABASE = 40
_ROWS_TO_A_STATEMENT = 50
_CHARACTERS_TO_A_STATEMENT = 2000
# Its text does not say how many rows it makes.
_GENERATES_ROWS = re.compile(r"(?i)\b(generate_series|recursive|unwind|(range|numbers)\s*\()")


def cost_of(steps: Iterable[Step]) -> int:
    cost = 0
    for step in steps:
        if isinstance(step, Load):
            cost += 1 + len(step.rows.rows) // _ROWS_TO_A_STATEMENT
        elif isinstance(step, Call):
            query = step.query
            cost += len(query.statements) + len(query.text) // _CHARACTERS_TO_A_STATEMENT
            if len(query.statements) < NEW_DATABASE and _GENERATES_ROWS.search(query.text):
                cost += NEW_DATABASE
    return cost
