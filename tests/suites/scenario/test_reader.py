"""Scenarios, on each SQL database."""

import json
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.errors import LoadError
from scheduler.spans import Source
from scheduler.text.yaml import read_document
from tests.support.project import ROOT

PERIODS = [
    {"identifier": "m1", "level": "month", "start_date": "2026-01-01", "end_date": "2026-01-31"},
    {"identifier": "m2", "level": "month", "start_date": "2026-02-01", "end_date": "2026-02-28"},
]
ROWS = [
    {"id": 1, "kind": "a", "n": 10},
    {"id": 2, "kind": "a", "n": 20},
    {"id": 3, "kind": "b", "n": 5},
]


def table(name, mode=None, **types):
    columns = [
        {"name": column, "type": kind, "nullable": column != "id"} for column, kind in types.items()
    ]
    return {"name": name, "temporal_mode": mode, "columns": columns}


def scenario(
    operations, expected, *, rows=ROWS, main=None, lookups=(), data=None, trace=None, **config
):
    """JSON is YAML. Operations are (type, parameters), numbered from 1."""
    main = main or table("t", "period", id="integer", kind="string", n="decimal")
    return {
        "name": "s",
        "periods": PERIODS,
        "input": {
            "dataset": {"main_table": main, "lookups": lookups},
            "data": {main["name"]: {"rows": rows}, **(data or {})},
        },
        "project": {
            "selectors": {"A": "kind = 'a' OR id = 0"},
            "operations": [
                {"order": i, "type": kind, "parameters": p}
                for i, (kind, p) in enumerate(operations, 1)
            ],
        },
        "expected_output": {"data": {"rows": expected}},
        "expected_trace": [
            dict(
                zip(
                    ("operation_order", "change_type", "row_match", "expected_diff"),
                    e,
                    strict=False,
                )
            )
            for e in trace or ()
        ],
        "config": {"validate_traceability": trace is not None, **config},
    }


def assign(selector=None, **expressions):
    return "update", {
        "selector": selector,
        "assignments": [{"column": c, "expression": e} for c, e in expressions.items()],
    }


def ids(*numbers):
    return [{"id": number} for number in numbers]


@pytest.fixture(params=["sqlite", "postgres", "duckdb"])
def run(request, project):
    def run(*arguments, **keywords):
        project.write("s.scenario.yaml", json.dumps(scenario(*arguments, **keywords), indent=1))
        return project.run(dialect=request.param)["s"]

    return run


def assert_passes(event):
    assert event.action == "pass", event


def test_update_selects_once_assigns_in_order_and_may_add_a_column(run):
    operations = [
        assign("{{A}} AND n < 15", n="n / 4 -- not integer division", kind="NULL", twice="n * 2")
    ]
    expected = [
        {"id": 1, "kind": None, "n": 2.5, "twice": 5},
        {"id": 2, "n": 20, "twice": None},
        {"id": 3},
    ]
    assert_passes(
        run(
            operations,
            expected,
            trace=[(1, "updated", {"id": 1}, {"twice": {"old": None, "new": 5}})],
        )
    )


def test_a_deleted_row_takes_no_further_part(run):
    operations = [
        ("delete", {"selector": "id = 1"}),
        assign(n="n + 1"),
        ("sql", {"query": "UPDATE t SET n = n + (SELECT count(*) FROM t)"}),
        ("aggregate", {"group_by": [], "aggregations": [{"column": "n", "expression": "sum(n)"}]}),
        assign("id = 2", kind="'z'"),
        ("output", {"include_deleted": True}),
    ]
    expected = [
        {"id": 1, "n": 10, "_deleted": True},
        {"id": 2, "n": 23},
        {"id": 3, "n": 8},
        {"id": None, "n": 31},
    ]
    assert_passes(run(operations, expected, validate_metadata=True, order_sensitive=True))


def test_rows_take_part_by_period_and_are_summed_by_it(run):
    rows = [
        {"id": 1, "n": 1},
        {"id": 2, "n": 2, "_period": "m2"},
        {"id": 3, "n": 4, "_period": "m3"},
    ]
    total = (
        "aggregate",
        {"group_by": ["kind"], "aggregations": [{"column": "total", "expression": "sum(n)"}]},
    )
    output = ("output", {"selector": "total IS NOT NULL", "columns": ["total", "_period"]})
    assert_passes(
        run(
            [total, output],
            [{"total": 1, "_period": "m1"}, {"total": 2, "_period": "m2"}],
            rows=rows,
        )
    )


