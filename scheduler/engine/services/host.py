"""The services and mocks that are up, and what they can tell about a failure."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import anyio

from scheduler.checks.e2e.templates import Variables
from scheduler.engine.diagnostics.redaction import secrets_in
from scheduler.engine.outcomes import PASSED, Errored, Outcome, Passed
from scheduler.engine.services.probes import ailment, is_listening, new_folder
from scheduler.events import Json
from scheduler.processes import SupervisedProcess
from scheduler.suites.services.model import Service
from scheduler.text import format_duration

if TYPE_CHECKING:
    from scheduler.engine.services.mocks import Mock

_LOG_LINES = 20
_REQUESTS_SHOWN = 20
_PORT_HINT = (
    "stop what has it, or choose another; a daemon keeps services until `schedctl daemon stop`"
)
_RESTARTED = (
    "{} was restarted, since its code may have changed; to keep it running between runs,"
    " list all its sources under its `watch`"
)
# Shells change these at will, and no service should be restarted for that.
_INCIDENTAL = {"_", "PWD", "OLDPWD", "SHLVL", "COLUMNS", "LINES", "PYTEST_CURRENT_TEST"}


class _Instance:
    """One start of a service. It is kept after its end, for its last words."""

    def __init__(self, service: Service, environ: Mapping[str, str]) -> None:
        self.service = service
        self.environ = {name: value for name, value in environ.items() if name not in _INCIDENTAL}
        self.process: SupervisedProcess | None = None
        self.mock: Mock | None = None
        self.is_up = True
        self._last_lines: list[str] = []

    def logs(self, count: int) -> list[str]:
        return (
            self.process.tail(count) if self.process and self.is_up else self._last_lines[-count:]
        )

    async def ailment(self) -> str:
        if not self.is_up:
            return "it has been stopped"
        if self.process is not None and (status := self.process.status) is not None:
            return f"it has exited with {status}"
        return await ailment(self.service, self.environ)

    async def stop(self) -> None:
        if self.is_up:
            self._last_lines = self.logs(200)
            self.is_up = False
            if running := self.process or self.mock:
                await running.close()


class ServiceHost:
    """Starts, checks and stops the services and mocks of a run.

    With `keeps_up`, a healthy process is left running for the next run. A mock never is.
    That run uses it again only if its sources are known, and have not changed.
    """

    def __init__(self, *, keeps_up: bool) -> None:
        self._keeps_up = keeps_up
        self._told: deque[str] = deque(maxlen=1000)
        self._instances: dict[tuple[str, str], _Instance] = {}

    async def start(self, service: Service, environ: Mapping[str, str]) -> Outcome:
        new = _Instance(service, environ)
        old = self._instances.get(service.key)
        is_in_doubt = False
        if old is not None:
            is_same = (old.service.identity, old.environ) == (service.identity, new.environ)
            if is_same and service.kind == "process" and not await old.ailment():
                if service.is_watched:
                    return PASSED
                is_in_doubt = True
            await self._stop_with_dependents(old)
        self._instances.pop(service.key, None)  # so that the order is that of starting
        self._instances[service.key] = new
        outcome = None
        try:
            outcome = await self._launch(new) or await self._await_health(new)
        finally:
            if outcome is not PASSED:
                await new.stop()
        if is_in_doubt and outcome is PASSED:
            return Passed(_RESTARTED.format(service.name))
        return outcome

    async def release(self, service: Service) -> Outcome:
        """The run has no more use for it."""
        if (instance := self._instances.get(service.key)) is None:
            return PASSED
        status = instance.process.status if instance.process and instance.is_up else None
        if status or not (self._keeps_up and service.kind == "process"):
            await instance.stop()
        return (
            _failure(service, f"exited with {status} during the run", "see its log")
            if status
            else PASSED
        )

    async def close(self) -> None:
        for instance in reversed(list(self._instances.values())):
            await instance.stop()

    async def _stop_with_dependents(self, instance: _Instance) -> None:
        file, name = instance.service.key
        for other in list(self._instances.values()) if instance.process and instance.is_up else ():
            if other.service.key[0] == file and name in other.service.depends_on:
                await self._stop_with_dependents(other)
        await instance.stop()

    async def _launch(self, instance: _Instance) -> Errored | None:
        service = instance.service
        if service.kind == "external":
            return None
        for other in list(self._instances.values()):  # ours, kept from a run of another file
            if (
                other.service.key[0] != service.key[0]
                and other.service.addresses & service.addresses
            ):
                await other.stop()
        # Else whatever has the port would be tested in its place.
        for host, port in service.addresses:
            if await is_listening(host, port):
                return _failure(service, f"cannot start: port {port} is already in use", _PORT_HINT)
        try:
            if service.kind == "mock":
                from scheduler.engine.services.mocks import Mock

                instance.mock = Mock(service)
                return None
            variables = Variables({}, {}, instance.environ)
            own = {
                name: variables.text(value) if "{{env." in value else value
                for name, value in service.environment.items()
            }
            self.remember(variables.secrets)
            environment = {"PYTHONUNBUFFERED": "1", **instance.environ, **own}
            instance.process = SupervisedProcess(
                [service.command], new_folder(), cwd=service.folder, environment=environment
            )
        except OSError as error:
            return _failure(service, f"cannot start: {error.strerror}", "check its port")
        return None

    async def _await_health(self, instance: _Instance) -> Outcome:
        service = instance.service
        process = instance.process
        deadline = anyio.current_time() + service.health.timeout
        if process is not None and not (service.health.address or service.health.command):
            await anyio.sleep(0.2)  # with no check, at least notice one that dies at once
        while fault := await instance.ailment():
            if process is not None and process.status is not None:
                return _failure(
                    service, f"exited with {process.status} before it was healthy", "see its log"
                )
            if anyio.current_time() > deadline:
                if service.kind == "external":
                    return _failure(
                        service, f"is not running: {fault}", "start it, or give it a command"
                    )
                why = f"was not healthy within {format_duration(service.health.timeout)}: {fault}"
                return _failure(service, why, "see its log, or give its health check more time")
            await anyio.sleep(service.health.interval)
        return PASSED

    def logs(self, service: Service) -> list[str]:
        return instance.logs(_LOG_LINES) if (instance := self._instances.get(service.key)) else []

    async def unhealthy(self, services: Iterable[Service]) -> list[str]:
        found = [
            (s.name, await instance.ailment())
            for s in services
            if (instance := self._instances.get(s.key))
        ]
        return [f"{name}: {fault}" for name, fault in found if fault]

    async def report(
        self,
        services: Iterable[Service] | None = None,
        *,
        since: str = "",
        lines: int = _LOG_LINES,
        requests: int = _REQUESTS_SHOWN,
    ) -> dict[str, list[Json]]:
        """Each service's health and last log lines, and the requests that mocks have had since a time."""
        keys = list(self._instances) if services is None else [service.key for service in services]
        found: dict[str, list[Json]] = {"services": [], "mocks": []}
        for instance in filter(None, map(self._instances.get, keys)):
            name = instance.service.name
            if instance.mock is not None:
                recent = [
                    request
                    for request in list(instance.mock.requests)
                    if request["timestamp"] >= since
                ]
                found["mocks"].append(
                    {"name": name, "count": len(recent), "requests": recent[-requests:]}
                )
            elif instance.service.kind != "mock":
                # The log first: the health check would add to it.
                logs = instance.logs(lines)
                fault = await instance.ailment()
                found["services"].append(
                    {"name": name, "healthy": not fault, "health": fault or "healthy", "logs": logs}
                )
        return found

    def remember(self, secrets: Iterable[str]) -> None:
        """Note secrets that a service may have been told."""
        self._told.extend(set(secrets).difference(self._told))

    @property
    def secrets(self) -> set[str]:
        """All that the services' logs might give away."""
        environments = ({**i.environ, **i.service.environment} for i in self._instances.values())
        return set(self._told).union(*map(secrets_in, environments))


def _failure(service: Service, what: str, hint: str) -> Errored:
    return Errored(
        "service_error",
        f"the {'mock' if service.kind == 'mock' else 'service'} {service.name} {what}",
        hint=hint,
    )
