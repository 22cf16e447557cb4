"""A MkDocs hook for links to the repository's own files, which are not part of the built manual."""

import re
from pathlib import Path

LINK = re.compile(r"\[([^]]*)\]\((\.\./[^)#]*)\)")


def on_page_markdown(markdown, page, config, files):
    """Such a link becomes its text and its path. One that leads nowhere is left for MkDocs to refuse."""
    docs = Path(config.docs_dir).resolve()

    def as_text(link):
        target = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link[0]
        path = target.relative_to(docs.parent).as_posix()
        return f"`{path}`" if link[1].strip("`/") == path else f"{link[1]} (`{path}`)"

    return LINK.sub(as_text, markdown)