@pytest.mark.parametrize(
    ("mode", "rates"),
    [
        ("period", [{"_period": "m1"}, {"_period": "m2"}, {"_period": "m3"}]),
        (
            "bitemporal",
            [
                {"_period_from": "2025-01-01", "_period_to": "2026-02-01"},
                {"_period_from": "2026-02-01"},
                {"_period_from": "2026-02-02"},
            ],
        ),
    ],
)
def test_a_lookup_is_left_joined_for_each_rows_own_period(run, mode, rates):
    join = [{"source_column": "kind", "target_column": "code"}]
    lookups = [
        {
            "alias": "fx",
            "target": table("rates", mode, code="string", rate="decimal"),
            "join_conditions": join,
        }
    ]
    data = {
        "rates": {"rows": [{"code": "a", "rate": i, **when} for i, when in enumerate(rates, 2)]}
    }
    rows = [ROWS[0], ROWS[1] | {"_period": "m2"}, ROWS[2]]
    expected = [{"id": 1, "n": 20}, {"id": 2, "n": 60}, {"id": 3, "n": None}]
    assert_passes(run([assign(n="n * fx.rate")], expected, rows=rows, lookups=lookups, data=data))


def test_a_lookup_that_matches_twice_neither_picks_a_value_nor_multiplies_rows(run):
    join = [{"source_column": "kind", "target_column": "kind"}]
    twice = {
        "lookups": [{"target": table("l", kind="string", v="integer"), "join_conditions": join}],
        "data": {"l": {"rows": [{"kind": "a", "v": 1}, {"kind": "a", "v": 2}]}},
    }
    event = run([assign(n="v")], [], **twice)
    assert event.error.type == "execution_error"
    # DuckDB refuses the second value in its own words.
    assert (
        "a lookup gives a row two values" in event.message or "More than one row" in event.message
    )
    count = (
        "aggregate",
        {"group_by": [], "aggregations": [{"column": "id", "expression": "100 + count(*)"}]},
    )
    assert_passes(
        run([count, ("output", {"selector": "v > 0 OR id > 99"})], ids(1, 2, 103), **twice)
    )


def test_append_and_sql_create_rows_with_system_columns_and_are_traced(run, project):
    project.write("more.csv", "ID;Note\n8;x\n9;y\n")
    project.write(
        "own.sql",
        "INSERT INTO t (id, n) VALUES (20, 1), (20, 1);\nDELETE FROM t WHERE id = 2;\nUPDATE t SET n = 5",
    )
    operations = [
        ("append", {"source": "more", "source_selector": "id > 8"}),
        ("sql", {"file": "own.sql"}),
    ]
    trace = [
        (1, "created", {"id": 9, "note": "y"}),
        *[(2, "created", {"id": 20})] * 2,
        (2, "deleted", {"id": 2}),
    ]
    trace += [(2, "updated", {"n": 10}, {"n": 5}), (2, "updated", {"id": 9})]
    sources = [{"id": i, "_source_table": "more" if i == 9 else "t"} for i in (1, 3, 9, 20, 20)]
    more = {
        "lookups": [{"target": table("more", id="integer", note="string")}],
        "data": {"more": {"file": "more.csv"}},
    }
    assert_passes(
        run(operations, sources, trace=trace, validate_metadata=True, order_sensitive=True, **more)
    )
    rows = run(operations, [{"_row_id": "x"}], validate_metadata=True, **more).rows
    assert (
        [uuid.UUID(row["_row_id"]).version for row in rows]
        == [7] * len({row["_row_id"] for row in rows})
        == [7] * 5
    )


def test_the_three_kinds_of_trace_mismatch(run):
    trace = [
        (1, "updated", {"id": 1}, {"n": 12}),
        (1, "updated", {"id": 3}),
        (1, "updated", {"idd": None}),
    ]
    event = run([assign("{{A}}", n="n + 1")], ids(1, 2, 3), trace=trace)
    assert [m.kind for m in event.mismatches] == [
        "diff_mismatch",
        "missing_event",
        "missing_event",
        "extra_event",
    ]
    assert event.mismatches[0].actual["diff"] == {"n": {"old": 10, "new": 11}}
    unchanged = run(
        [assign("id = 1", n="11")], ids(1, 2, 3), trace=[(1, "updated", {"id": 1}, {"kind": "a"})]
    )
    assert [m.kind for m in unchanged.mismatches] == ["diff_mismatch"]


def test_an_outputs_rows_are_events_only_if_an_assertion_names_it(run):
    output = [("output", {"query": "SELECT id FROM t WHERE {{A}} ORDER BY id DESC;"})]
    assert_passes(run(output, ids(2, 1), trace=[], order_sensitive=True))
    assert [
        m.kind for m in run(output, ids(2, 1), trace=[(1, "created", {"id": 1})]).mismatches
    ] == ["extra_event"]


