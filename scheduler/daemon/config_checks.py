"""The checks that a config must pass for a daemon to start with it."""

import ipaddress
from collections.abc import Mapping

from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.config.settings import Config
from scheduler.errors import InputError, Problems
from scheduler.planning.databases import Databases
from scheduler.suites.files import Files


def read_config(project: Project, environ: Mapping[str, str], listen: str | None = None) -> Config:
    """The config, with the checks that otherwise wait until suites are loaded. `listen` is the flag."""
    config = Config(project, environ)
    if listen is not None:
        config.daemon = replace(config.daemon, listen=listen)
        if config.listen_address() is None:
            raise InputError("--listen is not an address", hint="write it as 0.0.0.0:9470")
    problems = Problems()
    Databases(config, Options(), project.root, Files(config, problems)).check_config(problems)
    problems.raise_errors()
    return config


def token_of(config: Config) -> str:
    """The bearer token, which the port may lack only on loopback."""
    token = config.expand(config.daemon.token, "daemon", "token")
    host, _ = config.listen_address() or ("", 0)
    if not token and not is_loopback(host):
        token = config.environ.get("SCHEDCTL_TOKEN", "")
    if not token and not is_loopback(host):
        raise InputError(
            "a daemon that listens beyond loopback needs a token",
            at=config.locate("daemon", "listen"),
            hint="set the environment variable SCHEDCTL_TOKEN, or `token` under [daemon]",
        )
    return token


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
