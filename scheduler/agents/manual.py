"""The pages of the manual, for agents to read."""

from pathlib import Path

from scheduler.daemon.client import RefusedError
from scheduler.errors import did_you_mean
from scheduler.events import Json

# A wheel has a copy of them here. In a checkout they are in docs/.
_PACKAGED = Path(__file__).with_name("pages")
_PAGES = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "docs"


def page_named(name: str) -> Json:
    """A link in another page, such as `../guides/strict.md#kinds`, will do for a name."""
    paths = {
        path.stem: path
        for pattern in ("tutorial.md", "reference/*.md", "guides/*.md")
        for path in sorted(_PAGES.glob(pattern))
    }
    stem = name.partition("#")[0].rpartition("/")[2].removesuffix(".md")
    if stem not in paths:
        hint = did_you_mean(stem, paths, otherwise=f"choose from {', '.join(paths)}")
        raise RefusedError({"code": "not_found", "message": f"no page {name!r}", "hint": hint})
    return {"page": stem, "text": paths[stem].read_text("utf-8"), "pages": list(paths)}