def test_match_modes_order_metadata_and_tolerance(run):
    assert run([], ids(1, 2)).action == "fail"
    assert_passes(run([], ids(3, 1), match_mode="subset"))
    assert run([], ids(3, 1), match_mode="subset", order_sensitive=True).action == "fail"
    wrong = [{"id": 1, "_source_table": "other"}]
    assert_passes(run([], wrong, match_mode="subset"))
    assert run([], wrong, match_mode="subset", validate_metadata=True).action == "fail"
    assert_passes(run([], [{"n": 10.00000000001}], match_mode="subset"))
    assert run([], [{"n": 10.000000001}], match_mode="subset").action == "fail"


def test_names_are_quoted_and_every_type_makes_the_round_trip(run):
    types = {
        "order": "date",
        'a"; b': "string",
        "At": "timestamp",
        "on": "boolean",
        "id": "integer",
    }
    row = {
        "order": "2026-01-02",
        'a"; b': "'); --",
        "At": "2026-01-02T05:00:00+02:00",
        "on": True,
        "id": 2**62 + 1,
    }
    change = ("update", {"assignments": [{"column": "order", "expression": "'2026-03-04'"}]})
    expected = row | {"order": "2026-03-04", "At": "2026-01-02T03:00Z"}
    assert_passes(run([change], [expected], rows=[row], main=table('my "table"; --', **types)))


def test_a_failing_operation_is_an_execution_error_at_its_line(run, project):
    for operation, said in [
        (assign(n="nonsense"), "nonsense"),
        (assign(id="NULL"), "not nullable in t"),
    ]:
        event = run([("delete", {"selector": "FALSE"}), operation], [])
        assert (event.error.type, said in event.message) == ("execution_error", True)
        assert event.message.startswith("operation 2 (update) failed")
        lines = (project.root / "s.scenario.yaml").read_text().splitlines()
        assert lines[int(event.location.partition(":")[2])].strip() == '"order": 2,'


def test_a_table_of_the_users_with_the_same_name_is_left_alone(project, postgres):
    database = postgres.new_database("CREATE TABLE t AS SELECT 7 AS id")
    project.write(
        "s.scenario.yaml",
        json.dumps(scenario([assign(extra="1"), ("sql", {"query": "DELETE FROM t"})], [])),
    )
    for strategy in ("savepoint", "reset", "none"):
        assert_passes(project.run(uri=database.uri, strategy=strategy)["s"])
    assert database.sql("SELECT * FROM t") == [(7,)]


def test_a_failure_saves_rows_that_pass_when_pasted_in(project):
    rows = [{"id": i, "kind": "NO: \u0085é", "n": i / 8} for i in range(15)]
    text = json.dumps(
        {k: v for k, v in scenario([], [], rows=rows).items() if k != "expected_output"}
    )
    head = "".join(f"{key}: {json.dumps(value)}\n" for key, value in json.loads(text).items())
    project.write("s.scenario.yaml", f"{head}expected_output: {{data: {{rows: []}}}}")
    (saved,) = [
        line.split()[1]
        for line in project.cli("test").out.splitlines()
        if line.startswith("  saved")
    ]
    pasted = "".join(f"  {line}\n" for line in (project.root / saved).read_text().splitlines())
    project.write("s.scenario.yaml", f"{head}expected_output:\n{pasted}")
    assert project.cli("test", "--changed").code == 0
    assert not (project.root / saved).exists()
    assert project.cli("test", "--changed").code == 4, "new row ids and times are not a change"


def test_a_referenced_project_warns_of_drift(project):
    project.write("projects.yaml", "- {id: p1, version: 3, operations: [{order: 1, type: delete}]}")
    for version, warnings in [(3, 0), (2, 1)]:
        project.write(
            "s.scenario.yaml",
            json.dumps(scenario([], []) | {"project": {"id": "p1", "version": version}}),
        )
        assert ["drift" in w.message for w in project.load().warnings] == [True] * warnings
        assert_passes(project.run()["s"])


