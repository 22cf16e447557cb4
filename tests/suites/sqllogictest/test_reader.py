import pytest


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("system ok\ntouch made", "shell command"),
        ("statement fine\nSELECT 1", "does not say what to expect"),
        ("statement count many\nSELECT 1", "'many' cannot stand here"),
        ("statement error (\nSELECT 1", "not a regular expression"),
        ("statement ok", "has no SQL"),
        ("qeury I\nSELECT 1", "no record starts with 'qeury'"),
        ("include a.slt", "includes itself"),
        ("include missing.slt", "missing.slt"),
        ("sleep long", "not a length of time"),
        ("control speed fast", "cannot be read"),
        ("statement ok\nCREATE ROLE left_behind", "cannot be undone"),
    ],
)
def test_a_fault_is_an_error_at_its_record(project, record, message):
    project.write("a.slt", f"statement ok\nSELECT 1\n\n{record}\n")
    (error,) = project.errors(paths=("a.slt",), dialect="postgres")
    assert message in error.message
    assert error.line in (4, 5)


@pytest.mark.parametrize(
    ("name", "results", "form"),
    [
        ("a.test", "1 2", "rust"),
        ("a.slt", "1\n2", "sqlite"),
        ("a.test", "", "sqlite"),
        ("a.slt", "", "rust"),
    ],
)
def test_the_form_is_told_by_the_results_and_else_by_the_ending(project, name, results, form):
    project.write(name, f"query II\nSELECT 1, 2\n----\n{results}\n")
    (bound,) = project.load(paths=(name,)).suites
    (record,) = bound.suite.script.entries
    assert record.expected.rules.form == form
