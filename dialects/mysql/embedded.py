"""A private server, from the MariaDB or MySQL that is installed on this machine."""

import os
import pwd
import shutil
import signal
import socket
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import quote

from msgspec.structs import replace

from dialects._server import running
from dialects.mysql.wire import Wire
from scheduler.dialect import Target, UnreachableError, UnsupportedError

# Where packages put a server that is not on an ordinary user's PATH.
_PLACES = (
    *("/usr/sbin", "/usr/libexec", "/usr/local/sbin", "/usr/local/mysql/bin"),
    *("/opt/homebrew/bin", "/usr/local/bin"),
)
_LONGEST_FOLDER = 60  # a socket's whole path must fit in about 104 bytes
# That of MySQL 8. MariaDB's own lacks the checks on GROUP BY and on zero dates.
_SQL_MODE = (
    "ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE,"
    "ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION"
)
# With `loose`, a server passes over an option that only the other kind has.
_STORAGE = (
    "--innodb-buffer-pool-size=64M",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-doublewrite=0",
    "--innodb-file-per-table=0",
    "--innodb-stats-persistent=0",
    "--innodb-use-native-aio=0",
    "--loose-innodb-log-file-size=16M",
    "--loose-debug-no-sync",
)
_SERVING = (
    "--bind-address=127.0.0.1",
    "--skip-name-resolve",
    "--skip-log-bin",
    "--character-set-server=utf8mb4",
    "--default-time-zone=+00:00",
    f"--sql-mode={_SQL_MODE}",
    "--max-connections=600",
    "--max-allowed-packet=1G",
    "--event-scheduler=OFF",
    "--loose-explicit-defaults-for-timestamp=ON",
    "--loose-mysqlx=OFF",
)
# It runs before any client is let in. It leaves root, who has no password, only the socket.
_FIRST_STATEMENTS = "DROP USER IF EXISTS 'root'@'127.0.0.1', 'root'@'::1';\n"


@asynccontextmanager
async def embedded(target: Target) -> AsyncIterator[Target]:
    """We use its socket. Its port, on loopback, is for the programs of `migrate`."""
    server, installer = find_server()
    try:
        folder, account = _private_folder()
    except (OSError, KeyError) as error:
        raise UnreachableError(f"the private server cannot be set up: {error}") from None
    port = _free_port()
    uri = f"mysql://root@localhost/?socket={quote(str(folder / 'socket'))}"
    private = replace(target, uri=uri, environ={}, notes={"private": "yes", "port": str(port)})

    async def answer() -> None:
        (await Wire.open(private)).close()

    steps = commands(server, installer, folder, port)
    async with running(steps, folder, answer, stop_signal=signal.SIGKILL, account=account):
        yield private


def find_server() -> tuple[Path, Path | None]:
    """The server, and the script that makes MariaDB's data folder. Oracle's server does that itself."""
    for places in (os.environ.get("PATH", os.defpath), os.pathsep.join(_PLACES)):
        if found := shutil.which("mariadbd", path=places) or shutil.which("mysqld", path=places):
            server = Path(found).resolve()
            break
    else:
        hint = "install one (on Debian: apt install mariadb-server), or set `uri` in the config"
        raise UnsupportedError("neither MariaDB nor MySQL is installed", hint=hint)
    if server.name != "mariadbd":
        return server, None
    beside = os.pathsep.join(str(server.parents[1] / name) for name in ("bin", "scripts"))
    if (installer := shutil.which("mariadb-install-db", path=beside)) is None:
        hint = "install the whole server (on Debian: apt install mariadb-server)"
        raise UnsupportedError(f"{server} has no mariadb-install-db beside it", hint=hint)
    return server, Path(installer)


def commands(server: Path, installer: Path | None, folder: Path, port: int) -> list[list[str]]:
    """One that makes the data folder, and one that serves it. Neither reads a my.cnf."""
    common = ["--no-defaults", f"--datadir={folder / 'data'}", f"--tmpdir={folder}", *_STORAGE]
    if installer is None:
        create = [str(server), *common, "--initialize-insecure"]
    else:
        create = [str(installer), *common, "--skip-test-db", "--skip-name-resolve"]
        create.append("--auth-root-authentication-method=normal")
    serve = [str(server), *common, *_SERVING, f"--port={port}", f"--socket={folder / 'socket'}"]
    serve += [f"--pid-file={folder / 'pid'}", f"--init-file={folder / 'first.sql'}"]
    return [create, serve]


def _private_folder() -> tuple[Path, tuple[int, int] | None]:
    """With the account to run as: for root that is nobody, since SQL can read and write files."""
    nobody = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
    # MariaDB's script cannot take a path with spaces, and root's own folder may be closed to others.
    usual = tempfile.gettempdir()
    is_usable = nobody is None and len(usual.encode()) <= _LONGEST_FOLDER and " " not in usual
    folder = Path(tempfile.mkdtemp(prefix="schedctl-mysql-", dir=usual if is_usable else "/tmp"))
    (folder / "first.sql").write_text(_FIRST_STATEMENTS)
    if nobody is None:
        return folder, None
    for path in (folder / "first.sql", folder):
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return folder, (nobody.pw_uid, nobody.pw_gid)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
