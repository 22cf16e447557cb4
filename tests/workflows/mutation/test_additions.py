"""`mutate --add-tests` writes tests that pass, that catch survivors, and nothing else."""

import difflib

import pytest

from tests.support import need_dialect

SUITE = """// Mine.
query Due `SELECT id FROM loans WHERE days > 14 AND (fee >= $least OR fee IS NULL) ORDER BY fee`
query Pay `UPDATE loans SET fee = 0, days = 0 WHERE id = $id`

setup `CREATE TABLE loans (id integer PRIMARY KEY, days integer, fee integer)`

Due {
  group "one loan" {
    test "finds it" {
      setup `INSERT INTO loans VALUES (1, 30, 5)`
      $least: 1
      rows [{id: 1}]
    }
  }
}

Pay {
  setup loan = `INSERT INTO loans VALUES (7, 3, 2) RETURNING id`

  test "pays" {
    $id: loan.id
    affected 1
  }
}
"""


def add_tests(project, *flags, cwd="."):
    done = project.cli("mutate", "--add-tests", "--format", "json", *flags, cwd=cwd)
    assert done.code == 0, done
    return done.json


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_the_survivors_are_caught_and_only_lines_are_added(project, dialect):
    need_dialect(dialect)
    path = project.write("s.scaf", SUITE)
    assert project.cli("mutate", "--dialect", dialect, "--min-score", "50").code == 1
    found = add_tests(project, "--dialect", dialect)
    assert (found["score"], {each["file"] for each in found["added_tests"]}) == (100, {"s.scaf"})
    changes = {line[0] for line in difflib.ndiff(SUITE.splitlines(), path.read_text().splitlines())}
    assert changes == {" ", "+"}
    assert project.cli("fmt", "--check").code == 0
    assert project.cli("test", "--strict", "--dialect", dialect).code == 0
    assert add_tests(project, "--dialect", dialect)["added_tests"] == []


def test_a_seed_gives_the_same_tests_and_line_ends_are_kept(project):
    texts = []
    for folder, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        path = project.write(f"{folder}/s.scaf", SUITE.replace("\n", "\r\n").encode())
        add_tests(project, "--seed", seed, cwd=folder)
        texts.append(path.read_bytes())
    assert texts[0] == texts[1] != texts[2]
    assert texts[0].count(b"\n") == texts[0].count(b"\r\n")


def test_a_view_gets_the_rows_on_its_boundary_even_in_a_suite_of_one_line(project):
    path = project.write(
        "s.scaf",
        """query Big `SELECT id FROM big`
        setup `CREATE TABLE pots (id integer, litres real); INSERT INTO pots VALUES (1, 50);
          CREATE VIEW big AS SELECT id FROM pots WHERE litres > 10`
        Big { test "finds one" { rows [{id: 1}] } }""",
    )
    assert (add_tests(project)["score"], "10" in path.read_text().split("finds one")[1]) == (
        100,
        True,
    )


def test_with_no_time_it_says_so_and_adds_nothing(project):
    path = project.write("s.scaf", SUITE)
    done = project.cli("mutate", "--add-tests", "--budget", "0.001ms")
    assert (done.code, "used up its time" in done.err, path.read_text()) == (0, True, SUITE)


def test_it_does_not_search_a_users_database(project, postgres):
    path = project.write("s.scaf", SUITE)
    done = project.cli("mutate", "--add-tests", "--uri", postgres.new_database().uri)
    assert (done.code, "your own database" in done.err, path.read_text()) == (2, True, SUITE)
