"""An editor with `schedctl lsp` behind it. In a text, ‸ marks where the cursor is."""

import asyncio
import time

from lsprotocol import types
from pytest_lsp import client_capabilities, make_test_lsp_client

from tests.support.project import COMMAND


class Editor:
    @classmethod
    async def start(cls, project, encoding="utf-16"):
        editor = cls()
        editor.root = project.root
        editor.texts = {}
        editor.codec = {"utf-8": "utf-8", "utf-16": "utf-16-le"}[encoding]
        editor.unit = len("a".encode(editor.codec))
        editor.client = make_test_lsp_client()
        await editor.client.start_io(COMMAND, "lsp")
        able = client_capabilities("visual-studio-code")
        able.general.position_encodings = [encoding]
        params = types.InitializeParams(able, root_uri=project.root.as_uri())
        await editor.client.initialize_session(params)
        return editor

    def uri(self, name):
        return (self.root / name).as_uri()

    def document(self, name):
        return types.TextDocumentIdentifier(self.uri(name))

    def type(self, name, text):
        """Make this the file's text, without saving. Returns the position of the cursor."""
        before = text.partition("‸")[0]
        text = text.replace("‸", "")
        if name in self.texts:
            document = types.VersionedTextDocumentIdentifier(
                time.monotonic_ns() // 10**6 % 2**31, self.uri(name)
            )
            change = types.TextDocumentContentChangeWholeDocument(text)
            self.client.text_document_did_change(
                types.DidChangeTextDocumentParams(document, [change])
            )
        else:
            item = types.TextDocumentItem(self.uri(name), name.rpartition(".")[2], 0, text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        self.texts[name] = text
        line = before.rpartition("\n")[2]
        return types.Position(before.count("\n"), len(line.encode(self.codec)) // self.unit)

    def save(self, name, text):
        (self.root / name).write_text(text)
        self.type(name, text)
        self.client.text_document_did_save(types.DidSaveTextDocumentParams(self.document(name)))

    def close(self, name):
        del self.texts[name]
        self.client.text_document_did_close(types.DidCloseTextDocumentParams(self.document(name)))

    def offset(self, name, position):
        lines = self.text(name).split("\n")
        start = lines[position.line].encode(self.codec)[: position.character * self.unit]
        return sum(len(line) + 1 for line in lines[: position.line]) + len(start.decode(self.codec))

    def text(self, name):
        return self.texts.get(name) or (self.root / name).read_text()

    def within(self, name, where):
        return self.text(name)[self.offset(name, where.start) : self.offset(name, where.end)]

    def edited(self, name, edit):
        text = self.text(name)
        start, end = (self.offset(name, each) for each in (edit.range.start, edit.range.end))
        return text[:start] + edit.new_text + text[end:]

    async def diagnostics(self, name, *parts):
        """Wait until the file has one for each of these parts of a message, and no others."""
        deadline = time.monotonic() + 60
        while True:
            found = self.client.diagnostics.get(self.uri(name))
            if found is not None and len(found) == len(parts):
                pairs = zip(parts, found, strict=True)
                if all(part in each.message for part, each in pairs):
                    return found
            assert time.monotonic() < deadline, (found, self.client.messages)
            await asyncio.sleep(0.005)

    async def ask(self, request, params_type, name, *arguments):
        method = getattr(self.client, f"text_document_{request}_async")
        return await method(params_type(self.document(name), *arguments))

    async def execute(self, command):
        """Returns what the user is told."""
        params = types.ExecuteCommandParams(command.command, command.arguments)
        await self.client.workspace_execute_command_async(params)
        return self.client.messages[-1].message
