"""Compares a statement's error with the one that its record expects."""

from scheduler.checks.conditions.operators import matches
from scheduler.checks.sqllogictest.expectations import Fails
from scheduler.dialect import QueryError
from scheduler.events import Mismatch


def compare_error(expected: Fails, error: QueryError | None) -> Mismatch | None:
    if error is None:
        note = "it should fail, but raised no error"
        return Mismatch("value_mismatch", "error", expected.text, None, note, absent=True)
    match expected.part:
        case "nothing":
            return None
        case "code":
            if expected.text in (error.code, *error.other_codes):
                return None
            return Mismatch("value_mismatch", "error", expected.text, error.code, str(error))
        case "pattern":
            is_met = any(matches(expected.text, text) for text in _spellings(error))
        case "message":
            is_met = expected.text in _spellings(error)
    return None if is_met else Mismatch("value_mismatch", "error", expected.text, str(error))


def _spellings(error: QueryError) -> list[str]:
    """The database's message, and the same as sqllogictest-rs has it from PostgreSQL."""
    message, _, detail = str(error).partition("\n")
    lines = [f"db error: ERROR: {message}"]
    if detail:
        lines.append(f"DETAIL: {detail}")
    if error.hint:
        lines.append(f"HINT: {error.hint}")
    return [str(error).strip(), "\n".join(lines).strip()]
