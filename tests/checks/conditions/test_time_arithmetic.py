from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from scheduler.checks.conditions.evaluator import Evaluator
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import Duration, Nanotime, Result
from scheduler.spans import Source
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import Cursor

ROW = {
    "day": date(2024, 1, 31),
    "at": datetime(2024, 1, 31, 12, tzinfo=UTC),
    "fine": Nanotime(datetime(2024, 1, 31, 12), 5),
    "text": "2024-01-31 13:30:00",
    "span": Duration(0, Decimal(5400)),
    "nothing": None,
}


def check(text):
    condition = parse_condition(Cursor(Source("", text), 100))
    return Evaluator(Result(list(ROW), [list(ROW.values())]), {}, CompareOptions()).check(condition)


@pytest.mark.parametrize(
    "text",
    [
        'at - day == duration("12h") && day - at == -duration("0.5d")',
        'at + duration("1h30m") == text && text - at == span && date(text) - span == at',
        'text - "2024-01-31" == duration("PT13H30M")',
        'day + duration("P1M") == date("2024-02-29")',
        'date("2024-01-31T14:00+02:00") == at && day < at && at < now()',
        'fine - at == duration("5ns") && fine - duration("5ns") == at && at + duration("5ns") == fine',
        'span * 2 == duration("3h") && span / duration("1h") == 1.5 && span / 3 == duration("30m")',
        'abs(day - at) == duration("12h") && sum([span, span]) == duration("3h")',
        "now() == now()",
    ],
)
def test_time_is_exact(text):
    assert check(text) is None
    assert check(f"!({text})") is not None


@pytest.mark.parametrize(
    "text",
    [
        "at + 1 > at",
        "at + at > at",
        "now() - nothing < span",
        "span < 5",
        "date(span) < at",
        "duration(text) < span",
        'at + duration("9999999w") > at',
        'duration("P1M") / 2 > span',
        "span / 0 > span",
        'date("0001-01-01" + "T00:00:00+14:00") < at',
    ],
)
def test_what_has_no_meaning_is_an_error(text):
    with pytest.raises(CheckError):
        check(text)
