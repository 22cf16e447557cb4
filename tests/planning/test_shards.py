import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.suites import ANY_PORT, MIXED


def numbered(count, needs=None):
    tests = (f'@needs("Q/{needs[i]}") ' if i in (needs or ()) else "" for i in range(count))
    return (
        "query Q `SELECT 1 AS n`\nQ {"
        + "".join(f'{need}test "{i}" {{ n: 1 }}\n' for i, need in enumerate(tests))
        + "}"
    )


def shards(project, count, **options):
    plans = [project.plan(shard=(number, count), **options) for number in range(1, count + 1)]
    assert len({plan.shard.plan for plan in plans}) == 1
    return [{node.id.removeprefix("sqlite:") for node in plan.nodes} for plan in plans]


@settings(max_examples=40)
@given(
    count=st.integers(1, 5),
    links=st.dictionaries(st.integers(1, 9), st.integers(0, 8), max_size=4),
    timed=st.booleans(),
)
def test_shards_divide_the_tests_whatever_the_order_and_keep_together_what_must_be(
    project, count, links, timed
):
    needs = {i: links.get(i, 0) % i for i in links}
    project.write("a.scaf", numbered(10, needs))
    project.write("b.scaf", '@strategy("shared")\n' + numbered(3))
    project.write("t.json", json.dumps({f"sqlite:a.scaf::Q/{i}": i * i for i in range(8)}))
    timings = "t.json" if timed else None
    parts = shards(project, count, timings=timings)
    assert sorted(name for part in parts for name in part) == sorted(
        name.removeprefix("sqlite:") for name in project.plan().ids
    )
    assert all(parts)
    for part in parts:
        assert sum(name.startswith("b.scaf") for name in part) in (0, 3)
        assert all(
            (f"a.scaf::Q/{a}" in part) == (f"a.scaf::Q/{b}" in part) for a, b in needs.items()
        )
    assert shards(project, count, timings=timings, paths=("b.scaf", "a.scaf"), shuffle=3) == parts


def test_shards_are_even_in_tests_or_given_timings_in_seconds(project):
    project.write("a.scaf", numbered(10))
    assert sorted(map(len, shards(project, 3))) == [3, 3, 4]
    project.write(
        "t.json", json.dumps({f"sqlite:a.scaf::Q/{i}": 9 if i == 4 else 1 for i in range(9)})
    )
    assert shards(project, 2, timings="t.json")[0] == {"a.scaf::Q/4"}
    project.write("t.json", '{"a": "slow"}')
    assert "not timings" in project.errors(timings="t.json")[0].message


@pytest.fixture
def outputs(project):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", f"setup `SELECT 1`\nteardown `nonsense`\n{MIXED}")
    for number, command in enumerate(["test", "submit", "test", "submit"], 1):
        project.write(
            f"{number}.json", project.cli(command, "--shard", f"{number}/4", "--format", "json").out
        )
    return [f"{number}.json" for number in range(1, 5)]


def test_merged_shards_are_stored_as_the_run_that_they_add_up_to(project, outputs):
    def ends(done):
        return done.code, sorted(
            (e["id"], e["action"]) for e in done.events if "elapsed" in e and "id" in e
        )

    whole, merged = (
        project.cli("test", "--format", "json"),
        project.cli("merge", *outputs, "--format", "json"),
    )
    assert ends(merged) == ends(whole)
    stored = project.cli("runs", "--format", "json").json[0]
    assert stored.items() >= {"source": "merge", "total": 3, "failed": 1, "setup_errors": 1}.items()
    assert project.cli("show", "--format", "json").out == merged.out
    project.write("t.json", project.cli("timings").out)
    assert len(json.loads((project.root / "t.json").read_text())) == 2
    assert project.cli("plan", "--shard", "1/2", "--timings", "t.json").code == 0


def test_a_merge_refuses_anything_that_could_hide_a_failure(project, outputs):
    lines = (project.root / "2.json").read_text().splitlines(keepends=True)
    project.write("cut.json", "".join(lines[:-1]))
    project.write("thinned.json", "".join(line for line in lines if '"action":"fail"' not in line))
    project.write("typed.json", "".join(lines).replace('"line":', '"message":[],"line":'))
    project.write(
        "other.json", project.cli("test", "--shard", "2/4", "--run", "r", "--format", "json").out
    )
    for second, said in [
        ([], "shard 2/4 is missing"),
        (["1.json"], "both shard 1"),
        (["cut.json"], "stops before its summary"),
        (["thinned.json"], "disagrees"),
        (["other.json"], "different plans"),
        (["typed.json"], "typed.json:1:1"),
        (["s.scaf"], "s.scaf:1:1"),
        (["absent.json"], "cannot read"),
    ]:
        done = project.cli("merge", outputs[0], *second, *outputs[2:])
        assert (done.code, said in done.err) == (2, True), done
