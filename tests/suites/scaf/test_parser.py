from decimal import Decimal
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.errors import Problems
from scheduler.spans import Source
from scheduler.suites.expressions import tokens
from scheduler.suites.scaf.parser import parse


def parsed_test(inside):
    problems = Problems()
    file = parse(Source("s.scaf", f'Q {{ test "t" {{ {inside} }} }}'), problems)
    assert problems.errors == []
    return file.root.children[0].children[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-1", -1),
        ("1_000", 1000),
        ("0xFF", 255),
        ("0o7", 7),
        ("0b101", 5),
        ("1.5e3", Decimal("1.5e3")),
        ("-0.1234567890123456789012345678901234", Decimal("-0.1234567890123456789012345678901234")),
        (r"'it\'s \u00e9\n\x41\101\ud83d\ude00'", "it's é\nAA😀"),
        ('"// not a comment"', "// not a comment"),
        ('[1, [null], {a: true, "b c": false,},]', [1, [None], {"a": True, "b c": False}]),
    ],
)
def test_values(text, value):
    (found,) = parsed_test(f"x: {text}").columns.values()
    assert (found, type(found)) == (value, type(value))


def test_any_word_before_a_colon_is_a_column():
    test = parsed_test(
        'rows: 1, test: 2; fails: 3 setup.at: 4 "count(*)": 5 größe: 6 नाम: 7 $cases: 8'
    )
    assert list(test.columns) == ["rows", "test", "fails", "setup.at", "count(*)", "größe", "नाम"]
    assert test.parameters == {"cases": 8}


def test_a_line_break_ends_a_condition_unless_an_operator_or_bracket_carries_it_on():
    test = parsed_test(
        "assert {\n a > 1 &&\n b\n || c\n -d < 0\n (e\n - f) > 0\n matches == 2; [g] == h\n}"
    )
    texts = [condition.text for condition in test.asserts[0].conditions]
    assert texts == ["a > 1 && b || c", "-d < 0", "(e - f) > 0", "matches == 2", "[g] == h"]


def test_three_backticks_may_hold_single_ones():
    test = parsed_test("setup ```RETURN 1 AS `a b````")
    assert test.setup.items[0].text == "RETURN 1 AS `a b`"


def test_a_table_may_have_a_ruler_and_comments():
    test = parsed_test('rows {\n| a | b.c |\n|---|:---:|\n| -1 | "x|y" | // one\n| [2] | null | }')
    rows = test.rows[0].rows.rows
    assert (rows.columns, rows.rows) == (("a", "b.c"), [[-1, "x|y"], [[2], None]])


def test_every_syntax_error_is_found_in_one_pass(project):
    errors = project.errors("""\
        query A `SELECT 1 AS n`
        query B "SELECT 2"
        A {
          test "unquoted" { n: one }
          test "fine" { n: 1 }
          tset "misspelt" { n: 1 }
          group "g" {
            test "single equals" { assert { n = 1 } }
            test "ragged" { rows {
              | n |
              | 1 | 2 |
            } }
          }
          test "needs a parameter" { setup `SELECT $x` n: 1 }
        }
        B { test "its query is broken" { n: 2 } }
        """)
    assert [(e.line, e.column) for e in errors] == [
        (2, 9),
        (4, 24),
        (6, 3),
        (8, 39),
        (11, 7),
        (14, 37),
    ]
    assert errors[2].hint == "did you mean 'test'?"
    assert errors[1].excerpt == '  test "unquoted" { n: one }'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("query Q `SELECT 1", "body does not end"),
        ('Q { test "t { } }', "string does not end"),
        ('Q { test "t" { n: 1 }', "block does not end"),
        ("Q { test \u201ct\u201d { } }", "typographic quote"),
        ("-- SQL style\n", "a comment starts with //"),
        ('test "t" { }', "cannot stand alone"),
        ('Q { test "t" { n: 2026-01-01 } }', "expected a parameter"),
        ('Q { test "t" { n: "\\d" } }', "unknown escape"),
        ('Q { test "t" { n: 1  n: 2 } }', "'n' is repeated"),
        ('Q { test "t" { n: {a: 1, a: 2} } }', "'a' is repeated"),
        ('Q { test "t" { fails } }', "`with` or `matching`"),
        ('Q { test "t" { fails matching "(" } }', "not a regular expression"),
        ('Q { test "t" { assert { lenn(a) } } }', "did you mean 'len'"),
        ('Q { test "t" { assert { a b } } }', "an operator"),
        ("setup `a`\nsetup `b`", "already a setup"),
        ("Q { @parallel }", "applies to nothing"),
    ],
)
def test_mistakes_are_explained(text, message):
    problems = Problems()
    parse(Source("s.scaf", text), problems)
    assert message in f"{problems.errors[0].message} {problems.errors[0].hint}"


@pytest.mark.parametrize(
    "shape",
    [
        lambda n: 'Q { test "t" { x: ' + "[" * n + "]" * n + " } }",
        lambda n: "Q {" + 'group "g" {' * n + "}" * n + "}",
        lambda n: 'Q { test "t" { assert { ' + "(" * n + "a" + ")" * n + " } } }",
        lambda n: 'Q { test "t" { assert { ' + "!" * n + "a } } }",
        lambda n: 'Q { test "t" { assert { ' + "len(" * n + "a" + ")" * n + " } } }",
    ],
)
@pytest.mark.parametrize("limit", [100, 1000])
def test_nesting_is_refused_past_the_limit_and_only_there(shape, limit):
    for depth, messages in ((limit - 1, []), (50_000, [f"this nests more than {limit} deep"])):
        problems = Problems()
        parse(Source("s.scaf", shape(depth)), problems, limit)
        assert [error.message for error in problems.errors] == messages


PIECES = [
    "test",
    " ",
    "\n",
    "`",
    "```",
    '"',
    "'",
    "\\",
    "//",
    "1.5e",
    "-3",
    "$a",
    "==",
    "=",
    "{",
    "x",
]


@given(st.lists(st.sampled_from(PIECES), max_size=60).map("".join), st.integers(1, 40))
def test_a_text_is_cut_into_the_same_tokens_in_parts_as_at_once(text, size):
    whole = tokens.Cursor(Source("s", text), 100)
    with mock.patch.object(tokens, "_CUT_AT_ONCE", size):
        in_parts = tokens.Cursor(Source("s", text), 100)
    assert (in_parts.tokens, in_parts.starts) == (whole.tokens, whole.starts)
