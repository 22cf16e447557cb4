"""Whether a port is open, and whether a service is healthy."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import anyio

from scheduler.processes import SupervisedProcess
from scheduler.suites.services.model import Service

_PATIENCE = 3


async def is_listening(host: str, port: int) -> bool:
    try:
        with anyio.fail_after(_PATIENCE):
            await (await anyio.connect_tcp(host, port)).aclose()
    except OSError:
        return False
    return True


def new_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="schedctl-process-"))


async def ailment(service: Service, environ: Mapping[str, str]) -> str:
    """Why its health check fails, or nothing if it passes."""
    health = service.health
    with anyio.move_on_after(_PATIENCE):
        if (address := health.address) and not await is_listening(*address):
            return "nothing listens at {}:{}".format(*address)
        if health.url and not health.connects_only and (fault := await _ask(health.url)):
            return fault
        if not health.command:
            return ""
        check = SupervisedProcess(
            [health.command],
            new_folder(),
            cwd=service.folder,
            environment={**environ, **service.environment},
        )
        try:
            status = await check.wait()
            return (
                ": ".join(
                    [f"its health command exited with {status}", *filter(None, check.tail(1))]
                )
                if status
                else ""
            )
        finally:
            await check.close()
    return f"its health check gave no answer in {_PATIENCE}s"


async def _ask(url: str) -> str:
    import httpx

    try:
        # Loading certificates is slow, and plain HTTP needs none.
        async with httpx.AsyncClient(trust_env=False, verify=url.startswith("https")) as client:
            response = await client.get(url)
    except httpx.HTTPError as error:
        return f"its health check broke off: {error}"
    return (
        "" if response.status_code < 400 else f"{response.url.path} answered {response.status_code}"
    )
