"""The tests that the author of schedctl_outside runs."""

from scheduler.testing import DialectContract, Phrases


class TestOutside(DialectContract):
    name = "outside"
    phrases = Phrases(
        "outside:///missing/folder/x.db",
        "SELECT json(column1) FROM (VALUES ('1'), ('2'), ('{'))",
        "WITH RECURSIVE c (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT max(n) FROM c",
    )
