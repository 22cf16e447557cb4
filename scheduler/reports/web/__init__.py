"""The web page: one document, which either asks its daemon for runs or has one inside it."""

import base64
import hashlib
from importlib.resources import files

from scheduler.events.jsonl import to_json

# Each uses those before it.
_SCRIPTS = ("dom", "source", "model", "details", "runs", "graph", "timeline", "project", "main")


def document(data: object = None) -> str:
    """Its policy lets nothing but its own script run, and nothing be fetched from elsewhere."""
    folder = files(__name__)
    script = '"use strict";\n' + "".join(
        folder.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS
    )
    style = folder.joinpath("page.css").read_text("utf-8")
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; img-src data:;"
        " base-uri 'none'; form-action 'none'"
    )
    if data is None:
        policy += "; connect-src 'self'"
    # With no `<` left in it, no text can end the element that holds it.
    embedded = to_json(data).decode().replace("<", "\\u003c")
    page = folder.joinpath("page.html").read_text("utf-8")
    return page.format(policy=policy, style=style, script=script, data=embedded)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