SAMPLE = (ROOT / "plans/finance/month_end.scenario.yaml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "kind", "said"),
    [
        ("name: March", "name: [March", "parse_error", "not valid YAML"),
        ("config:", "name: again\nconfig:", "parse_error", "'name' is repeated"),
        ("rates.csv", "rate.csv", "file_not_found", "did you mean 'rates.csv'"),
        ("project:\n", "project: {id: p9}\nnotes:\n", "project_not_found", "no project 'p9'"),
        (
            "end_date: 2026-03-31",
            "end_date: 2026-02-01",
            "schema_validation_error",
            "ends before it starts",
        ),
        ("type: boolean", "type: bool", "schema_validation_error", "did you mean 'boolean'"),
        ("amount: 1000,", "amount: lots,", "schema_validation_error", "must be of type decimal"),
        ("voided: true", "voided: yes", "schema_validation_error", "must be of type boolean"),
        (
            "{entry: P4, account: travel, currency",
            "{entry: P4, currency",
            "schema_validation_error",
            "not nullable",
        ),
        ("amount: 80,", "amuont: 80,", "schema_validation_error", "did you mean 'amount'"),
        (
            "file: rates.csv",
            "file: rates.csv\n      rows: []",
            "schema_validation_error",
            "either rows or a file",
        ),
        ("    fx:\n", "    fz:\n", "schema_validation_error", "has no rates"),
        ("order: 4\n", "order: 3\n", "schema_validation_error", "two operations"),
        ("{{FOREIGN}}", "{{FORIEGN}}", "schema_validation_error", "did you mean 'FOREIGN'"),
        (
            "selector: voided",
            "selector: voided); COMMIT; (1",
            "schema_validation_error",
            "one piece of SQL",
        ),
        ("source_selector:", "selector:", "schema_validation_error", "unknown key"),
        (
            "order_sensitive",
            "order_sensitve",
            "schema_validation_error",
            "did you mean 'order_sensitive'",
        ),
        ("config:", "confg:", "schema_validation_error", "did you mean 'config'"),
        (
            "expected_trace:",
            "expected_traces:",
            "schema_validation_error",
            "did you mean 'expected_trace'",
        ),
    ],
)
def test_load_errors_have_a_type_and_a_place(project, old, new, kind, said):
    project.write("rates.csv", (ROOT / "plans/finance/rates.csv").read_text())
    assert old in SAMPLE
    project.write("s.scenario.yaml", SAMPLE.replace(old, new, 1))
    (error,) = project.errors()
    assert (error.type, error.file) == (kind, "s.scenario.yaml")
    assert said in f"{error.message} {error.hint}"


def test_scenarios_are_found_by_name_or_content_and_only_run_on_sql(project):
    text = json.dumps(scenario([], ids(1, 2, 3)) | {"owner": "finance"})
    for name in ("a.scenario.yaml", "b.yaml"):
        project.write(name, text)
    project.write("projects.yaml", "[]")

    def found(**options):
        return [suite.suite.name for suite in project.load(**options).suites]

    assert (found(), found(paths=("*.yaml",)), found(dialect="neo4j")) == (
        ["a.scenario.yaml"],
        ["a.scenario.yaml", "b.yaml"],
        [],
    )
    assert "not a suite" in project.errors(paths=("projects.yaml",))[0].message
    assert [warning.message for warning in project.load().warnings] == ["unknown key 'owner'"]


def test_yaml_is_read_by_the_rules_of_version_1_2():
    text = "base: &b {on: NO, t: 22:22}\nrow: {<<: *b, d: 2026-01-01, n: 010, x: 0.10, q: '1', s: !!str 1, e: ~}"
    row = read_document(Source("y", text), 100).plain()["row"]
    assert {key: str(value) for key, value in row.items()} == {
        "on": "NO", "t": "22:22", "d": "2026-01-01", "n": "10", "x": "0.10", "q": "1", "s": "1", "e": "None",
    }  # fmt: skip
    assert (row["q"], row["s"]) == ("1", "1")


@pytest.mark.parametrize(
    "text",
    [
        "a: &a [*a]",
        "[" * 2000,
        "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
        "a: 1\n---\nb: 2",
        "\x01",
    ],
    ids=range(5),
)
def test_yaml_without_end_is_refused(text):
    with pytest.raises(LoadError):
        read_document(Source("y", text), 100)


@settings(max_examples=120)
@given(st.data())
def test_a_damaged_scenario_loads_or_has_located_errors(project, data):
    project.write("rates.csv", (ROOT / "plans/finance/rates.csv").read_text())
    words = SAMPLE.split(" ")
    place = data.draw(st.sampled_from([i for i, word in enumerate(words) if word]))
    ending = words[place][len(words[place].rstrip(",}\n")) :]
    words[place] = (
        data.draw(
            st.sampled_from(["", "~", "[]", "{}", "[1]", "{a: b}", "7", "''", "x:", "true", "$x"])
        )
        + ending
    )
    project.write("s.scenario.yaml", " ".join(words))
    try:
        assert project.load().suites
    except LoadError as error:
        assert all(
            p.file and p.line >= 1 and p.hint and (p.type or p.warning) for p in error.problems
        )
