"""The requests and notifications that the server answers, each passed on to its module."""

import asyncio
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio
from lsprotocol import types
from pygls.lsp.server import LanguageServer

from scheduler.errors import InputError, LoadError, UnavailableError
from scheduler.lsp import navigation, outline
from scheduler.lsp.completion import completions
from scheduler.lsp.editor import Editor
from scheduler.lsp.places import Places
from scheduler.lsp.runs import RUN, UPDATE, pattern_for, run_tests
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.text import printable
from scheduler.version import VERSION


class Server(LanguageServer):
    """A language server for `.scaf` files. Of other files it only takes the text, and reports errors."""

    def __init__(self) -> None:
        # Whole texts, since pygls would misplace an edit that comes after a form feed or U+2028.
        super().__init__("schedctl", VERSION, types.TextDocumentSyncKind.Full)
        self.editor = Editor(self)
        self.checking: asyncio.Task[None] | None = None

    def suite_at(self, document: types.TextDocumentIdentifier) -> tuple[Path, Places] | None:
        path = self.editor.path_of(document.uri)
        if path is not None and path.suffix.lower() == ".scaf":
            with suppress(LoadError):  # which its diagnostics have
                return path, Places(self.editor.project_of(path)[0].module(path))
        return None

    def tell(self, message: str, *, is_ok: bool) -> None:
        kind = types.MessageType.Info if is_ok else types.MessageType.Error
        text = "\n".join(map(printable, message.split("\n")))
        self.window_show_message(types.ShowMessageParams(kind, text))


