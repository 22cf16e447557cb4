import pytest

ECHO = "query Echo `SELECT $x AS x`\n"


def test_modules_give_setups_teardowns_and_queries(project):
    project.write("lib/base.scaf", "setup `CREATE TABLE t (n integer)`\nteardown `DROP TABLE t`")
    project.write("lib/rows.scaf", "query Add `not for sqlite`")
    project.write(
        "lib/rows.sqlite.scaf",
        """
        import "./base"
        query Add `INSERT INTO t VALUES ($n)`
        query Sum `SELECT sum(n) AS total FROM t`
        setup { base; Add($n: 1) }
        """,
    )
    ran = project.run("""
        import data "./lib/rows"
        import "lib/base.scaf"
        query Double `UPDATE t SET n = n * $by`
        teardown base
        setup { data, data.Add($n: 1 + 1), Double($by: 10) }
        data.Sum {
          test "pass: all of it ran" { total: 30 }
          test "pass: a test's parameters reach its setup" {
            $n: 5
            setup { data.Add($n: $n)  `INSERT INTO t VALUES ($n)` }
            assert { total == 30 + 2 * $n }
          }
        }
        """)
    ran.assert_as_named()
    assert ran.summary.ok


def test_a_glob_of_files_runs_in_natural_order(project):
    project.write("m/1_table.sql", "CREATE TABLE log (step text)")
    for number in (10, 2):
        project.write(f"m/{number}_step.sql", f"INSERT INTO log VALUES ('{number}');")
    project.write("q.sql", "SELECT step FROM log ORDER BY rowid")
    project.run("""
        query Log from "q.sql"
        setup from "m/*.sql"
        Log { test "pass" { rows ordered [{step: "2"}, {step: "10"}] } }
        """).assert_as_named()


def test_cases_become_tests_named_by_number_or_label(project):
    project.write("cases.csv", "Case,$X,x\nseven,7,7\n,007,007\n")
    ran = project.run(f"""{ECHO} Echo {{
        test "n" {{ cases [{{$x: 1, x: 1}}, {{$x: 2, x: 3}}] }}
        test "file" {{ cases from "cases.csv" }}
        }}""")
    assert ran.verdicts == {
        "n[1]": "pass",
        "n[2]": "fail",
        "file[seven]": "pass",
        "file[2]": "pass",
    }


def test_the_nearest_directive_wins_but_tags_add_up(project):
    (suite,) = project.load(f"""@timeout("1s") @tags("a") @parallel
        {ECHO} @timeout("2s") Echo {{
          @tags("b") @parallel(false) @retry(3, delay: "1s", backoff: "linear")
          test "t" {{ $x: 1  x: 1 }}
          @dialects("postgres") test "left out" {{ $x: 1  x: 1 }}
        }}""").suites
    (test,) = suite.ids
    assert (test.directives.timeout, test.directives.tags, test.directives.parallel) == (
        2,
        {"a", "b"},
        False,
    )
    assert test.directives.retry.wait_after(2) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Ecoh { test "t" { } }', "no query named 'Ecoh' did you mean 'Echo'"),
        ('Echo { test "t" { $y: 1 } }', "no value is given for $x"),
        ('Echo { test "t" { $x: 1  assert { $z } } }', "no value is given for $z"),
        ('Echo { test "t" { $x: 1  assert Echo() { true } } }', "Echo needs $x"),
        ("setup Echo($x: name)", "'name' is not a value"),
        ("setup `SELECT $x`", "no value is given for $x"),
        ("setup nowhere", "no module named 'nowhere'"),
        ('import "./nowhere"', "no module at './nowhere'"),
        ('import "./suite"', "import each other: suite.scaf -> suite.scaf"),
        ('setup from "*.sql"', "no file matches"),
        ("query Echo `SELECT 1`", "'Echo' is repeated"),
        ("query Nil `-- only a comment`\nNil { }", "'Nil' is empty"),
        ('Echo { group "a" { } test "a" { $x: 1 } }', "'a' is repeated"),
        ('Echo { test "a" { $x: 1 } } Echo { test "a" { $x: 1 } }', "'a' is repeated"),
        ('Echo { test "t" { cases [] } }', "have no rows"),
        ('Echo { test "t" { $x: 1  cases [{$x: 2}] } }', "both in the test and in its cases"),
        (
            'Echo { test "t" { cases [{case: "a", $x: 1}, {case: "a", $x: 2}] } }',
            "'t[a]' is repeated",
        ),
        ('Echo { test "t" { $x: 1  x: 1  fails with "1" } }', "no result to check"),
        ("@paralel Echo { }", "did you mean 'parallel'"),
        ("@timeout(2) Echo { }", '@timeout("2s")'),
        ("@retry(11) Echo { }", "1 to 10 attempts"),
        ("@tolerance(-1) Echo { }", "@tolerance(0.001)"),
        ('@strategy("none") Echo { }', "for a whole file"),
        ('@dialects("postgress") Echo { }', "did you mean 'postgres'"),
        ('Echo { @needs("Echo/b") test "a" { $x: 1 } }', "no test or block at 'Echo/b'"),
        ('Echo { @needs("Echo") test "a" { $x: 1 } }', "need each other: Echo/a -> Echo/a"),
    ],
)
def test_load_errors(project, text, message):
    (error,) = project.errors(ECHO + text)
    assert message in f"{error.message} {error.hint}"
    assert (error.file, error.line) == ("suite.scaf", 2)


def test_a_cycle_of_needs_is_shown_in_order(project):
    tests = [f'@needs("Echo/{b}") test "{a}" {{ $x: 1  x: 1 }}' for a, b in ("ab", "bc", "ca")]
    (error,) = project.errors(f"{ECHO} Echo {{ {' '.join(tests)} }}")
    assert "a -> Echo/b" in error.message
    assert "b -> Echo/c" in error.message


def test_warnings_do_not_stop_a_load(project):
    project.write("spare.scaf", "")
    loaded = project.load(f'import "./spare"\n{ECHO}Echo {{ test "t" {{\n$x: 1\n$y: 2 }} }}')
    assert [(w.line, w.message) for w in loaded.warnings] == [
        (1, "the import 'spare' is not used"),
        (3, "this test checks nothing but that its query runs"),
        (5, "the parameter $y is not used"),
    ]


@pytest.mark.parametrize(
    ("limit", "value"), [("suite_bytes", 20), ("tests", 1), ("nesting", 1), ("rows", 1)]
)
def test_limits_are_refused_by_name(project, limit, value):
    project.write("rows.csv", "$x,x\n1,1\n2,2\n")
    suite = ECHO + 'Echo { group "g" { test "t" { cases from "rows.csv" } } }'
    assert len(project.load(suite).suites[0].ids) == 2
    project.write("config.toml", f"[schedctl]\n[limits]\n{limit} = {value}")
    assert f"`{limit}` under [limits]" in project.errors(suite)[0].hint
