"""A dialect's connection, for tests that are not async."""

import pytest

from scheduler.dialect import QueryError


class Session:
    def __init__(self, dialect, portal, target):
        self.dialect = dialect
        self.portal = portal
        self.connection = portal.call(dialect.connect, target)

    def run(self, text, **parameters):
        for statement in self.dialect.syntax.split(text):
            result = self.portal.call(self.connection.execute, statement, parameters)
        return result.rows

    def load(self, columns, rows):
        self.portal.call(self.connection.load, ["t"], columns, rows)

    def error(self, text, **parameters):
        with pytest.raises(QueryError) as raised:
            self.run(text, **parameters)
        return raised.value
