"""A mismatch in one line."""

from scheduler.checks.display.literals import literal
from scheduler.events import Json, Mismatch

_VALUE_WIDTH = 60


def sentence(mismatch: Mismatch) -> str:
    note = f" ({mismatch.note})" if mismatch.note else ""
    match mismatch.kind:
        case "assertion":
            return f"{mismatch.field} is false{note}"
        case "missing_row":
            return f"the row {_brief(mismatch.expected)} is missing{note}"
        case "extra_row":
            return f"the row {_brief(mismatch.actual)} is not expected"
        case "missing_event" | "extra_event" | "diff_mismatch":
            return mismatch.note
        case _ if mismatch.absent:
            return mismatch.note
    where = f"row {mismatch.row}, " if mismatch.row else ""
    expected = _brief(mismatch.expected)
    actual = _brief(mismatch.actual)
    return f"{where}{mismatch.field}: expected {expected}, got {actual}{note}"


def _brief(value: Json) -> str:
    text = literal(value)
    return text if len(text) <= _VALUE_WIDTH else text[: _VALUE_WIDTH - 3] + "..."
