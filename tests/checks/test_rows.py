from decimal import Decimal
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.checks.row_pairing import ANY
from scheduler.checks.rows import RowSet, compare_column, compare_rows
from scheduler.checks.values import CheckError, CompareOptions, equal
from scheduler.dialect import Result
from scheduler.dialect.values import Node, Relationship


def mismatches(expected, actual, columns="ab", rules=None, **mode):
    found, _ = compare_rows(
        RowSet(tuple(columns), expected),
        Result(list(columns), actual),
        rules or CompareOptions(),
        **mode,
    )
    return [(m.kind, m.field, m.expected, m.actual) for m in found]


def test_leftover_rows_pair_by_fewest_differences_and_need_one_equal_column():
    expected = [(1, "x", 10), (2, "y", 20), (3, "z", 30)]
    actual = [(2, "q", 99), (2, "y", 21), (1, "x", 10), (7, "w", 70)]
    assert mismatches(expected, actual, "abc") == [
        ("value_mismatch", "c", 20, 21),
        ("missing_row", "", {"a": 3, "b": "z", "c": 30}, None),
        ("extra_row", "", None, {"a": 2, "b": "q", "c": 99}),
        ("extra_row", "", None, {"a": 7, "b": "w", "c": 70}),
    ]


def test_every_mismatch_is_reported_though_pairing_and_the_table_are_capped():
    expected, actual = [(i, "old") for i in range(1500)], [(i, "new") for i in range(1500)]
    found, diff = compare_rows(
        RowSet(("a", "b"), expected), Result(["a", "b"], actual), CompareOptions()
    )
    assert [m.kind for m in found].count("value_mismatch") == 1000
    assert len(found) == 2000
    assert (len(diff.lines), diff.omitted, diff.matched) == (20, 1980, 0)


def test_a_tolerance_does_not_strand_a_row_by_taking_the_first_that_fits():
    expected, actual = [(0, 1), (1, 0)], [(0, 0), (0, 2)]
    assert mismatches(expected, actual, rules=CompareOptions(Decimal(1))) == []


def test_many_rows_within_tolerance_are_matched_without_trying_every_pair():
    expected = [(i % 2, Decimal(i)) for i in range(5000)]
    actual = [(i % 2, i + 0.001) for i in reversed(range(1, 5001))]
    kinds = [
        kind for kind, *_ in mismatches(expected, actual, rules=CompareOptions(Decimal("0.01")))
    ]
    assert kinds == ["value_mismatch"]


cell = st.sampled_from([None, 0, 1, 2, True, "1", 1.0, Decimal("1.5"), [1]])
actual_rows = st.lists(st.tuples(cell, cell), max_size=4)
expected_rows = st.lists(st.tuples(cell | st.just(ANY), cell), max_size=4)


@settings(max_examples=600)
@given(st.data(), actual_rows, st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, 1]))
def test_the_verdict_is_that_of_trying_every_pairing(
    data, actual, ordered, subset, loose, tolerance
):
    near = st.permutations(actual).flatmap(
        lambda rows: st.sampled_from([rows, rows[1:], rows + rows[:1]])
    )
    expected, rules = data.draw(expected_rows | near), CompareOptions(Decimal(tolerance), loose)

    def fits(choice):
        cells = (
            pair
            for row, got in zip(expected, choice, strict=True)
            for pair in zip(row, actual[got], strict=True)
        )
        return (not ordered or list(choice) == sorted(choice)) and all(
            a is ANY or equal(a, b, rules) for a, b in cells
        )

    is_match = (subset or len(expected) == len(actual)) and any(
        map(fits, permutations(range(len(actual)), len(expected)))
    )
    assert (
        mismatches(expected, actual, rules=rules, ordered=ordered, subset=subset) == []
    ) == is_match


ROW = Result(
    ["u.name", "u", "r", "doc", "Total", "text", "twin", "twin"],
    [
        [
            "column",
            Node("4:1", frozenset({"User", "Admin"}), {"name": "property", "age": 3}),
            Relationship("5:1", "KNOWS", {}),
            {"items": [{"id": 7}], "none": None},
            5,
            '{"a": 1.50}',
            1,
            1,
        ]
    ],
)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("u.name", "column"),
        ("u.age", 3),
        ("u.height", None),
        ("u.labels", ["User", "Admin"]),
        ("u.elementId", "4:1"),
        ("r.type", "KNOWS"),
        ("doc.items.0.id", 7),
        ("doc.none.deeper", None),
        ("total", 5),
        ("text.a", Decimal("1.5")),
    ],
)
def test_a_dotted_name_is_a_column_first_and_then_a_path(name, value):
    assert compare_column(name, value, ROW, CompareOptions()) is None


@pytest.mark.parametrize("name", ["totl", "doc.itmes", "doc.items.1", "Total.x"])
def test_what_is_not_there_is_not_null(name):
    assert compare_column(name, None, ROW, CompareOptions()).absent


def test_with_no_rows_columns_are_null_but_must_still_exist():
    assert compare_column("a.b", None, Result(["a"], []), CompareOptions()) is None
    assert (
        "did you mean 'title'"
        in compare_column("titel", None, Result(["title"], []), CompareOptions()).note
    )


def test_a_name_that_two_columns_share_cannot_be_checked():
    with pytest.raises(CheckError, match="2 columns named 'twin'"):
        compare_column("twin", 1, ROW, CompareOptions())
