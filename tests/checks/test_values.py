from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal as D  # noqa: N817
from uuid import UUID

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.checks.display.values import difference, to_plain
from scheduler.checks.values import CompareOptions, Hasher, equal
from scheduler.dialect.values import Duration, Nanotime, Node

KEY = UUID("0189f7e2-5c3a-7b11-8d4e-2f6a9c0b1d22")
NOON = datetime(2026, 5, 4, 12, tzinfo=UTC)

SAME = [
    (D("1.50"), D("1.5")),
    (2, D("2.0")),
    (2, 2.0),
    (D("0.1"), 0.1),
    (10**40, D("1e40")),
    (None, None),
    ("2026-05-04", date(2026, 5, 4)),
    ("2026-05-04T00:00:00Z", date(2026, 5, 4)),
    ("2026-05-04 12:00", NOON),
    ("2026-05-04T14:30:00+02:30", NOON),
    ("2026-05-04T12:00:00Z", NOON.replace(tzinfo=None)),
    ("2026-05-04T12:00:00.000000007", Nanotime(NOON, 7)),
    ("10:00Z", time(12, tzinfo=timezone(timedelta(hours=2)))),
    ("P1Y2M3DT4H", Duration(14, D(3 * 86_400 + 4 * 3600))),
    ("-PT1.5S", timedelta(seconds=-1.5)),
    (str(KEY).upper(), KEY),
    ("\\x00ff", b"\x00\xff"),
    ("NaN", float("nan")),
    ("-Infinity", D("-Infinity")),
    ([1, None, ["2026-05-04"]], (1.0, None, [date(2026, 5, 4)])),
    ({"a": 1, "b": D("2.50")}, {"b": D("2.5"), "a": 1}),
    (["b", "a"], frozenset("ab")),
    ({"name": "x"}, Node("1", frozenset(), {"name": "x"})),
]
DIFFERENT = [
    (D("0.3333"), D("0.33")),
    (2**53, 2**53 + 1),
    (D(10**40), D(10**40 + 1)),
    (D("0.1000000000000000000000000000001"), D("0.1")),
    (D("0.3"), 0.1 + 0.2),
    (D("1e999"), float("inf")),
    (D("1e999"), 1.7976931348623157e308),
    (D("1e-999"), 0.0),
    ("3", 3),
    ("3.0", 3.0),
    (1, True),
    ("true", True),
    ("a", "a "),
    ("a", "A"),
    ("é", "e\u0301"),
    ("2026-05-04T12:00:00", date(2026, 5, 4)),
    ("2026-05-04", NOON),
    ("2026-05-04T12:00:00.0000001", NOON),
    ("2026-05-04T12:00:00", Nanotime(NOON, 1)),
    ("2026-05-04T12:00:00+01:00", NOON),
    ("2026-02-30", date(2026, 3, 2)),
    ("P30D", Duration(1, D(0))),
    ("P", timedelta()),
    ("12:00", NOON),
    ([1, 2], [2, 1]),
    ([1], [1, 1]),
    ([1], [True]),
    (["a", "a"], frozenset("ab")),
    ({"a": 1}, {"a": 1, "b": None}),
    ({}, []),
]


@pytest.mark.parametrize(("expected", "actual"), SAME)
def test_equal_values_are_equal_both_ways_and_hash_alike(expected, actual):
    assert equal(expected, actual, CompareOptions())
    assert equal(actual, expected, CompareOptions())
    hasher = Hasher([expected, actual], CompareOptions())
    assert hasher.key(expected) == hasher.key(actual)


@pytest.mark.parametrize(("expected", "actual"), DIFFERENT)
def test_different_values_differ_both_ways(expected, actual):
    assert not equal(expected, actual, CompareOptions())
    assert not equal(actual, expected, CompareOptions())


def test_the_empty_values_all_differ():
    empties = [None, "", "null", " ", 0, False, [], {}]
    assert [[equal(a, b, CompareOptions()) for b in empties].count(True) for a in empties] == [
        1
    ] * 8


def test_only_a_loosely_typed_database_has_numbers_for_booleans():
    loose = CompareOptions(loose=True)
    assert equal(True, 1, loose)
    assert equal(False, 0, loose)
    assert not equal(True, 2, loose)
    assert not equal(False, None, loose)


def test_a_tolerance_is_absolute_inclusive_and_exact():
    rules = CompareOptions(D("0.01"))
    assert equal(D("1.00"), 1.01, rules)
    assert equal([D("1.00")], [D("0.99")], rules)
    assert not equal(D("1.00"), D("1.0100001"), rules)
    assert not equal(10**40, 10**40 + 1, rules)
    assert not equal("1", 1, rules)


@given(
    st.dates()
    | st.datetimes()
    | st.times()
    | st.timedeltas()
    | st.uuids()
    | st.binary()
    | st.floats()
    | st.integers()
    | st.builds(Nanotime, st.datetimes(), st.integers(1, 999))
    | st.builds(Duration, st.integers(-99, 99), st.decimals(-(10**7), 10**7, places=9))
)
def test_a_value_as_reported_can_be_pasted_back_as_an_expectation(value):
    assert equal(to_plain(value), value, CompareOptions())


@pytest.mark.parametrize(
    ("expected", "actual", "note"),
    [
        ("1", 1, "expected text, got a number"),
        ("a b", "a\u00a0b", "white space"),
        ("p\u0430y", "pay", "CYRILLIC SMALL LETTER A"),
        (["1"], [1], "expected text, got a number"),
        ("May 4", date(2026, 5, 4), "ISO 8601"),
    ],
)
def test_values_that_look_alike_are_told_apart(expected, actual, note):
    assert note in difference(expected, actual)
