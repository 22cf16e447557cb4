"""Finds the functions that set a variable such as app.user, which a rollback does not take back.

Once set, such a variable reads as '' instead of null for the rest of the session. The server has no
list of them, so their names are looked for in the functions' source.
"""

import re
from typing import NamedTuple

from dialects.postgres.libpq import Wire
from dialects.postgres.syntax import SETS_VARIABLE

_SETTERS = """
SELECT proname, source FROM (
  SELECT proname, pg_catalog.concat(
    CASE prosrc WHEN '' THEN pg_catalog.pg_get_functiondef(oid) ELSE prosrc END,
    ' SET ', pg_catalog.array_to_string(proconfig, ' SET ')) AS source
  FROM pg_catalog.pg_proc WHERE oid >= 16384 AND prokind <> 'a'
) AS functions WHERE source ~* 'set_config|set\\s+(local\\s+|session\\s+)?["%[:alnum:]_]+\\.'"""


class Setters(NamedTuple):
    """The `functions` that set variables, and the `names` of those variables.

    The `opaque` functions work out a name as they run, so that it is not among the names.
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
    opaque = set()
    for function, source in await wire.ask(_SETTERS):
        for found in SETS_VARIABLE.finditer(source):
            functions.add(function.lower())
            name = (found["quoted"] or found["bare"] or "").replace('"', "")
            if re.fullmatch(r"[\w$]+(\.[\w$]+)+", name):
                names.add(name)
            else:
                opaque.add(function.lower())
    return Setters(tuple(sorted(names)), tuple(functions), tuple(opaque))
