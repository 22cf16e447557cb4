import pytest
from lsprotocol.types import DiagnosticSeverity

from tests.support.suites import ANY_PORT, ONE

pytestmark = pytest.mark.asyncio


@pytest.mark.parametrize("editor", ["utf-16", "utf-8"], indirect=True)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
async def test_errors_and_warnings_of_an_unsaved_file_are_at_their_words(editor, newline):
    text = 'query Q `SELECT 1 AS n` // \u2028\f\nQ { test "é😀" { $größe: 1  n: 1 } }  Nope {}\n'
    editor.type("new.scaf", text.replace("\n", newline))
    found = await editor.diagnostics("new.scaf", "$größe is not used", "no query named 'Nope'")
    assert [editor.within("new.scaf", each.range) for each in found] == ["$größe", "Nope"]
    assert [each.severity for each in found] == [
        DiagnosticSeverity.Warning,
        DiagnosticSeverity.Error,
    ]
    editor.type("new.scaf", ONE)
    await editor.diagnostics("new.scaf")
    assert not (editor.root / ".schedctl").exists()


async def test_an_unsaved_import_counts_for_the_files_that_are_not_open(editor, project):
    project.write("q.sql", "-- name: Find :one\nSELECT 1 AS n;\n")
    project.write("a.scaf", 'import q "q.sql"\nq.Find { test "t" { n: 1 } }')
    editor.type("q.sql", "-- name: Found :one\nSELECT 1 AS n;\n")
    await editor.diagnostics("a.scaf", "no query named 'Find'")
    editor.close("q.sql")
    await editor.diagnostics("a.scaf")


async def test_an_error_in_an_imported_file_shows_there_and_in_the_open_suite(editor, project):
    project.write("lib.scaf", "query Q `SELECT 1 AS n`\noops")
    editor.type("a.scaf", 'import "./lib"\nlib.Q { test "t" { n: 1 } }')
    (found,) = await editor.diagnostics("lib.scaf", "found `oops`")
    assert editor.within("lib.scaf", found.range) == "oops"
    await editor.diagnostics("a.scaf", "because of lib.scaf:2:1")
    project.write("lib.scaf", "query Q `SELECT 1 AS n`")  # by another program
    await editor.diagnostics("a.scaf")
    await editor.diagnostics("lib.scaf")


async def test_the_config_gives_the_dialect_even_without_the_uris_variable(editor, project):
    project.write("config.toml", f"{ANY_PORT}typo = 1")
    editor.type("a.scaf", f'@role("visitor")\n{ONE}')
    await editor.diagnostics("a.scaf", "because of config.toml:4")
    project.write("config.toml", ANY_PORT)
    await editor.diagnostics("a.scaf", "@role does not work on sqlite")
    database = '[databases.app]\ndialect = "postgres"\nuri = "${NOT_SET_HERE}"'
    project.write("config.toml", f'[schedctl]\ndatabase = "app"\n{database}')
    await editor.diagnostics("a.scaf")


async def test_a_closed_file_is_checked_again_when_another_program_changes_it(editor, project):
    project.write("closed.scaf", "oops")
    editor.type("a.scaf", ONE)
    await editor.diagnostics("closed.scaf", "found `oops`")
    project.write("closed.scaf", ONE)
    await editor.diagnostics("closed.scaf")


async def test_a_config_that_is_written_later_is_followed(editor, project):
    editor.type("app/a.scaf", f'@role("visitor")\n{ONE}')
    await editor.diagnostics("app/a.scaf", "@role does not work on sqlite")
    project.write(
        "app/config.toml", '[schedctl]\ndatabase = "app"\n[databases.app]\ndialect = "postgres"'
    )
    await editor.diagnostics("app/a.scaf")


async def test_a_byte_order_mark_that_the_editor_sends_is_counted(editor):
    editor.type("a.scaf", '\ufeff@timeout("1s") Nope { test "t" { n: 1 } }')
    (found,) = await editor.diagnostics("a.scaf", "no query named 'Nope'")
    assert editor.within("a.scaf", found.range) == "Nope"


async def test_a_half_typed_path_does_not_start_a_search_of_the_whole_disk(editor, project):
    for number in range(5001):
        (project.root / f"node_modules/{number}").mkdir(parents=True)
    editor.type("a.scaf", f'setup from "./"\n{ONE}')
    await editor.diagnostics("a.scaf", "too many folders")
