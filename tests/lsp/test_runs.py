"""Lenses, failures on their lines, and accepting what came back."""

import pytest
from lsprotocol import types

pytestmark = pytest.mark.asyncio

SUITE = """query Q `SELECT $x AS x, 'é😀' AS s`
Q {
  test "a.*" { $x: 1  x: 1 }
  test "a.*/too" { $x: 1  s: "é😀"  x: 2 }
  group "g" {
    test "cases" {
      cases {
        | $x | x  |
        | 1  | 1  |
        | 20 | 3  |
      }
    }
    test "rows" {
      $x: 1
      rows [{x: 5}]
    }
  }
}
"""


async def lenses(editor):
    found = await editor.ask("code_lens", types.CodeLensParams, "s.scaf")
    return {"/".join(lens.command.arguments[1]): lens.command for lens in found}


async def actions(editor, diagnostic):
    context = types.CodeActionContext([diagnostic])
    return await editor.ask(
        "code_action", types.CodeActionParams, "s.scaf", diagnostic.range, context
    )


async def test_a_lens_runs_just_its_test_group_or_file_and_only_what_is_saved(editor, project):
    editor.save("s.scaf", SUITE)
    commands = await lenses(editor)
    assert "ok: 1 passed in" in await editor.execute(commands["Q/a.*"])
    assert "FAILED: 1 passed, 1 failed in" in await editor.execute(commands["Q/g/cases"])
    assert "FAILED: 1 passed, 2 failed in" in await editor.execute(commands["Q/g"])
    assert "FAILED: 2 passed, 3 failed in" in await editor.execute(commands[""])
    assert {run["source"] for run in project.cli("runs", "--format", "json").json} == {"submit"}
    editor.type("s.scaf", SUITE.replace("x: 1 }", "x: 9 }"))
    assert "s.scaf has changes that are not saved" in await editor.execute(commands["Q/a.*"])
    editor.save("s.scaf", "oops {")
    assert "s.scaf:1:1: error" in await editor.execute(commands[""])


async def test_failures_of_any_run_are_on_their_lines_and_can_be_accepted(editor, project):
    editor.save("s.scaf", SUITE)
    project.cli("test", "--timeout", "9s")
    value, case, rows = await editor.diagnostics("s.scaf", "expected 2", "expected 3", "{x: 5}")
    assert [editor.within("s.scaf", each.range) for each in (value, case, rows)] == ["2", "3", "["]
    assert {each.severity for each in (value, case, rows)} == {types.DiagnosticSeverity.Error}
    for diagnostic, old, new in ((value, "x: 2", "x: 1"), (case, "| 3  |", "| 20 |")):
        (action,) = await actions(editor, diagnostic)
        (edit,) = action.edit.changes[editor.uri("s.scaf")]
        assert editor.edited("s.scaf", edit) == SUITE.replace(old, new)
    (action,) = await actions(editor, rows)
    assert "updated 1 expectation" in await editor.execute(action)
    assert (project.root / "s.scaf").read_text() == SUITE.replace("x: 5", "x: 1")
    await editor.diagnostics("s.scaf", "expected 2", "expected 3")


async def test_a_failure_follows_its_test_and_says_when_that_has_changed(editor, project):
    text = (
        'query Q `SELECT 1 AS n`\nQ { test "t" { n: 2 } }\nQ { setup `oops` test "u" { n: 1 } }\n'
    )
    editor.save("s.scaf", text)
    project.cli("test")
    await editor.diagnostics("s.scaf", "syntax error", "expected 2")
    editor.type("s.scaf", "\n\n" + text.replace("n: 2", "n: 3"))
    setup, test = await editor.diagnostics("s.scaf", "syntax error", "from a run before")
    assert (setup.range.start.line, test.range.start.line) == (4, 3)
    assert not await actions(editor, test)
    editor.save("s.scaf", text.replace("n: 2", "n: 1").replace("oops", "SELECT 1"))
    project.cli("test")
    await editor.diagnostics("s.scaf")
