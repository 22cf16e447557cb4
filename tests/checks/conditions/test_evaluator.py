from datetime import date
from decimal import Decimal

import pytest

from scheduler.checks.conditions.evaluator import Evaluator
from scheduler.checks.values import CheckError, CompareOptions
from scheduler.dialect import Result
from scheduler.dialect.values import Node
from scheduler.spans import Source
from scheduler.suites.expressions.conditions import parse_condition
from scheduler.suites.expressions.tokens import Cursor

COLUMNS = ["n", "name", "price", "gone", "day", "doc", "u.id", "node", "ratio"]
FIRST = [3, " Dune ", Decimal("9.90"), None, date(2026, 5, 4), {"tags": ["a", "b"]}, 7]
FIRST += [Node("1", frozenset({"A", "B"}), {"age": 4}), 0.1]
RESULT = Result(COLUMNS, [FIRST, [5, *FIRST[1:]]])


def check(text, result=RESULT):
    cursor = Cursor(Source("c", text), 100)
    condition = parse_condition(cursor)
    assert cursor.token == ""
    return Evaluator(result, {"limit": 3}, CompareOptions()).check(condition)


TRUE = """
1 + 2 * 3 == 7 && (1 + 2) * 3 == 9 && 10 - 2 - 3 == 5
7 / 2 == 3.5 && -7 % 3 == -1 && 2 ** 3 ** 2 == 512 && -2 ^ 2 == -4
0.1 + 0.2 == 0.3 && price * 3 == 29.7 && ratio == 0.1 && ratio <= 0.1
9007199254740992 + 1 != 9007199254740992
123456789012345678901234567890123 * 10 + 1 == 1234567890123456789012345678901231
not n == 4 and !(n > 3) or false
1 < n < 5 && !(1 < n < 2)
n in [1, 3.0] && n not in 4..99999999999 && "tags" in doc && "A" in node.labels
name contains "un" && name not contains "x" && trim(name) startsWith "D" && name endsWith " "
name matches "^ [A-Z]\\\\w+ $" && "a" + "b" == "ab"
(n > 2 ? "big" : "small") == "big"
(gone ?? 1) == 1 && gone == nil && gone?.x == null && (doc.absent ?? 2) == 2 && doc?.absent == null
doc.tags[0] == "a" && doc["tags"][-1] == "b" && doc.tags[1:] == ["b"] && name[1:3] == "Du"
1..3 == [1, 2, 3] && {a: n}.a == 3
len("né") == 2 && upper("a") == "A" && lower("A") == "a" && split("a,b", ",") == ["a", "b"]
hasPrefix("ab", "a") && hasSuffix("ab", "b") && abs(-1.5) == 1.5
round(2.5) == 3 && round(-2.5) == -3 && round(1.005, 2) == 1.01 && floor(-0.5) == -1 && ceil(0.5) == 1
min(2, n) == 2 && max([1, n]) == 3 && sum([0.1, 0.2]) == 0.3
int("12") == 12 && int(2.9) == 2 && float("0.5") == 0.5 && string(price) == "9.90"
all(rows, .n > 2) && any(rows, #.n == 5) && none(rows, {.n == 4}) && one(rows, .n == 3)
map(filter(rows, .n > 3), .n) == [5] && count(rows, .u.id == 7) == 2 && sum(rows, .n) == 8
all(rows, any(.doc.tags, # == "b")) && rows[1]["u.id"] == 7 && len(rows) == 2
day == "2026-05-04" && day < "2026-05-04T00:00:01Z" && max(day, "2026-01-01") == day
u.id == 7 && node.age == 4 && node.height == null && node.labels == ["B", "A"]
n == $limit && N == 3
"""


@pytest.mark.parametrize("text", TRUE.strip().splitlines())
def test_true_conditions_hold_and_their_negations_do_not(text):
    assert check(text) is None
    assert check(f"!({text})") is not None


@pytest.mark.parametrize(
    "text", ['n == "3"', "1 == true", "gone == 0", "price == 9.9000001", "[] == {}"]
)
def test_equality_converts_nothing(text):
    assert check(text).kind == "assertion"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n + 1", "not true or false"),
        ("gone", "not true or false"),
        ("n && true", "needs boolean"),
        ("true || nmae == null", "no column 'nmae'"),
        ("all(rows, (.nmae ?? 0) == 0)", "no column 'nmae'"),
        ("doc.tgas == null", "no key 'tgas'"),
        ("rows[2].n == null", "no item 2"),
        ("all(filter(rows, false), .nmae > 0)", "no column 'nmae'"),
        ('day != "2026-13-45"', "is not a date"),
        ("gone > 0", "cannot order"),
        ('n > "1"', "cannot order"),
        ("n / 0 == 1", "divides by zero"),
        ("9 ** 9 ** 9 > 0", "out of range"),
        ("len(1..99999999999) > 0", "cannot walk"),
        ("all(rows, .n)", "needs boolean"),
        ("min([]) == 0", "empty list"),
        ('"a" matches name + "("', "not a regular expression"),
    ],
)
def test_a_condition_that_makes_no_sense_is_an_error(text, message):
    with pytest.raises(CheckError, match=message):
        check(text)


def test_a_false_condition_shows_the_values_in_it():
    assert check("len(name) < n").note == 'name = " Dune ", len(name) = 6, n = 3'


def test_a_column_named_rows_hides_the_list_of_rows():
    assert check("rows == 9", Result(["rows"], [[9]])) is None


def test_with_no_rows_columns_are_null():
    assert check("n == null && rows == []", Result(["n"], [])) is None
