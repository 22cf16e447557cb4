import pytest

FILES = {
    "suite.scaf": """
        import "./lib"
        query Q from "q.sql"
        query Other `SELECT 2 AS n`
        Q {
          group "g" {
            setup { lib  load t from "t.csv" }
            teardown `SELECT 'bye'`
            test "a" { $x: 1  n: 1 }
            test "b" { $x: 2  $y: 5  assert Other() { n < $y } }
          }
          @needs("Q/g/a") test "c" { $x: 3  rows [{n: 3}] }
        }
        Other { test "d" { n: 2 } }
        """,
    "lib.scaf": "setup `CREATE TABLE t (n integer)`",
    "q.sql": "SELECT $x AS n",
    "t.csv": "n\n1\n",
    "config.toml": '[schedctl]\ndatabase = "db"\n[databases.db]\nuri = "postgres://u:old@h/a"\n',
}


def changed(project, name, old, new, **options):
    def prints():
        return {t.path[-1]: p for t, p in project.load(**options).suites[-1].fingerprints.items()}

    for file, text in FILES.items():
        project.write(file, text)
    before = prints()
    assert old in FILES[name]
    project.write(name, FILES[name].replace(old, new))
    return "".join(name for name, digest in prints().items() if digest != before[name])


@pytest.mark.parametrize(
    ("name", "old", "new", "tests"),
    [
        ("suite.scaf", "query Q", "// a comment\n\n   query Q", ""),
        ("suite.scaf", 'test "d"', '@tags("x") test "d"', ""),
        ("q.sql", "SELECT", "-- why\nSELECT", ""),
        ("t.csv", "n\n", "n\n\n", ""),
        ("config.toml", "old", "new", ""),
        ("suite.scaf", "{ n: 2 }", "{ n: 3 }", "d"),
        ("suite.scaf", "{ n: 2 }", '{ n: "2" }', "d"),
        ("suite.scaf", 'test "d"', '@tolerance(1) test "d"', "d"),
        ("suite.scaf", 'test "d"', '@skip test "d"', "d"),
        ("suite.scaf", "$y: 5", "$y: 1", "b"),
        ("suite.scaf", "n < $y", "n > $y", "b"),
        ("suite.scaf", "rows [", "rows subset [", "c"),
        ("suite.scaf", "$x: 1 ", "$x: 9 ", "ac"),
        ("suite.scaf", "SELECT 2", "SELECT 4", "bd"),
        ("suite.scaf", "'bye'", "'ciao'", "abc"),
        ("q.sql", "$x", "-$x", "abc"),
        ("lib.scaf", "integer", "text", "abc"),
        ("t.csv", "1", "2", "abc"),
        ("config.toml", "h/a", "h/b", "abcd"),
        ("config.toml", "[schedctl]", '[schedctl]\ntimeout = "1s"', "abcd"),
    ],
)
def test_an_edit_changes_the_fingerprints_of_just_the_tests_that_it_bears_on(
    project, name, old, new, tests
):
    assert changed(project, name, old, new) == tests


def test_where_tests_see_each_other_any_edit_changes_them_all(project):
    assert changed(project, "suite.scaf", "{ n: 2 }", "{ n: 3 }", strategy="shared") == "abcd"