def initialized(ls: Server, _: types.InitializedParams) -> None:
    def check_end(task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            ls.tell(f"files are no longer checked, after a bug: {task.exception()!r}", is_ok=False)

    # pygls owns the event loop, and so there is no task group to start this in.
    ls.checking = asyncio.create_task(ls.editor.keep_checking())
    ls.checking.add_done_callback(check_end)


def did_change(
    ls: Server, params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams
) -> None:
    uri = params.text_document.uri
    ls.editor.edit(uri, ls.workspace.get_text_document(uri).source)


def did_close(ls: Server, params: types.DidCloseTextDocumentParams) -> None:
    ls.editor.edit(params.text_document.uri, None)


def did_save(ls: Server, _: types.DidSaveTextDocumentParams) -> None:
    ls.editor.look_again()


async def completion(ls: Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    if (suite := ls.suite_at(params.text_document)) is None:
        return []
    path, places = suite
    positions = ls.editor.positions(places.source)
    _, stored = ls.editor.project_of(path)
    return await completions(
        places, positions, positions.offset(params.position), stored.columns_of
    )


async def hover(ls: Server, params: types.HoverParams) -> types.Hover | None:
    if (suite := ls.suite_at(params.text_document)) is None:
        return None
    path, places = suite
    positions = ls.editor.positions(places.source)
    index = places.index_under(positions.offset(params.position))
    if (query := navigation.query_at(places, index)) is None:
        return None
    columns = await ls.editor.project_of(path)[1].columns_of(query.key)
    able = ls.client_capabilities.text_document
    formats = (able and able.hover and able.hover.content_format) or ()
    content = navigation.description(
        query, columns, is_markdown=types.MarkupKind.Markdown in formats
    )
    return types.Hover(content, positions.range(places.start_of(index), places.end_of(index)))


def definition(ls: Server, params: types.DefinitionParams) -> list[types.Location]:
    if (suite := ls.suite_at(params.text_document)) is None:
        return []
    path, places = suite
    editor = ls.editor
    edited, _ = editor.project_of(path)
    index = places.index_under(editor.positions(places.source).offset(params.position))
    return [
        types.Location(
            editor.uri_of(edited.path_of(at.source.name)),
            editor.positions(at.source).range(at.start, at.start),
        )
        for at in navigation.definitions(places, index)
    ]


def symbols(ls: Server, params: types.DocumentSymbolParams) -> list[types.DocumentSymbol]:
    if (suite := ls.suite_at(params.text_document)) is None:
        return []
    _, places = suite
    return outline.symbols(places, ls.editor.positions(places.source))


def lenses(ls: Server, params: types.CodeLensParams) -> list[types.CodeLens]:
    if (suite := ls.suite_at(params.text_document)) is None:
        return []
    _, places = suite
    positions = ls.editor.positions(places.source)
    return outline.lenses(places.module.file.root, positions, params.text_document.uri)


def formatting(ls: Server, params: types.DocumentFormattingParams) -> list[types.TextEdit]:
    if (suite := ls.suite_at(params.text_document)) is None:
        return []
    _, places = suite
    source = places.source
    with suppress(LoadError):  # a file with a syntax error is left alone
        if (text := laid_out(source, places.cursor.nesting)) != source.text:
            if "\r\n" in ls.workspace.get_text_document(params.text_document.uri).source:
                text = text.replace("\n", "\r\n")
            return [types.TextEdit(ls.editor.positions(source).range(0, len(source.text)), text)]
    return []


def actions(ls: Server, params: types.CodeActionParams) -> list[types.CodeAction | types.Command]:
    uri = params.text_document.uri
    if (path := ls.editor.path_of(uri)) is None or path.suffix.lower() != ".scaf":
        return []
    ls.editor.check_now(path)  # an edit must be made for the text as it is now
    failures = ls.editor.failures(path)
    return list(failures.actions(uri, params.range)) if failures else []


async def run(ls: Server, uri: str, path: list[str]) -> None:
    await _run(ls, uri, path, update=False)


async def update(ls: Server, uri: str, path: list[str]) -> None:
    await _run(ls, uri, path, update=True)


async def _run(ls: Server, uri: str, path: list[str], *, update: bool) -> None:
    if (file := ls.editor.path_of(uri)) is None:
        return
    edited, _ = ls.editor.project_of(file)
    ls.editor.check_now(file)
    try:
        if unsaved := file in edited.checked and edited.unsaved(file):
            message = f"{edited.project.name_of(unsaved[0])} has changes that are not saved"
            raise InputError(message, hint="save it, since the daemon reads the files on disk")
        pattern = pattern_for(path, edited.checked[file].suites if file in edited.checked else ())
        work = partial(run_tests, edited.project, file, pattern, update=update)
        is_ok, message = await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
    except LoadError as error:
        is_ok = False
        first = next(problem for problem in error.problems if not problem.warning)
        message = f"{first}\nhint: {first.hint}"
    except UnavailableError as error:
        is_ok = False
        message = f"{error}\nhint: {error.hint}"
    await ls.editor.check_open()
    ls.editor.check_now(file)
    ls.tell(message, is_ok=is_ok)


def make_server() -> Server:
    server = Server()
    server.feature(types.INITIALIZED)(initialized)
    server.feature(types.TEXT_DOCUMENT_DID_OPEN)(did_change)
    server.feature(types.TEXT_DOCUMENT_DID_CHANGE)(did_change)
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(did_close)
    server.feature(types.TEXT_DOCUMENT_DID_SAVE)(did_save)
    triggers = types.CompletionOptions(trigger_characters=["$", "@", "."])
    server.feature(types.TEXT_DOCUMENT_COMPLETION, triggers)(completion)
    server.feature(types.TEXT_DOCUMENT_HOVER)(hover)
    server.feature(types.TEXT_DOCUMENT_DEFINITION)(definition)
    server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)(symbols)
    server.feature(types.TEXT_DOCUMENT_CODE_LENS)(lenses)
    server.feature(types.TEXT_DOCUMENT_FORMATTING)(formatting)
    server.feature(types.TEXT_DOCUMENT_CODE_ACTION)(actions)
    server.command(RUN)(run)
    server.command(UPDATE)(update)
    return server
