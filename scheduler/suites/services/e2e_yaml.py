"""The services and mocks of an e2e.yaml."""

import re
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from scheduler.dialect.values import Value
from scheduler.errors import InputError
from scheduler.suites.files import Files
from scheduler.suites.services.model import (
    HealthCheck,
    Route,
    Service,
    check_dependencies,
    checked_url,
    sources_digest,
)
from scheduler.text.yaml import YamlNode, read_document

_SERVICE_KEYS = (
    "name",
    "command",
    "dependsOn",
    "healthcheck",
    "vars",
    "env",
    "watch",
    "build",
    "container",
)


def services_beside(path: Path, files: Files) -> Mapping[str, Service]:
    """Those of the e2e.yaml in a file's folder, if there is one."""
    for found in files.find(path.parent, "e2e.yaml"):
        return read_services(
            read_document(files.source(found), files.limits.nesting), path.parent, files
        )[0]
    return {}


def read_services(
    root: YamlNode, folder: Path, files: Files
) -> tuple[dict[str, Service], dict[str, Value]]:
    """By name, mocks first; and the services' `vars`, of which an earlier service's win."""
    services = {
        name: _mock(name, item, folder, files) for name, item in root.get("mocks").entries().items()
    }
    mocks = tuple(services)
    variables = dict[str, Value]()
    single = [root.get("service")] if root.get("service").value else []
    for item in root.get("services").items() or single:
        service = _service(
            item, folder, files, item.get("name").text("service" if item in single else None)
        )
        # A service may call a mock as it starts.
        if (
            services.setdefault(
                service.name, own := replace(service, depends_on=(*service.depends_on, *mocks))
            )
            is not own
        ):
            raise item.error(f"two services or mocks are named {service.name!r}", "rename one")
        given = {key: value.plain() for key, value in item.get("vars").entries().items()}
        if service.base_url:
            given.setdefault("base_url", service.base_url)
        variables = (
            given | {f"{service.name}.{key}": value for key, value in given.items()} | variables
        )
    check_dependencies(services)
    return services, variables


def port_of(item: YamlNode) -> int:
    if not 0 < item.whole() < 2**16:
        raise item.error(f"{item.name} must be from 1 to 65535", "choose a free port")
    return item.whole()


def _arguments(item: YamlNode) -> tuple[str, ...]:
    if not isinstance(item.value, list | None):
        raise item.error(
            "a command is a list, since no shell runs it", "write it as [python, app.py]"
        )
    return tuple(word.written if word.value == "" else word.text() for word in item.items())


def _service(item: YamlNode, folder: Path, files: Files, name: str) -> Service:
    item.allow(_SERVICE_KEYS, files.problems, harmless=True)
    command = _arguments(item.get("command"))
    container = item.get("container")
    base = item.get("vars").get("base_url").text("")
    if not base and (ports := container.get("ports").items()):
        if not (published := re.fullmatch(r"(?:.*:)?(\d+):\d+(/\w+)?|(\d+)", ports[0].text())):
            raise ports[0].error("this is not a published port", 'write it as "8080:3000"')
        base = f"http://127.0.0.1:{published[1] or published[3]}"
    if not command and not base:
        raise item.error(
            f"{name} has no command", "give it one, or a base_url at which it is running"
        )
    check = (
        item.get("healthcheck") if item.get("healthcheck").value else container.get("healthcheck")
    )
    return Service(
        name,
        "process" if command else "external",
        item.key_at,
        folder,
        _health(check, checked_url(base, item.at).rstrip("/"), files, is_ours=bool(command)),
        tuple(other.text() for other in item.get("dependsOn").items()),
        command,
        {key: value.written for key, value in item.get("env").entries().items()},
        base.rstrip("/"),
        sources=sources_digest(
            command, [p.text() for p in item.get("watch").items()], folder, files, item.at
        ),
        is_watched=bool(item.get("watch").items()),
    )


def _health(check: YamlNode, base: str, files: Files, *, is_ours: bool) -> HealthCheck:
    keys = ("path", "port", "command", "interval", "retries", "timeout", "startPeriod")
    check.allow(keys, files.problems, harmless=True)
    path = check.get("path").text("")
    command = _arguments(check.get("command"))
    port = port_of(check.get("port")) if check.get("port").value else 0
    if path and not base and not port:
        raise InputError(
            "a health check's path needs a base_url", at=check.at, hint="add it under vars"
        )
    interval = check.get("interval").duration(0.1)
    timeout = 30.0 if is_ours else 2.0  # what we did not start is not about to come up
    if check.get("retries").value is not None and is_ours:
        timeout = check.get("startPeriod").duration(0) + interval * max(
            1, check.get("retries").whole()
        )
    origin = f"http://127.0.0.1:{port}" if port and (is_ours or not base) else base
    url = f"{origin}/{path.removeprefix('/')}" if path else ""
    if not (url or port or command) and base:
        return HealthCheck(base, 0, (), interval, timeout, connects_only=True)
    return HealthCheck(url, port, command, min(interval, 0.25), timeout)


def _mock(name: str, item: YamlNode, folder: Path, files: Files) -> Service:
    item.allow(("port", "routes", "containerPort", "description"), files.problems, harmless=True)
    port = port_of(item.need("port"))
    routes = []
    for route in item.get("routes").items():
        route.allow(("method", "path", "when", "response"), files.problems)
        when = route.get("when").allow(("body", "headers", "query"), files.problems)
        response = route.need("response").allow(
            ("status", "headers", "body", "delay"), files.problems
        )
        if not re.fullmatch(r"/[^?#]*", route.need("path").text()):
            raise route.get("path").error(
                "no request has such a path", "start it with /, and put a query under when"
            )
        status = response.get("status")
        if status.value is not None and not 200 <= status.whole() < 600:
            raise status.error("this is not a status", "give one from 200 to 599")
        routes.append(
            Route(
                route.get("method").text("GET").upper(),
                route.need("path").text(),
                {key: value.plain() for key, value in when.entries().items()},
                status.value or 200,
                {key: value.plain() for key, value in response.get("headers").entries().items()},
                response.get("body").plain(),
                response.get("delay").duration(0),
            )
        )
    routes.sort(key=lambda route: not route.when)
    base = f"http://127.0.0.1:{port}"
    return Service(
        name,
        "mock",
        item.key_at,
        folder,
        HealthCheck(port=port),
        base_url=base,
        routes=tuple(routes),
    )
