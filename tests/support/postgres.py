"""A PostgreSQL that stands for a user's own: on a port, with passwords, and ours to kill."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psycopg

from dialects.postgres.embedded import lay_out
from tests.support import need, wait_for

PASSWORD = "sesame-0pen"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class PostgresServer:
    """From the embedded wheel's binaries, unless given others."""

    def __init__(self, binaries=None, settings=()):
        self._settings = settings
        self.folder, self.binaries, account = lay_out(binaries and Path(binaries))
        self.port = free_port()
        self._as = {"user": account[0], "group": account[1], "extra_groups": []} if account else {}
        (self.folder / "password").write_text(PASSWORD)
        (self.folder / "password").chmod(0o644)
        create = ["-D", "data", "-U", "admin", "--pwfile=password", "--auth=scram-sha-256"]
        create += ["--no-sync", "--encoding=UTF8", "--locale=C"]
        assert self.spawn("initdb", *create).wait() == 0
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def spawn(self, program, *arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = [self.binaries / program, *arguments]
        return subprocess.Popen(
            command, cwd=self.folder, env={"PATH": os.defpath}, **quiet, **self._as
        )

    def start(self):
        settings = [
            "--listen_addresses=127.0.0.1",
            "--fsync=off",
            "--autovacuum=off",
            *self._settings,
        ]
        self._process = self.spawn(
            "postgres", "-D", "data", "-k", "", "-p", str(self.port), *settings
        )
        wait_for(self._answers, "PostgreSQL to start")

    def stop(self):
        """At once, as a crash would."""
        if self._process.poll() is None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def _answers(self):
        try:
            return self.sql("SELECT 1")
        except psycopg.OperationalError:
            return False

    def uri(self, database="postgres", user="admin", password=PASSWORD):
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{database}"

    def sql(self, text, database="postgres"):
        with psycopg.connect(self.uri(database), autocommit=True) as connection:
            cursor = connection.execute(text)
            return cursor.fetchall() if cursor.description else None

    def databases(self):
        return {name for (name,) in self.sql("SELECT datname FROM pg_database")}

    def new_database(self, script="SELECT 1"):
        name = f"app_{secrets.token_hex(4)}"
        self.sql(f"CREATE DATABASE {name}")
        self.sql(script, name)
        return UserDatabase(self, name)


@contextmanager
def pgbouncer(database):
    """In transaction mode, with a pool of one session. Gives the URI to reach `database` by."""
    program = need(shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin"), "pgbouncer")
    server = database.server
    port = free_port()
    (server.folder / "users.txt").write_text(f'"admin" "{PASSWORD}"\n')
    (server.folder / "pooler.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={server.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = trust\nauth_file = users.txt\npool_mode = transaction\ndefault_pool_size = 1\n"
    )
    process = server.spawn(program, "pooler.ini")
    try:
        wait_for(lambda: _is_listening(port), "PgBouncer to start")
        yield f"postgresql://admin@127.0.0.1:{port}/{database.name}"
    finally:
        process.kill()
        process.wait()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class UserDatabase:
    def __init__(self, server, name):
        self.server, self.name, self.uri = server, name, server.uri(name)

    def sql(self, text):
        return self.server.sql(text, self.name)

    def running(self, fragment):
        """How many sessions, on any database, are in the middle of such a statement."""
        return self.server.sql(
            "SELECT count(*) FROM pg_stat_activity WHERE state = 'active'"
            f" AND pid <> pg_backend_pid() AND strpos(query, '{fragment}') > 0"
        )[0][0]
