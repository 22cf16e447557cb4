"""Which of a snapshot's tests a comparison is about, when flags select less than was captured."""

import re
from collections.abc import Collection, Set
from fnmatch import fnmatch
from pathlib import PurePath

from scheduler.config.options import Options
from scheduler.planning.loader import LoadedSuites

# A database that stands for a service has that service's address in its name.
_ID = re.compile(r"(?s)([^:@]*(?:@(?:\[[^\]]*\]|[^:]*)(?::\d+)?)?):(.*?)::(.*)")


def split_id(test_id: str) -> tuple[str, str, str]:
    """A test's database, its suite, and its path, in which the names are still escaped."""
    if (found := _ID.fullmatch(test_id)) is None:
        return "", "", test_id
    return found[1], found[2], found[3]


class Narrowing:
    """How the selection of a comparison differs from that of its capture.

    The paths of `then` and `now` start at the project's root.
    """

    def __init__(
        self,
        then: Options,
        now: Options,
        loaded: LoadedSuites,
        planned: Set[str],
        captured: Collection[str],
    ) -> None:
        self._now = now
        self._has_other_paths = then.paths != now.paths
        self._has_other_filters = _filters(then) != _filters(now)
        self._has_other_databases = _databases(then) != _databases(now)
        self._files = loaded.inputs.keys()
        self._suites = {suite.suite.name for suite in loaded.suites}
        self._databases = {database.name for database in loaded.databases}
        self._keeps_a_database = any(split_id(name)[0] in self._databases for name in captured)
        self._filtered_out = {
            split_id(name)[1:]
            for suite in loaded.suites
            for name in suite.ids.values()
            if name not in planned
        }

    def leaves_out(self, test_id: str) -> bool:
        """Whether the flags explain why a captured test is not in this run.

        The tags of a deleted test are not known, so no tag leaves it out.
        """
        database, suite, path = split_id(test_id)
        if self._has_other_paths and not self._is_in_paths(suite):
            return True
        if self._has_other_databases:
            if self._keeps_a_database and database not in self._databases:
                return True
            if suite in self._files and suite not in self._suites:  # it keeps to another dialect
                return True
        if not self._has_other_filters:
            return False
        pattern = self._now.run
        unescaped = re.sub(r"\\(.)", r"\1", path)
        is_unmatched = pattern is not None and re.search(pattern, unescaped) is None
        return is_unmatched or (suite, path) in self._filtered_out

    def _is_in_paths(self, suite: str) -> bool:
        return suite in self._suites or any(
            PurePath(file).is_relative_to(path) or fnmatch(file, path)
            for path in self._now.paths or (".",)
            for file in (suite, suite.partition("#")[0])
        )


def _filters(options: Options) -> object:
    return options.run, set(options.tags), set(options.skip_tags)


def _databases(options: Options) -> object:
    return options.dialect, options.uri, set(options.databases)
