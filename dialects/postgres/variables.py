"""Finds the functions that set a variable such as app.user, which a rollback does not take back.

Once set, such a variable reads as '' instead of null for the rest of the session. The server has no
list of them, so their names are looked for in the functions' source.
"""

import re
from typing import NamedTuple

from dialects.postgres.libpq import Wire
from dialects.postgres.syntax import SETS_VARIABLE

_MENTIONING = """
SELECT pg_catalog.lower(proname), is_trigger, source FROM (
  SELECT proname, prorettype = 'pg_catalog.trigger'::pg_catalog.regtype AS is_trigger, pg_catalog.concat(
    CASE prosrc WHEN '' THEN pg_catalog.pg_get_functiondef(oid) ELSE prosrc END,
    ' SET ', pg_catalog.array_to_string(proconfig, ' SET ')) AS source
  FROM pg_catalog.pg_proc WHERE oid >= 16384 AND prokind <> 'a'
) AS functions WHERE source ~* $1"""
_MAY_SET = r'set_config|set\s+(local\s+|session\s+)?["%[:alnum:]_]+\.'
_FIRE_TRIGGERS = ("insert", "update", "delete", "merge", "truncate")


class Setters(NamedTuple):
    """The `functions` that set variables, and the `names` of those variables.

    The `opaque` functions work out a name as they run, so that it is not among the names. Their
    callers are opaque too.
    """

    names: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    opaque: tuple[str, ...] = ()

    @property
    def defined(self) -> str:
        """An expression for those of the variables that the session has."""
        checks = (f"pg_catalog.current_setting('{name}', true) IS NULL" for name in self.names)
        return f"ROW({', '.join(checks)})::text" if self.names else "''"


def calls(functions: tuple[str, ...], text: str) -> bool:
    return bool(functions) and any(name in text.lower() for name in functions)


async def find_setters(wire: Wire) -> Setters:
    names = set()
    functions = set()
    opaque: dict[str, bool] = {}  # whether each is a trigger's
    for function, is_trigger, source in await wire.ask(_MENTIONING, _MAY_SET):
        for found in SETS_VARIABLE.finditer(source):
            functions.add(function)
            name = (found["quoted"] or found["bare"] or "").replace('"', "")
            if re.fullmatch(r"[\w$]+(\.[\w$]+)+", name):
                names.add(name)
            else:
                opaque[function] = is_trigger == "t"
    callers = await _with_callers(wire, opaque)
    return Setters(tuple(sorted(names)), (*functions, *callers), callers)


async def _with_callers(wire: Wire, functions: dict[str, bool]) -> tuple[str, ...]:
    """The words by which a statement may reach one of these functions, through however many others."""
    found = dict(functions)
    latest = list(functions)
    while latest:
        pattern = rf'\m({"|".join(map(re.escape, latest))})"?\s*\('
        callers = {name: kind == "t" for name, kind, _ in await wire.ask(_MENTIONING, pattern)}
        latest = [name for name in callers if name not in found]
        found |= callers
    return (*found, *_FIRE_TRIGGERS) if any(found.values()) else tuple(found)
