"""Setups are built once, and no verdict can tell."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.engine.databases import provisioner
from scheduler.engine.queries.executor import StepExecutor
from scheduler.events import VERDICTS
from tests.support.suites import padding, twice

KEYS = {
    "sqlite": "integer PRIMARY KEY AUTOINCREMENT",
    "postgres": "serial PRIMARY KEY",
    "mysql": "integer PRIMARY KEY AUTO_INCREMENT",
    "duckdb": "integer PRIMARY KEY DEFAULT nextval('ids')",
}
STEPS = {
    "any": [
        "`INSERT INTO t (v) VALUES (1)`",
        "`INSERT INTO t (v) VALUES (2), (3)`",
        "`DELETE FROM t WHERE v = 1`",
        "load t [{v: 4}]",
        "kept = `INSERT INTO t (v) VALUES (5) RETURNING id` Add($v: kept.id)",
        "`CREATE TEMPORARY TABLE notes (n integer)`",
        "`nonsense`",
    ],
    "sqlite": [
        "`INSERT INTO t (v) VALUES (last_insert_rowid())`",
        "`PRAGMA recursive_triggers = 1`",
    ],
    "mysql": [
        "`INSERT INTO t (v) VALUES (LAST_INSERT_ID())`",
        "`SET @tenant = 'a'`",
        "`CREATE TABLE IF NOT EXISTS more (n integer)`",
    ],
    "duckdb": ["`INSERT INTO t (v) VALUES (currval('ids'))`", "`SET threads = 1`"],
    "postgres": [
        "`INSERT INTO t (v) VALUES (lastval())`",
        "`SET app.tenant = 'a'`",
        "`SET work_mem = '9MB'`",
        "`ALTER SEQUENCE t_id_seq CACHE 20`",
        "`SELECT pg_advisory_lock(1)`",
    ],
}
SESSION = {
    "sqlite": "SELECT * FROM pragma_recursive_triggers",
    "mysql": "SELECT @tenant AS tenant",
    "duckdb": "SELECT current_setting('threads') = 1 AS is_single",
    "postgres": "SELECT current_setting('app.tenant', true) AS tenant, current_setting('work_mem') AS memory,"
    " (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()) AS locks",
}


@pytest.fixture
def sent(monkeypatch):
    """How often each text has been sent, outside batches."""
    counts = Counter()
    call = StepExecutor.call

    async def counted(self, step, **keywords):
        counts[step.query.text] += 1
        return await call(self, step, **keywords)

    monkeypatch.setattr(StepExecutor, "call", counted)
    return counts


def schema(dialect, name="pad"):
    sequence = "CREATE SEQUENCE ids;" if dialect == "duckdb" else ""
    return f"{padding(name)} {sequence} CREATE TABLE t (id {KEYS[dialect]}, v integer)"


def generated_file(dialect, top, inner, teardown):
    """Its tests expect what cannot be, so that their events tell all that they saw."""
    look = "assert `SELECT id, v FROM t ORDER BY id` rows [{id: -1}]"
    adds = " ".join(f'test "{n}" {{ $v: {n} {look} }}' for n in range(3))
    return f"""query Add `INSERT INTO t (v) VALUES ($v)`
        query Session `{SESSION[dialect]}`
        setup {{ from "schema.sql" {" ".join(top)} }}
        {teardown}
        Add {{ {adds} group "inner" {{ setup {{ {" ".join(inner)} }} {adds} }} }}
        Session {{ test "session" {{ rows [] }} }}"""


def endings(ran):
    ends = [event for event in ran.events if event.action in VERDICTS]
    return {e.id: (e.action, e.message, e.rows, e.blocked_by) for e in ends}


@pytest.mark.parametrize(
    ("dialect", "where", "examples"),
    [
        ("sqlite", "embedded", 20),
        ("duckdb", "embedded", 3),
        ("mysql", "embedded", 3),
        ("postgres", "embedded", 5),
        ("postgres", "user's", 6),
    ],
)
def test_verdicts_are_the_same_with_sharing_on_and_off(project, request, dialect, where, examples):
    target = {"dialect": dialect}
    strategies = ["auto", "auto", "per-test", "reset"]
    if where == "user's":
        target = {"uri": request.getfixturevalue("postgres").new_database().uri}
        strategies = ["auto"]
    steps = st.lists(st.sampled_from(STEPS["any"] + STEPS[dialect]), max_size=2)
    teardowns = st.sampled_from(["", "teardown `DELETE FROM t`", "teardown `nonsense`"])
    project.write("schema.sql", schema(dialect))

    @settings(max_examples=examples)
    @given(
        common=steps,
        files=st.lists(st.tuples(steps, steps, teardowns), min_size=3, max_size=3),
        strategy=st.sampled_from(strategies),
        workers=st.integers(1, 2),
        seed=st.integers(0, 99),
    )
    def check(common, files, strategy, workers, seed):
        for number, (top, *rest) in enumerate(files):
            project.write(f"{number}.scaf", generated_file(dialect, common + top, *rest))
        alone = endings(project.run(reuses_setups=False, strategy=strategy, **target))
        shared = project.run(strategy=strategy, parallel=workers, shuffle=seed, **target)
        assert endings(shared) == alone
        later = endings(project.run(strategy=strategy, paths=("1.scaf",), **target))
        assert later == {name: end for name, end in alone.items() if ":1.scaf:" in name}

    check()


def write_files(project, names, setup, body='test "pass" { n: 1 }'):
    for name in names:
        project.write(
            f"{name}.scaf",
            f"query Q `SELECT count(*) AS n FROM t`\nsetup {{ {setup(name)} }}\nQ {{ {body} }}",
        )


def test_on_a_users_database_each_shared_step_runs_once_and_nothing_stays(project, postgres, sent):
    database = postgres.new_database()
    table = "CREATE TABLE t (v text)"
    others = "CREATE TABLE t (v text, w text)"
    write_files(project, "ace", lambda name: f"`{table}` `INSERT INTO t VALUES ('{name}')`")
    write_files(project, "bd", lambda name: f"`{others}` `INSERT INTO t VALUES ('{name}')`")
    ran = project.run(uri=database.uri)
    ran.assert_as_named()
    assert (sent[table], sent[others]) == (1, 1)
    setups = [e.id for e in ran.events if e.kind == "setup" and e.action == "pass"]
    assert setups == [f"postgres:{name}.scaf::#setup" for name in "acebd"]
    assert database.sql("SELECT to_regclass('t')") == [(None,)]


def test_no_file_moves_past_one_that_is_not_isolated(project, postgres):
    write_files(project, "ac", lambda name: "`INSERT INTO t VALUES (1)`")
    project.write(
        "b.scaf", '@strategy("none")\nquery Q `CREATE TABLE t (n int)` Q { test "makes it" { } }'
    )
    ran = project.run(uri=postgres.new_database().uri)
    assert [(e.suite, e.action) for e in ran.tests] == [
        ("a.scaf", "skip"),
        ("b.scaf", "pass"),
        ("c.scaf", "pass"),
    ]


def test_a_cached_sequence_gives_a_file_the_ids_that_it_would_get_alone(project, postgres):
    table = "CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY (CACHE 20), v text); INSERT INTO t DEFAULT VALUES"
    body = 'test "pass" { assert `SELECT max(id) AS id FROM t` { id == 2 } }'
    write_files(
        project, "ab", lambda name: f"`{table}` `INSERT INTO t (v) VALUES ('{name}')`", body
    )
    project.run(uri=postgres.new_database().uri).assert_as_named()


def test_a_deferred_key_may_be_met_by_a_files_own_steps_and_fails_only_the_file_that_breaks_it(
    project,
):
    tables = """`CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE t (p int REFERENCES p DEFERRABLE INITIALLY DEFERRED);
        INSERT INTO t VALUES (1)`"""
    own = {"a": "`INSERT INTO p VALUES (1)`", "b": "", "c": "`INSERT INTO p VALUES (1), (2)`"}
    write_files(project, "abc", lambda name: tables + own[name])
    for dialect in ("sqlite", "postgres"):
        assert [e.action for e in project.run(dialect=dialect).tests] == ["pass", "skip", "pass"]


@pytest.mark.parametrize("size", ["small", "large"])
def test_a_shared_step_that_fails_is_sent_and_explained_once(project, sent, size):
    broken = (
        f"{padding() if size == 'large' else ''}CREATE TABLE t (n int);\nCREATE TABLE t (n int)"
    )
    project.write("schema.sql", broken)
    write_files(
        project, "abcde", lambda name: f"from \"schema.sql\" `INSERT INTO t VALUES ('{name}')`"
    )
    ran = project.run()
    assert sent[broken] == 1
    assert [e.blocked_by for e in ran.tests] == [e.id for e in ran.broken]
    assert ran.summary.setup_errors == 5
    out = project.cli("test").out
    assert out.count("table t already exists") == 1
    assert "the same step fails in 4 more files: b.scaf, c.scaf, d.scaf, ..." in out
    assert "5 tests skipped because of this" in out


def test_plan_shows_what_is_shared(project):
    second = {"a": "`SELECT 2` `SELECT 3`", "b": "`SELECT 9`", "c": "`SELECT 2` `SELECT 4`"}
    write_files(project, "abc", lambda name: f"`SELECT 1` {second[name]}")
    assert project.cli("plan").out.splitlines()[:4] == [
        "shared setup 1: 1 step from a.scaf:2, for 3 files on sqlite",
        "shared setup 2: 1 step from a.scaf:2, for 2 files on sqlite, after shared setup 1",
        "a.scaf on sqlite (savepoint)",
        "  setup  (begins with shared setup 2)",
    ]
    _, inner = project.cli("plan", "--format", "json").json["shared_setups"]
    assert (inner["after"], inner["setups"]) == (
        1,
        ["sqlite:a.scaf::#setup", "sqlite:c.scaf::#setup"],
    )
    assert "  s1 -> s2;\n  s2 -> n0;\n" in project.cli("plan", "--format", "dot").out


@pytest.mark.parametrize("dialect", ["sqlite", "postgres", "duckdb"])
def test_a_later_run_keeps_the_migrations_until_they_change_and_never_what_ages(
    project, sent, dialect
):
    aging = "INSERT INTO t (v) VALUES (CASE WHEN current_date > '2020-01-01' THEN 1 END)"
    write_files(project, "ab", lambda name: f'from "schema.sql" `{aging}`')
    for name in ("kept", "changed"):
        project.write("schema.sql", text := schema(dialect, name))
        for file in "abab":
            project.run(dialect=dialect, paths=(f"{file}.scaf",)).assert_as_named()
        assert sent[text] == 1
    assert sent[aging] == 8


def test_the_clock_has_not_stood_still_since_the_run_that_built_what_is_kept(project, sent):
    project.write("schema.sql", text := schema("postgres", "clock"))
    suite = 'query Q `SELECT now()::text AS at` setup from "schema.sql" Q { test "t" { at: "" } }'
    first, second = (project.run(suite, dialect="postgres")["t"].rows[0]["at"] for _ in range(2))
    assert sent[text] == 1
    assert first < second


@pytest.mark.parametrize(
    ("value", "setting", "is_kept"),
    [("random()", "", False), ("1", "", True), ("random()", "keep_init = true", True)],
)
def test_init_is_applied_again_only_if_it_can_age(project, monkeypatch, value, setting, is_kept):
    applied = []
    migrate = provisioner.migrate
    monkeypatch.setattr(provisioner, "migrate", lambda *given: applied.append(1) or migrate(*given))
    project.write(
        "config.toml",
        f'[schedctl]\ndatabase = "d"\n[databases.d]\ndialect = "sqlite"\ninit = ["i.sql"]\n{setting}',
    )
    project.write("i.sql", f"BEGIN; CREATE TABLE t (n); INSERT INTO t VALUES ({value}); COMMIT;")
    suite = 'query Q `SELECT count(*) AS n FROM t` Q { test "pass" { n: 1 } }'
    first, second, third = (project.run(suite) for _ in range(3))
    third.assert_as_named()
    assert len(applied) == (1 if is_kept else 3)
    assert [len(ran.notes) for ran in (first, second, third)] == [0, 0 if is_kept else 1, 0]
    assert is_kept or "i.sql:1" in second.notes[0]


@pytest.mark.parametrize(
    ("dialect", "strategy"),
    [
        ("duckdb", "auto"),
        ("duckdb", "reset"),
        ("postgres", "per-test"),
        ("postgres", "reset"),
        ("sqlite", "reset"),
    ],
)
def test_without_savepoints_tests_that_write_do_not_replay_the_setup(
    project, sent, dialect, strategy
):
    text = f"{schema(dialect, 'once')}; INSERT INTO t (v) VALUES (0)"
    check = "id: 2 assert `SELECT count(*) AS n FROM t` { n == 2 }"
    suite = f"""query Q `INSERT INTO t (v) VALUES (1) RETURNING id`
        setup `{text}`
        Q {{ {twice("a", check)} {twice("b", check)} }}"""
    project.run(suite, dialect=dialect, strategy=strategy).assert_as_named()
    assert sent[text] == 1


def test_under_reset_a_test_that_could_tell_still_commits(project):
    later = "assert `SELECT at < now() AS is_past FROM t` { is_past }"
    project.run(
        f"""query Q `INSERT INTO t DEFAULT VALUES`
        setup `CREATE TABLE t (at timestamptz DEFAULT now())`
        Q {{ {twice("time passes", later)} }}""",
        dialect="postgres",
        strategy="reset",
    ).assert_as_named()


def test_a_value_added_to_an_enum_of_the_migrations_can_be_used_as_when_alone(project):
    project.write("schema.sql", f"{padding('enum')} CREATE TYPE e AS ENUM ('a')")
    suite = """query Q `SELECT 'b'::e::text AS e`
        setup { from "schema.sql" `ALTER TYPE e ADD VALUE 'b'` } Q { test "pass" { e: "b" } }"""
    project.run(suite, dialect="postgres", strategy="per-test").assert_as_named()


def test_an_unused_duckdb_sequence_has_no_currval_whatever_ran_before(project):
    project.run(
        f"""query Draw `SELECT nextval('ids') AS id`  query Last `SELECT currval('ids') AS id`
        setup `{schema("duckdb", "unused")}`
        Draw {{ {twice("draws", "id: 1")} }}
        Last {{ test "pass" {{ fails matching "not yet defined" }} }}""",
        dialect="duckdb",
    ).assert_as_named()


FAMILY = """CREATE TABLE parent (id int PRIMARY KEY, n int); CREATE TABLE child (p int REFERENCES parent (id))`
    `INSERT INTO parent VALUES (1, 1), (2, 1); INSERT INTO child VALUES (1)"""


@pytest.mark.parametrize("strategy", ["auto", "reset"])
@pytest.mark.parametrize(
    "statements",
    [
        "DELETE FROM child; DELETE FROM parent",
        "UPDATE parent SET n = 2 WHERE id = 2; CREATE INDEX i ON parent (n)",
        "DELETE FROM parent WHERE id = 2; CREATE UNIQUE INDEX i ON parent (n)",
        "CREATE UNIQUE INDEX i ON parent (n)",
        "SELECT rowid FROM parent",
    ],
)
def test_duckdb_cannot_tell_that_a_setup_was_committed(project, strategy, statements):
    tests = " ".join(f'test "{n}" {{ affected 9 }}' for n in range(2))
    suite = f"query Q `{statements}` setup {{ `{padding()} {FAMILY}` }} Q {{ {tests} }}"
    alone = project.run(suite, dialect="duckdb", strategy=strategy, reuses_setups=False)
    assert endings(project.run(suite, dialect="duckdb", strategy=strategy)) == endings(alone)


def test_a_file_that_looks_at_statistics_finds_none_of_another_files(project):
    project.write("schema.sql", schema("postgres", "statistics"))
    write_files(
        project, "a", lambda _: 'from "schema.sql" `INSERT INTO t (v) VALUES (1); ANALYZE t`'
    )
    project.write(
        "b.scaf",
        """query Q `SELECT reltuples AS n FROM pg_class WHERE relname = 't'`
        setup from "schema.sql" Q { test "pass" { n: -1 } }""",
    )
    project.run(dialect="postgres").assert_as_named()


@pytest.mark.parametrize("size", ["small", "large"])
def test_shared_steps_count_towards_each_files_timeout(project, size):
    first = (
        f"{padding('slow') if size == 'large' else ''} CREATE TABLE t AS SELECT pg_sleep(0.3)::text"
    )
    write_files(
        project,
        "abc",
        lambda name: f"`{first}`" + (" `SELECT pg_sleep(0.2)`" if name == "c" else ""),
    )
    for name, limit in (("b", "250ms"), ("c", "450ms")):
        project.write(
            f"{name}.scaf", f'@timeout("{limit}")\n{(project.root / f"{name}.scaf").read_text()}'
        )
    ran = project.run(dialect="postgres")
    assert [(e.suite, e.error.type) for e in ran.broken] == [
        ("b.scaf", "timeout"),
        ("c.scaf", "timeout"),
    ]


def test_a_file_that_reads_the_clock_gets_a_transaction_of_its_own(project, postgres, sent):
    table = "CREATE TABLE t AS SELECT now() AS made"
    write_files(project, "ab", lambda _: f"`{table}`")
    recent = 'test "pass" { assert `SELECT made FROM t` { now() - made < duration("1h") } }'
    write_files(project, "c", lambda _: f"`{table}`", recent)
    project.run(uri=postgres.new_database().uri).assert_as_named()
    assert sent[table] == 2


def test_each_warm_run_finds_the_sequences_as_the_kept_schema_left_them(project):
    suite = f"""
    query Add `INSERT INTO t (v) VALUES (0) RETURNING id`
    setup {{ `{schema("postgres")}` `INSERT INTO t (v) VALUES (length(now()::text))` }}
    Add {{ test "pass: first" {{ id: 2 }} test "pass: again" {{ id: 2 }} }}
    """
    for _ in range(3):
        project.run(suite, dialect="postgres").assert_as_named()
