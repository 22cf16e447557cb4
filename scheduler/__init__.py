"""schedctl's Python API. The names in `__all__` and `scheduler.dialect` are all that is public."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from scheduler.api import Plan, Suites, load, plan, run
    from scheduler.errors import LoadError
    from scheduler.events import Event, Summary

__all__ = ["Event", "LoadError", "Plan", "Suites", "Summary", "load", "plan", "run"]

_HOMES = {"LoadError": "errors", "Event": "events", "Summary": "events"}


def __getattr__(name: str) -> object:
    """Import on first use: the command line starts here too, and `submit` needs none of it."""
    if name not in __all__:
        raise AttributeError(f"module 'scheduler' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"scheduler.{_HOMES.get(name, 'api')}"), name)
