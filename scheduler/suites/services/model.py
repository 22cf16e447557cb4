"""Services that tests depend on, from config.toml or an e2e.yaml."""

import glob
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import asdict

from scheduler.dialect.values import Value
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.files import Files

_NOT_IN_IDENTITY = ("at", "folder", "is_watched")


class HealthCheck(Struct, frozen=True):
    """How to tell that a service is ready. With none of the three, it is ready once it runs."""

    url: str = ""
    port: int = 0
    command: tuple[str, ...] = ()
    interval: float = 0.1
    timeout: float = 30
    # Whether `url` is only to be connected to, and not asked.
    connects_only: bool = False

    @property
    def address(self) -> tuple[str, int] | None:
        if not self.url:
            return ("127.0.0.1", self.port) if self.port else None
        url = urlsplit(self.url)
        return url.hostname or "", url.port or (443 if url.scheme == "https" else 80)


class Route(Struct, frozen=True):
    """A mock's answer. `when` has patterns for the request's body, headers and query."""

    method: str
    path: str
    when: Mapping[str, Value]
    status: int
    headers: Mapping[str, Value]
    body: Value
    delay: float


class Service(Struct, frozen=True, eq=False):
    """Something that must be up for a test to run.

    A `process` is ours to start and stop, a `mock` ours to serve, an `external` one only to check.

    `sources` is a digest of the files that it runs from: when they change, it is started anew.
    Only if it `is_watched` are those known to be all, since a script may import anything.
    """

    name: str
    kind: Literal["process", "mock", "external"]
    at: Span
    folder: Path
    health: HealthCheck
    depends_on: tuple[str, ...] = ()
    command: tuple[str, ...] = ()
    environment: Mapping[str, str] = {}
    base_url: str = ""
    routes: tuple[Route, ...] = ()
    sources: str = ""
    is_watched: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.at.source.name, self.name

    @property
    def addresses(self) -> set[tuple[str, int]]:
        """Where it is going to listen, as far as we have been told."""
        return set(filter(None, (self.health.address, HealthCheck(self.base_url).address)))

    @property
    def identity(self) -> str:
        """A digest of all its settings. They are taken by name, so a new one cannot be forgotten."""
        settings = asdict(self) | {"environment": sorted(self.environment.items())}
        parts = [value for name, value in settings.items() if name not in _NOT_IN_IDENTITY]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()


def sources_digest(
    command: Sequence[str], watched: Iterable[str], folder: Path, files: Files, at: Span
) -> str:
    """Of the scripts that a command names, and of the files that the user has listed."""
    scripts = [
        glob.escape(word)
        for word in command
        if word.endswith((".py", ".js", ".mjs", ".ts", ".sh", ".rb"))
    ]
    for flag, module in pairwise(command):
        if flag == "-m":
            package = glob.escape(module.partition(".")[0])
            scripts += [f"{package}.py", f"{package}/**/*.py"]
    paths = [path for name in scripts for path in files.find(folder, name)]
    paths += [path for pattern in watched for path in files.find_some(folder, pattern, at)]
    return hashlib.sha256(
        b"".join(hashlib.sha256(files.data(path, at)).digest() for path in paths)
    ).hexdigest()


def checked_url(url: str, at: Span) -> str:
    try:
        if not url or (
            urlsplit(url).scheme in ("http", "https")
            and urlsplit(url).hostname
            and urlsplit(url).port != 0
        ):
            return url
    except ValueError:
        pass
    raise InputError(
        f"{url!r} is not a URL", at=at, hint="write it as http://127.0.0.1:8000/health"
    )


def configured_services(files: Files) -> dict[str, Service]:
    config = files.config
    services = {}
    root = config.project.root
    for name, settings in config.services.items():
        at = config.locate("services", name)
        check = settings.health
        if not settings.command or (
            len(settings.command) == 1
            and " " in settings.command[0]
            and "/" not in settings.command[0]
        ):
            hint = 'no shell runs it, so write command = ["python", "-m", "app"]'
            raise InputError(f"the service {name} needs a command, as a list", at=at, hint=hint)
        url = checked_url(check.http, at)
        services[name] = Service(
            name,
            "process",
            at,
            root,
            HealthCheck(url, check.port, check.command, check.interval, check.timeout),
            settings.depends_on,
            settings.command,
            settings.env,
            url and "{0.scheme}://{0.netloc}".format(urlsplit(url)),
            sources=sources_digest(settings.command, settings.watch, root, files, at),
            is_watched=bool(settings.watch),
        )
    check_dependencies(services)
    return services


def check_dependencies(services: Mapping[str, Service]) -> None:
    for service in services.values():
        for name in service.depends_on:
            if name not in services:
                message = f"{service.name} depends on {name!r}, and there is no such service"
                others = [other for other in services if other != service.name]
                hint = did_you_mean(name, others) or "declare it, or remove the dependency"
                raise InputError(message, at=service.at, hint=hint)
    try:
        TopologicalSorter(
            {name: service.depends_on for name, service in services.items()}
        ).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = "these services depend on each other in a cycle: " + " -> ".join(cycle)
        raise InputError(message, at=services[cycle[0]].at, hint="remove one dependency") from None


def with_dependencies(names: Iterable[str], services: Mapping[str, Service]) -> list[Service]:
    """These services and all that they depend on, each after its dependencies."""
    wanted = list(dict.fromkeys(names))
    for name in wanted:
        wanted += [other for other in services[name].depends_on if other not in wanted]
    order = TopologicalSorter({name: services[name].depends_on for name in wanted}).static_order()
    return [services[name] for name in order]
