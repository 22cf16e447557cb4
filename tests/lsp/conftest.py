"""pytest-lsp drives `schedctl lsp`, with the capabilities of a real editor."""

import asyncio
from importlib.util import find_spec

import pytest_asyncio

from tests.support import need
from tests.support.suites import ANY_PORT


@pytest_asyncio.fixture
async def editor(project, request):
    need(find_spec("pytest_lsp"), "pytest-lsp")
    from tests.support.editor import Editor

    project.write("config.toml", ANY_PORT)
    editor = await Editor.start(project, getattr(request, "param", "utf-16"))
    yield editor
    await asyncio.wait_for(editor.client.shutdown_session(), 60)
    await editor.client.stop()
