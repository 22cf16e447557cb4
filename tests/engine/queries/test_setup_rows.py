import pytest

TABLE = """`CREATE TABLE pots (id uuid DEFAULT gen_random_uuid(), name text UNIQUE, owner uuid)`
  on sqlite `CREATE TABLE pots (id text DEFAULT (hex(randomblob(8))), name text UNIQUE, owner text)`"""
QUERIES = """
query Add `INSERT INTO pots (name) VALUES ($name) RETURNING id, name`
query Get `SELECT id, name, owner FROM pots WHERE id = $id`
query Rename `UPDATE pots SET name = $name WHERE id = $id`
"""
ISOLATED = [
    ("sqlite", "savepoint"),
    ("sqlite", "reset"),
    ("postgres", "savepoint"),
    ("postgres", "per-test"),
    ("duckdb", "per-test"),
]


@pytest.mark.parametrize(("dialect", "strategy"), ISOLATED)
def test_a_setups_row_is_a_value_anywhere_in_its_block(project, dialect, strategy):
    project.write("lib.scaf", f'{QUERIES} setup {{ {TABLE}  fern = Add($name: "fern") }}')
    project.run(
        f"""import "./lib"
        {QUERIES}
        setup {{ lib  load pots [{{name: "child", owner: fern.id}}] }}
        teardown Rename($id: fern.id, $name: fern.name + "!")
        Rename {{
          test "pass: a write, after which the setup may run again" {{ $id: fern.id  $name: "x"  affected 1 }}
          test "pass: in an assert" {{
            $id: fern.id  $name: "y"
            assert Get($id: fern.id) {{ name == $name && id == fern.id && $id == id }}
            assert `SELECT owner FROM pots WHERE name = 'child'` rows [{{owner: fern.id}}]
          }}
        }}
        Get {{
          group "shadowed" {{
            setup {{ lib.Add($name: "other")  fern = Add($name: "inner") }}
            test "pass: the inner one" {{ $id: fern.id  name: "inner" }}
          }}
          test "pass: the outer one again" {{ $id: fern.id  name: "fern"  id: fern.id }}
          test "fail: another's id" {{ setup own = Add($name: "own")  $id: own.id  id: fern.id }}
          test "pass" {{ cases {{
            | $id     | name      |
            | fern.id | fern.name |
          }} }}
          test "error: no such column" {{ $id: fern.idd  rows [] }}
          test "error: no row" {{ setup none = `SELECT 1 AS n WHERE 1 = 0`  $id: fern.id  name: any }}
          test "error: a column of that name" {{
            setup name = Add($name: "n")  $id: name.id  assert {{ name != null }}
          }}
        }}""",
        dialect=dialect,
        strategy=strategy,
    ).assert_as_named()


def test_a_row_is_read_anew_when_a_shared_transaction_is_replayed(project):
    project.run(
        f"""{QUERIES}
        setup {{ {TABLE}  fern = Add($name: "fern") }}
        Rename {{ test "pass: renames" {{ $id: fern.id  $name: "moss"  affected 1 }} }}
        Add {{ test "error: ends the transaction" {{ $name: "moss"  name: any }} }}
        Get {{ test "pass: still there" {{ $id: fern.id  name: "moss" }} }}""",
        dialect="duckdb",
        strategy="shared",
    ).assert_as_named()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('Get { test "t" { $id: fern.id  rows [] } }', "keeps a row named 'fern'"),
        (
            'Get { group "g" { setup a = Add($name: "") }  test "t" { $id: 1  id: a.id } }',
            "named 'a'",
        ),
        ('setup { Get($id: a.id)  a = Add($name: "") }', "'a' is not a value"),
        ('setup rows = Add($name: "")', "has a meaning of its own"),
        ('Get { test "t" { $id: [any]  rows [] } }', "cannot be sent"),
        ("setup load pots [{name: any}]", "cannot be sent"),
        ('Get { test "t" { $id: 1  affected 1.5 } }', "whole number"),
        ('Get { test "t" { $id: 1  affected 1  fails with "1" } }', "no result to check"),
        ('Get { test "t" { $id: 1  assert { now() > date("May") } } }', "date cannot read"),
        ('@role("a") Get { test "t" { $id: 1  rows [] } }', "does not work on sqlite"),
    ],
)
def test_load_errors(project, body, words):
    (error,) = project.errors(QUERIES + body)
    assert words in error.message


def test_now_in_an_argument_is_read_when_it_is_sent(project):
    suite = """query Echo `SELECT $at AS at`
        setup { start = Echo($at: now())  again = Echo($at: now()) }
        Echo { test "pass" { $at: again.at  assert { date(at) > date(start.at) } } }"""
    project.run(suite).assert_as_named()


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_any_is_every_value_but_null(project, dialect):
    project.run(
        """query Q `SELECT 1 AS a, '{"k": [5]}' AS doc UNION ALL SELECT NULL, '{}'`
             on postgres `SELECT 1 AS a, '{"k": [5]}'::jsonb AS doc UNION ALL SELECT NULL, '{}'`
        Q {
          test "pass: a column, and a path" { a: any  doc.k: [any] }
          test "pass: rows are paired around it" { rows [{a: null}, {a: any}] }
          test "fail: null" { rows [{a: any}, {a: any}] }
          test "fail: an absent key" { rows [{doc.k: any}, {doc.k: any}] }
          test "fail: no such column" { b: any }
          test "fail: a list has a length" { doc.k: [any, any] }
        }""",
        dialect=dialect,
    ).assert_as_named()


def test_update_keeps_stand_ins_and_fills_asserts_and_affected(project):
    head = f'{QUERIES}\nsetup {{ {TABLE}  fern = Add($name: "fern") }}\n'
    before = """
        Rename { test "a" { $id: fern.id  $name: "x"  affected 7
          assert Get($id: fern.id) rows [{id: fern.id, name: "?"}] } }
        Rename { test "b" { $id: fern.id  $name: "x"  rows [] } }
        Get { test "c" { $id: fern.id  name: fern.id } }
        query Doc `SELECT '{"a": {"b": 1, "c": 2}}' AS doc`
        Doc { test "d" { doc.a: {b: any, c: 0} } }
    """
    path = project.write("s.scaf", (head + before).encode())
    done = project.cli("test", "--update")
    after = before.replace("7", "1").replace('"?"', '"x"').replace("c: 0", "c: 2")
    assert (done.code, path.read_text()) == (1, head + after)
    assert "write `affected`" in done.err.partition("not updated: Rename/b")[2]
    assert "a setup's value is not rewritten" in done.err


def test_a_baseline_holds_across_generated_values_and_sees_a_changed_count(project):
    suite = f"""{QUERIES}
        setup {{ {TABLE}  fern = Add($name: "fern") }}
        Add {{ test "a" {{ $name: "x"  id: any }} }}
        Get {{ test "b" {{ $id: fern.id  rows [{{id: fern.id}}] }} }}
        Rename {{ test "c" {{ $id: fern.id  $name: "x"  affected 1 }} }}"""
    project.write("s.scaf", suite)
    assert project.cli("baseline", "capture").code == 0
    assert "3 same, 0 changed" in project.cli("baseline", "compare").out
    project.write("s.scaf", suite.replace("$name WHERE id =", "$name WHERE id <>"))
    assert "2 same, 1 changed" in project.cli("baseline", "compare").out
