import pytest

from tests.support.pgtap import tap


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("\\! touch made", "shell"),
        ("\\set now `touch made`", "shell"),
        ("\\o | touch made", "shell command"),
        ("SELECT 1 \\g made", "to a file"),
        ("\\copy t from program 'touch made'", "\\copy is not supported"),
        ("SELECT 1 \\; COMMIT;", "\\; is not supported"),
        ("\\c other", "\\c is not supported"),
        ("\\i missing.sql", "no file missing.sql"),
        ("\\ir one.sql", "includes itself"),
        ("\\i :unknown", "not known until"),
        ("\\if true", "has no end"),
        ("\\endif", "cannot stand here"),
    ],
)
def test_what_cannot_be_run_is_an_error_at_its_line(project, line, message):
    project.write("one.sql", tap(line))
    (error,) = project.errors(paths=("one.sql",))
    assert message in error.message
    assert error.line == 3
    assert not (project.root / "made").exists()


def test_an_included_file_and_a_variable_are_part_of_the_fingerprint(project):
    def fingerprint():
        (suite,) = project.load(paths=("one.sql",)).suites
        return tuple(suite.fingerprints.values())

    project.write("one.sql", tap("\\ir part.sql"))
    project.write("part.sql", "SELECT pass();")
    seen = [fingerprint(), fingerprint()]
    project.write("part.sql", "SELECT fail();")
    seen.append(fingerprint())
    project.write("config.toml", '[schedctl]\n[pgtap.variables]\na = "1"')
    seen.append(fingerprint())
    assert seen[0] == seen[1]
    assert len(set(seen)) == 3
