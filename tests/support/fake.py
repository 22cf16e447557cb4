"""A dialect whose database is a list of the setups in effect, and that logs what it is sent."""

from contextlib import asynccontextmanager

import anyio
from msgspec.structs import replace

from scheduler.dialect import ConnectionLostError, Dialect, QueryError, Result


class Log:
    def __init__(self):
        self.sent = []
        self.active = self.peak = self.open = 0
        self.databases = {}


class Bare:
    """Statements read `KIND NAME RESULT PAUSES`."""

    def __init__(self, log, state):
        self.log, self.state = log, state
        log.open += 1

    async def execute(self, statement, parameters):
        if statement.text == "SELECT 1":
            return Result()
        kind, name, result, pauses = statement.text.split()
        self.log.active += 1
        self.log.peak = max(self.log.peak, self.log.active)
        try:
            for _ in range(int(pauses) + 1):
                await anyio.lowlevel.checkpoint()
        finally:
            self.log.active -= 1
        self.log.sent.append((self.state, kind, name, result, list(self.state)))
        if result in ("error", "lost"):
            raise (QueryError if result == "error" else ConnectionLostError)(f"{name} broke")
        self.state.append(f"{kind} {name}")
        return Result(["result"], [[result]])

    async def close(self):
        self.log.open -= 1


class Able(Bare):
    in_transaction = False

    async def begin(self):
        self.in_transaction, self.marks = True, {}

    async def rollback(self):
        self.in_transaction = False
        self.state.clear()
        return True

    async def savepoint(self, level):
        self.marks[level] = len(self.state)

    async def rollback_to(self, level):
        del self.state[self.marks[level] :]
        return True

    async def release(self, level):
        del self.marks[level]


class Minimal(Dialect):
    """No more than the contract demands."""

    name = "minimal"

    async def connect(self, target):
        return Bare(Log(), [])


class Fake(Dialect):
    name = "fake"
    transactions = savepoints = True
    log = Log()

    async def connect(self, target):
        return Able(self.log, self.log.databases[target.uri])

    def embedded(self, target):
        return self.scratch(target, copy=False)

    @asynccontextmanager
    async def scratch(self, target, *, copy):
        self.log.databases[uri := str(len(self.log.databases))] = []
        yield replace(target, uri=uri, owned=True)

    async def sweep(self, connection):
        pass
