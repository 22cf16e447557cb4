"""The workload as a bare libpq pipeline: no parsing, reporting or history. Usage: URI COUNT."""

import sys

from psycopg import pq

from benchmarks.workload import READ, UPDATE, cases


def main(uri, count):
    pg = pq.PGconn.connect(uri.encode())
    pg.exec_(b"BEGIN; SAVEPOINT test")
    for name, text in {b"read": READ, b"update": UPDATE, b"undo": "ROLLBACK TO test"}.items():
        pg.prepare(name, text.replace("$id", "$1").replace("$amount", "$2").encode())
    pg.enter_pipeline_mode()
    tests = cases(count)
    for start in range(0, count, 250):
        for case in tests[start : start + 250]:
            values = [b"%d" % case.id, b"%d" % case.amount][: 1 + bool(case.amount)]
            pg.send_query_prepared(b"update" if case.amount else b"read", values)
            pg.send_query_prepared(b"undo", None)
        pg.pipeline_sync()
        for case in tests[start : start + 250]:
            if int(pg.get_result().get_value(0, 0)) != case.balance:
                print(f"case {case.number} failed")
            for _ in range(3):
                pg.get_result()
        pg.get_result()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
