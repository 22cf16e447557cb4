"""Writes the edits of `--update` to a file, all of them or none."""

from collections.abc import Callable, Iterable
from pathlib import Path

from scheduler.config.settings import Config
from scheduler.errors import InputError, Problems
from scheduler.spans import Edit, Source
from scheduler.suites.files import Files
from scheduler.text import decode
from scheduler.text.rewrite import edited, replace_file


def save_edits(
    path: Path,
    source: Source,
    edits: Iterable[Edit],
    config: Config,
    check: Callable[[Source], None],
    is_stale: bool,
) -> None:
    """`source` is the text that ran. `check` raises `LoadError` if the new text will not do."""
    files = Files(config, Problems())
    legacy = config.settings.encoding
    old = files.data(path)
    if is_stale or decode(source.name, old, lambda _: None, legacy).text != source.text:
        raise InputError("the suite, or a file that it reads, changed during the run", hint="")
    new = files.within_limit(edited(old, source, edits, legacy), "the new suite")
    check(decode(source.name, new, lambda _: None, legacy))
    replace_file(path, old, new, source.name)
