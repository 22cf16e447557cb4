"""From a keystroke to the language server's diagnostics."""

import asyncio
import statistics
import time

from lsprotocol.types import TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS

from benchmarks.measure import scratch_project
from tests.support.editor import Editor

TESTS = 10_000
LIBRARY = "query Find `SELECT $id AS id, 'a' AS name`\nsetup `CREATE TABLE t (n int)`\n"


def keystroke(_, rounds):
    print(f"\n## From a keystroke to its diagnostics, in a project of {TESTS:,} tests\n")
    print("| Typing in | Median ms | Slowest ms |\n|---|---|---|")
    for files, name, label in (
        (100, "0.scaf", "One of 100 suites"),
        (100, "imported.scaf", "A file that all 100 import"),
        (10, "0.scaf", "One of 10 suites"),
        (1, "0.scaf", "The only suite"),
    ):
        with scratch_project() as project:
            project.write("imported.scaf", LIBRARY)
            for number in range(files):
                project.write(f"{number}.scaf", _suite(TESTS // files))
            project.write("last.scaf", "oops")
            times = asyncio.run(_type_in(project, name, rounds * 10))
        print(f"| {label} | {statistics.median(times) * 1000:.0f} | {max(times) * 1000:.0f} |")


def _suite(tests):
    lines = (f'  test "{n}" {{ $id: {n}  id: {n}  name: "a" }}\n' for n in range(tests))
    return f'import lib "./imported"\nsetup lib\nlib.Find {{\n{"".join(lines)}}}\n'


async def _type_in(project, name, keystrokes):
    """Each keystroke makes another error, and the clock stops when that one is shown."""
    editor = await Editor.start(project)
    text = editor.text(name)
    editor.type(name, text)
    await editor.diagnostics("last.scaf", "oops")  # the whole project has been read
    times = []
    for number in range(keystrokes):
        await asyncio.sleep(0.1)  # a typist's pace; it is not measured
        started = time.perf_counter()
        editor.type(name, f"{text}Nope{number} {{}}")
        wanted = f"no query named 'Nope{number}'"
        while not any(wanted in d.message for d in editor.client.diagnostics[editor.uri(name)]):
            await editor.client.wait_for_notification(TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        times.append(time.perf_counter() - started)
    await editor.client.shutdown_session()
    await editor.client.stop()
    return times
