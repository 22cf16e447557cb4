"""`fmt` has one layout for each meaning, and loses nothing."""

import re
import textwrap
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import Struct

from scheduler.errors import Problems
from scheduler.spans import Source, Span
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.suites.scaf.parser import parse
from tests.support.project import ROOT


def tidy(text):
    return laid_out(Source("s.scaf", text), 100)


def meaning(part):
    """A parsed file without its places, and without the spelling of its conditions."""
    if isinstance(part, Span):
        return None
    if isinstance(part, Struct):
        left_out = ("places",) if isinstance(part, tree.Body) else ("places", "text")
        left_out = left_out[:1] if isinstance(part, tree.Variant) else left_out
        return type(part), [
            meaning(getattr(part, f)) for f in part.__struct_fields__ if f not in left_out
        ]
    if isinstance(part, dict):
        return [(key, meaning(value)) for key, value in part.items()]
    return [meaning(item) for item in part] if isinstance(part, list | tuple) else repr(part)


def read(text):
    problems = Problems()
    file = parse(Source("s.scaf", text), problems)
    assert not problems.errors, (problems.errors, text)
    return meaning(file)


# Suites are drawn as text in which ~ stands for any gap, ^ for a line break, and ! for a separator.
def joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map("".join)


def several(part, between, most=3):
    return st.lists(part, max_size=most).map(between.join)


def keyed(keys, value, between):
    entries = st.dictionaries(st.sampled_from(keys), value, max_size=3)
    return entries.map(lambda found: between.join(f"{k}~:~{v}" for k, v in found.items()))


scalars = st.sampled_from(
    ["1", "-~2.50", "0xF", "null", "'a // b'", '"日本"', '"' + "long " * 12 + '"']
)
values = st.recursive(
    scalars,
    lambda inner: (
        joined("[~", several(inner, "~,~"), "~]")
        | joined("{~", keyed(["a", '"b c"'], inner, "~,~"), "~}")
    ),
    max_leaves=5,
)
conditions = st.recursive(
    scalars
    | st.sampled_from(["n", "$x", "u~.~name", "matches", "rows[~0~]?.a", "t[1~:~]", "len(~rows~)"]),
    lambda inner: (
        joined(inner, st.sampled_from([" -~", " &&~", " ==~", " not in ", " ..~", " ??~"]), inner)
        | joined(inner, " ?~", inner, "~:~", inner)
        | joined("(~", inner, "~)")
        | joined("not ", inner)
        | joined("all(~rows~,~{~.a > ", inner, "~}~)")
    ),
    max_leaves=4,
).filter(lambda text: not re.search("matches.*matches", text))
row_sets = (
    joined("[~", several(joined("{~", keyed(["a", "u.b"], values, "~,~"), "~}"), "~,~"), "~]")
    | joined(
        "{~|~a~| b |",
        st.sampled_from(["", "^|---|:-:|"]),
        several(joined("^|~", values, "~| ", scalars, " |"), ""),
        "~}",
    )
    | st.just('from~"r.csv"')
)
bodies = st.sampled_from(["`a;\n\n   b  // c `", "```x`y```", "`a`~on sqlite~`b`"])
steps = bodies | st.sampled_from(["m~.~Q(~$a~:~1~,~)", "load t [{a: 1}]", "load", 'from "s.sql"'])
scripts = joined("setup~", bodies) | joined("setup~{~", several(steps, "~;~"), "~}")
directives = several(st.sampled_from(["@parallel ~", '@retry~(~3~,~delay~:~"1s"~)~']), "", 2)
expectations = st.lists(
    joined("rows ordered ~", row_sets) | joined("assert~{~", several(conditions, " ;~"), "~}"),
    max_size=2,
).map("!".join)
tests = joined(
    directives, 'test~"t"~{~', keyed(["$x", "rows", "u.name"], values, "!"), "!", expectations, "~}"
)
groups = joined(directives, 'group~"g"~{~', scripts, "!", several(tests, "!", 2), "~}")
scopes = joined("Q~{~", several(tests | groups, "!", 2), "~}")
suites = joined(
    "~",
    directives,
    st.sampled_from(["", 'import~"m"~', "; @skip R {}~"]),
    "query Q~",
    bodies,
    "~",
    several(scopes, "~", 2),
    "~",
)


def spelt(suite, random, *, comments):
    count = iter(range(10**6))

    def gap(found):
        forms = {
            "~": ["", " ", "\n", "\t\n\n "],
            "^": ["\n", "\n\n"],
            "!": [" ", ",", " ;\n", "\n\n"],
        }[found[0]]
        if comments and random.random() < 0.15:
            forms = [" // c{}\n", "\n// c{}\n\n", "\n\n// c{}; }}\n  // c{}\n"]
        return random.choice(forms).format(next(count), next(count))

    return re.sub(r"[~^!]", gap, suite)


@settings(max_examples=300)
@given(suite=suites, random=st.integers().map(Random))
def test_it_is_idempotent_and_keeps_the_meaning_and_the_comments(suite, random):
    text = spelt(suite, random, comments=True)
    once = tidy(text)
    assert tidy(once) == once
    assert read(once) == read(text)
    assert re.findall(r"// c\d.*", once) == re.findall(r"// c\d.*", text)


@settings(max_examples=100)
@given(suite=suites, random=st.integers().map(Random))
def test_white_space_and_separators_do_not_decide_the_layout(suite, random):
    assert tidy(spelt(suite, random, comments=False)) == tidy(spelt(suite, random, comments=False))


def test_the_layout():
    messy = """
    // heading

    @parallel
    import "a" import b './b'
    query A `one` query B `two
      lines`
    A{setup{`x`;a.Add($n:-1,)}
    test 't'{$n:1,// why
    long_name : [1,2,] // and why
    assert{n>-1&&!(a.b[0:2]==[1])}
    assert B(){a;all(rows,.n in 1..3)}
    rows ordered{|n|name|
    |-|-|
    |1|"日本"|
    // the last
    |1000|null|}
    rows[{a:1},{a:2}]}}
    """
    assert tidy(textwrap.dedent(messy)) == textwrap.dedent("""\
    // heading

    @parallel

    import "a"
    import b './b'

    query A `one`

    query B `two
      lines`

    A {
      setup {
        `x`
        a.Add($n: -1)
      }

      test 't' {
        $n: 1             // why
        long_name: [1, 2] // and why
        assert { n > -1 && !(a.b[0:2] == [1]) }
        assert B() {
          a
          all(rows, .n in 1..3)
        }
        rows ordered {
          | n    | name   |
          | ---- | ------ |
          | 1    | "日本" |
          // the last
          | 1000 | null   |
        }
        rows [
          {a: 1},
          {a: 2},
        ]
      }
    }
    """)


@pytest.mark.parametrize("text", ["", "\n\n", "// only\n"])
def test_a_file_with_no_items(text):
    assert tidy(text) == text.lstrip("\n")


def test_the_plans_are_laid_out(project):
    done = project.cli("fmt", "--check", str(ROOT / "plans"))
    assert done.code == 0, done
