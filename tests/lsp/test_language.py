"""Completion, hover, definitions, the outline and formatting."""

import pytest
from lsprotocol import types

from tests.support.project import ROOT

pytestmark = pytest.mark.asyncio

SQL = "-- é\n-- name: Other :one\nSELECT sqlc.arg(k) AS k, '```' AS fence;\n"
HEAD = """import q "q.sql"
import "./lib"
query Find `SELECT $sku AS sku, 1 AS "in stock"`
query Whole from "q.sql"
"""
KEYS = ["$sku: ", "sku: ", '"in stock": ']


@pytest.fixture(autouse=True)
def _files(project):
    project.write("q.sql", SQL)
    project.write("lib.scaf", "query Add `SELECT $id`\nsetup `SELECT 1`")
    tests = 'Find { test "t" { $sku: 1  sku: 1 } } q.Other { test "t" { $k: 1  k: 1 } }'
    project.write("ran.scaf", HEAD + tests)


async def offers(editor, text, *kinds):
    position = editor.type("ran.scaf", HEAD + text)
    items = await editor.ask("completion", types.CompletionParams, "ran.scaf", position)
    return [
        item.text_edit.new_text
        for item in items
        if not kinds or types.CompletionItemKind(item.kind).name in kinds
    ]


async def test_completion_offers_what_can_stand_there(editor, project):
    names = ("Variable", "Field")
    assert await offers(editor, 'Find { test "t" { ‸', *names) == ["$sku: "]
    assert project.cli("test", "ran.scaf").code == 0
    for text, expected in {
        'Find { group "😀" { test "t" { $s‸ } } }': KEYS,
        'Find { test "t" { sku: 1  assert { sku == 1 } ‸': KEYS,
        'Find { test "t" { rows ordered [{sku: 1}, {‸': KEYS[1:],
        'Find { test "t" { cases { | ‸': ["$sku", "sku", '"in stock"'],
        'Find { test "t" { assert { len(‸': ["$sku", "sku", '"in stock"'],
        'Find { test "t" { assert q.Other($k: 1) { ‸': ["$k", "k", "fence"],
        'Find { test "t" { setup lib.Add(‸': ["$id: "],
        'Find { test "t" { sku: {‸': [],
    }.items():
        assert await offers(editor, text, *names) == expected, text
    queries = ["Find", "Whole", "q.Other", "lib.Add"]
    for text in ("‸", "Fi‸", "Find { setup ‸", "setup { a = ‸", 'Find { test "t" { assert ‸'):
        assert await offers(editor, text, "Function") == queries, text
    assert await offers(editor, "q.‸") == ["Other"]
    assert "@timeout" in await offers(editor, "Find { @‸")
    for text in ("// ‸", 'Find { test "a‸b"', "setup `SELECT ‸`", 'Find { test "t" { sku: ‸'):
        assert await offers(editor, text) == [], text


async def test_a_completion_replaces_what_has_been_typed(editor):
    position = editor.type("a.scaf", HEAD + 'Find { test "😀" { $s‸ } }')
    first, *_ = await editor.ask("completion", types.CompletionParams, "a.scaf", position)
    assert editor.edited("a.scaf", first.text_edit).endswith('"😀" { $sku:  } }')


async def test_hover_has_the_querys_text_in_a_fence_that_it_cannot_close(editor):
    position = editor.type("a.scaf", HEAD + "q.Oth‸er {}")
    hover = await editor.ask("hover", types.HoverParams, "a.scaf", position)
    assert hover.contents.value == f"````sql\n{SQL[5:]}````"
    position = editor.type("a.scaf", HEAD + 'Find { test "t" { Fi‸nd: 1 } }')
    assert await editor.ask("hover", types.HoverParams, "a.scaf", position) is None


async def test_definitions_are_in_this_file_in_imports_and_in_sql_files(editor):
    for text, (name, start) in {
        HEAD + "Fi‸nd {}": ("a.scaf", "SELECT $sku"),
        HEAD + "q.Other‸ {}": ("q.sql", "-- name: Other"),
        HEAD + "setup lib.‸Add($id: 1)": ("lib.scaf", "SELECT $id"),
        HEAD + "setup l‸ib": ("lib.scaf", "query Add"),
        HEAD + 'setup from "q.‸sql"': ("q.sql", "-- é"),
        HEAD.replace("Whole", "Wh‸ole"): ("q.sql", "-- name: Other"),
        HEAD.replace("./lib", "./l‸ib"): ("lib.scaf", "query Add"),
    }.items():
        position = editor.type("a.scaf", text)
        (place,) = await editor.ask("definition", types.DefinitionParams, "a.scaf", position)
        assert place.uri == editor.uri(name), text
        assert editor.text(name)[editor.offset(name, place.range.start) :].startswith(start)


async def test_the_outline_nests_and_survives_a_syntax_error(editor):
    editor.type("a.scaf", HEAD + 'Find {\n group "é" { test "" { a: {} } }\n oops\n test "b" {}\n}')
    find, whole, scope = await editor.ask("document_symbol", types.DocumentSymbolParams, "a.scaf")
    assert editor.within("a.scaf", whole.range) == 'query Whole from "q.sql"'
    assert editor.within("a.scaf", find.selection_range) == "Find"
    assert [each.name for each in scope.children] == ["é", "b"]
    (test,) = scope.children[0].children
    assert editor.within("a.scaf", test.range) == 'test "" { a: {} }'


async def test_formatting_is_that_of_fmt_and_leaves_other_files_alone(editor, project):
    async def edits(name, text):
        editor.type(name, text)
        options = types.FormattingOptions(8, False)
        return await editor.ask("formatting", types.DocumentFormattingParams, name, options)

    (edit,) = await edits("ran.scaf", (project.root / "ran.scaf").read_text() + " // 😀")
    project.write("ran.scaf", editor.text("ran.scaf"))
    assert editor.edited("ran.scaf", edit) == project.cli("fmt", "ran.scaf").out
    assert not await edits("ran.scaf", "oops {")
    assert not await edits("q.sql", "query  Q `SELECT 1`")


async def test_every_request_is_answered_while_a_suite_is_being_typed(editor):
    text = next((ROOT / "plans/shop").glob("*.scaf")).read_text()
    for end in range(0, len(text), len(text) // 60):
        position = editor.type("a.scaf", text[:end] + "‸")
        await editor.ask("completion", types.CompletionParams, "a.scaf", position)
        await editor.ask("hover", types.HoverParams, "a.scaf", position)
        await editor.ask("definition", types.DefinitionParams, "a.scaf", position)
        await editor.ask("document_symbol", types.DocumentSymbolParams, "a.scaf")
        await editor.ask("code_lens", types.CodeLensParams, "a.scaf")
    editor.type("a.scaf", "Nope {}")
    await editor.diagnostics("a.scaf", "no query named")
    assert not editor.client.messages
