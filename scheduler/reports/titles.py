"""The name and place of a node, as every report gives them."""

from scheduler.events import Event
from scheduler.text import printable


def title(event: Event) -> str:
    name = "/".join(event.path or ())
    if event.kind in ("test", "runner"):
        return printable(name)
    return printable(f"{event.kind} of {name or event.suite}")


def place(event: Event) -> str:
    return printable(f"{event.suite}:{event.line} on {event.database}")


def shared_cause(event: Event) -> str:
    """The same for all the setups in which one step has failed alike. Else empty."""
    is_setup = event.kind == "setup" or (event.error and event.error.type == "setup_error")
    if not (is_setup and event.error and (event.query or event.location)):
        return ""
    return repr((event.database, event.error, event.query or event.location, event.params))
