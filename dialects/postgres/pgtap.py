"""Finds pgTAP on this machine, for a server that lacks it. It is not ours, so we ship no copy."""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from dialects.postgres.installations import extension_folders

PGTAP_HINT = (
    "install it on this machine or the server (on Debian: apt install postgresql-15-pgtap, with your"
    " version in place of 15; elsewhere see pgtap.org), or list its pgtap.sql in the database's `init`"
)

_VERSION = re.compile(r"default_version\s*=\s*'([\w.]+)'")


def find_pgtap(environ: Mapping[str, str]) -> Path | None:
    """The script that creates its functions. Its control file is beside it."""
    for folder in extension_folders(environ):
        with suppress(OSError, UnicodeError):
            version = _VERSION.search((folder / "pgtap.control").read_text())
            if version and (script := folder / f"pgtap--{version[1]}.sql").is_file():
                return script
    return None


def lend_pgtap(folder: Path, environ: Mapping[str, str]) -> None:
    """Copy it to where a server with this folder in its `extension_control_path` finds it.

    It is plain SQL, and so suits any version. The extensions beside it are compiled for one.
    """
    if (script := find_pgtap(environ)) is None:
        return
    (extensions := folder / "extension").mkdir()
    extensions.chmod(0o755)
    for file in (script, script.with_name("pgtap.control")):
        Path(shutil.copy(file, extensions)).chmod(0o644)
