"""The terms on which a plan is run, here or on a cluster."""

from collections.abc import Mapping

from msgspec import Struct


class RunSettings(Struct, frozen=True):
    """The settings of one run. `environ` is the environment of whoever asked for it."""

    run_id: str
    workers: int
    fail_fast: bool
    environ: Mapping[str, str]

    def __repr__(self) -> str:
        return "RunSettings(...)"  # the environment holds secrets
