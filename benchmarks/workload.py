"""One set of tests, written for each tool. One of them is wrong, and every checker must say so."""

from typing import NamedTuple

ROWS = 10_000
TABLE = f"""CREATE TABLE accounts (id integer PRIMARY KEY, name text NOT NULL, balance integer NOT NULL);
INSERT INTO accounts WITH RECURSIVE up(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM up WHERE i < {ROWS})
SELECT i, 'account ' || i, i * 3 FROM up"""
READ = "SELECT balance FROM accounts WHERE id = $id"
UPDATE = "UPDATE accounts SET balance = balance + $amount WHERE id = $id RETURNING balance"


class Case(NamedTuple):
    """With no `amount` it is a point read."""

    number: int
    id: int
    amount: int
    balance: int

    @property
    def sql(self):
        text = UPDATE if self.amount else READ
        return text.replace("$id", str(self.id)).replace("$amount", str(self.amount))


def planted(count):
    return count * 7 // 10 + 1


def cases(count, *, wrong=True):
    """80% reads, then 20% updates, of rows in a scattered order."""
    made = []
    for number in range(count):
        row = number * 7919 % ROWS + 1
        amount = (number % 97 + 1) * (number >= count * 0.8)
        made.append(
            Case(number, row, amount, row * 3 + amount + (wrong and number == planted(count)))
        )
    return made


def scaf(tests, setup=""):
    def scope(name, chosen):
        lines = (
            f'  test "case {c.number}" {{ $id: {c.id}  '
            f"{f'$amount: {c.amount}  ' * bool(c.amount)}balance: {c.balance} }}\n"
            for c in chosen
        )
        return f"{name} {{\n{''.join(lines)}}}\n"

    reads = [c for c in tests if not c.amount]
    updates = [c for c in tests if c.amount]
    return f"query Read `{READ}`\nquery Update `{UPDATE}`\n{setup}\n{scope('Read', reads)}{scope('Update', updates)}"


def psql(tests):
    """The fewest statements that isolate each test: one savepoint, rolled back to each time."""
    return (
        "BEGIN;\nSAVEPOINT test;\n"
        + "".join(f"{c.sql};\nROLLBACK TO test;\n" for c in tests)
        + "ROLLBACK;\n"
    )


def offers_pgtap(postgres):
    return bool(postgres.sql("SELECT 1 FROM pg_available_extensions WHERE name = 'pgtap'"))


def pgtap(tests):
    # A rollback undoes pgTAP's own bookkeeping too, so the failure is found by pg_prove alone.
    checks = "".join(
        f"WITH result AS ({c.sql}) SELECT is(balance, {c.balance}, 'case {c.number}') FROM result;\nROLLBACK TO test;\n"
        for c in tests
    )
    return f"BEGIN;\nSELECT plan({len(tests)});\nSAVEPOINT test;\n{checks}ROLLBACK;\n"


def pytest_module(tests, uri):
    read, update = (
        text.replace("$id", "%(id)s").replace("$amount", "%(amount)s") for text in (READ, UPDATE)
    )
    return f"""import psycopg, pytest

@pytest.fixture(scope="session")
def connection():
    with psycopg.connect({uri!r}) as connection, connection.transaction(force_rollback=True):
        yield connection

@pytest.fixture
def db(connection):
    with connection.transaction(force_rollback=True):
        yield connection

@pytest.mark.parametrize("number, id, amount, balance", {[tuple(c) for c in tests]!r})
def test_case(db, number, id, amount, balance):
    query = {update!r} if amount else {read!r}
    assert db.execute(query, {{"id": id, "amount": amount}}).fetchone()[0] == balance
"""
