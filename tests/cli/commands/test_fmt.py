import subprocess

import pytest

from tests.support.suites import ONE

TIDY = 'query One `SELECT 1 AS n`\n\nOne {\n  test "is one" {\n    n: 1\n  }\n}\n'


def test_it_prints_checks_diffs_and_writes(project):
    path = project.write("a/s.scaf", ONE)
    assert project.cli("fmt", "a/s.scaf").out == TIDY
    checked = project.cli("fmt", "--check")
    assert (checked.code, checked.out) == (1, "a/s.scaf\n")
    assert '-One { test "is one" { n: 1 } }\n+\n+One {\n' in project.cli("fmt", "--diff").out
    assert path.read_text() == ONE
    assert project.cli("fmt", "--write", "a").code == 0
    assert (path.read_text(), project.cli("fmt", "--check").code) == (TIDY, 0)


@pytest.mark.parametrize(
    ("flags", "code", "out"), [((), 0, TIDY), (("--check", "-"), 1, "<stdin>\n")]
)
def test_standard_input(project, flags, code, out):
    process = project.start("fmt", *flags, stdin=subprocess.PIPE)
    assert (process.communicate(ONE)[0], process.returncode) == (out, code)


def test_a_broken_file_is_left_alone_and_the_others_are_done(project):
    broken, other = project.write("a.scaf", "One { test"), project.write("b.scaf", ONE)
    done = project.cli("fmt", "--write")
    assert (done.code, broken.read_text(), other.read_text()) == (2, "One { test", TIDY)
    assert "a.scaf:1:11: error" in done.err


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_and_line_ends_stay(project, codec):
    def saved(text):
        return f"// café\n{text}".replace("\n", "\r\n").encode(codec)

    path = project.write("s.scaf", saved(ONE))
    assert project.cli("fmt", "--write").code == 0
    assert path.read_bytes() == saved(TIDY)
