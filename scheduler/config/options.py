"""What the user asked of one run. The command line, the API and the daemon all speak this."""

from typing import Annotated

from msgspec import Meta, Struct

from scheduler.config.choices import MAX_ATTEMPTS, MAX_SHARDS, MAX_WORKERS, Strategy

_ShardNumber = Annotated[int, Meta(ge=1, le=MAX_SHARDS)]


class Options(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The run flags, with the folder and environment that give them meaning.

    A setting left at None is the config's; `folder` and `environ` are then this process's.
    """

    folder: str | None = None
    environ: dict[str, str] | None = None
    config: str | None = None
    paths: tuple[str, ...] = ()

    dialect: str | None = None
    uri: str | None = None
    username: str | None = None
    password: str | None = None
    databases: tuple[str, ...] = ()
    strategy: Strategy | None = None
    timeout: Annotated[float, Meta(gt=0)] | None = None
    retries: Annotated[int, Meta(ge=0, lt=MAX_ATTEMPTS)] | None = None

    run: str | None = None
    tags: tuple[str, ...] = ()
    skip_tags: tuple[str, ...] = ()
    changed: bool = False
    failed: bool = False
    shuffle: Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None
    shard: tuple[_ShardNumber, _ShardNumber] | None = None
    timings: str | None = None

    cluster: str | None = None
    parallel: Annotated[int, Meta(ge=1, le=MAX_WORKERS)] | None = None
    fail_fast: bool = False
    update: bool = False
    strict: bool = False

    def __repr__(self) -> str:
        return "Options(...)"  # the URI, the password and the environment are secret
