"""`mutate --add-tests`: finds tests for the mutants that survive, and writes them into the suites."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from msgspec import Struct
from msgspec.structs import replace

from scheduler.engine.databases.pool import Pool
from scheduler.errors import InputError, Problems
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.spans import Edit, Source, spliced
from scheduler.suites.files import Files
from scheduler.suites.model import Test
from scheduler.suites.scaf.editing.insertion import Inserter
from scheduler.suites.scaf.editing.writer import step_text, test_text
from scheduler.text import decode
from scheduler.text.rewrite import edited, replace_file
from scheduler.workflows.launch import tests_not_passing
from scheduler.workflows.mutation.first_run import PassedTest
from scheduler.workflows.mutation.hunt import Catch, Hunt
from scheduler.workflows.mutation.mutants import QueryUnderTest
from scheduler.workflows.mutation.subjects import Subjects
from scheduler.workflows.search.chance import Chance
from scheduler.workflows.search.sandbox import RefusedError, Sandbox
from scheduler.workflows.search.subject import Subject
from scheduler.workflows.search.table_order import with_parents
from scheduler.workflows.search.usage import Usage
from scheduler.workflows.sql_parsing import grammar_of

# How many trials each survivor gets in each round. Easy catches come first, in case time runs out.
_ROUNDS = (4, 8, 16, 32, 60, 80)
_LONGEST_QUOTE = 40


class AddedTest(Struct, frozen=True):
    """A test that has been written into a suite."""

    file: str
    name: str


class _NewTest(Struct, frozen=True):
    """A test that is to stand beside `model`."""

    model: PassedTest
    path: tuple[str, ...]
    test: Test


def refuse_users_databases(loaded: LoadedSuites) -> None:
    """The search would change the rows there, if only for a moment, and copy them into the suites."""
    for suite in loaded.suites:
        if suite.ids and suite.database.target.uri and not suite.database.has_migrations:
            hint = "use the embedded database, or set `init` for this one so that it gets scratch copies"
            raise InputError(
                f"--add-tests cannot search {suite.database.name}, which is your own database",
                hint=hint,
            )


class Additions:
    """The tests for one mutation run's survivors. `ran_out` says that the budget ended the search."""

    def __init__(
        self, loaded: LoadedSuites, subjects: Subjects, pool: Pool, notify: Callable[[str], None]
    ) -> None:
        self.ran_out = False
        self._loaded = loaded
        self._subjects = subjects
        self._pool = pool
        self._notify = notify
        self._new: list[_NewTest] = []

    async def search(self, seed: int, seconds: float, progress: Callable[[int, int], None]) -> None:
        started = time.monotonic()
        async with Sandbox(
            self._loaded.suites, self._pool, self._loaded.config.environ, self._notify
        ) as sandbox:
            waiting = [
                each
                for each in self._subjects.tests
                if any(m.status == "survived" for m in each.mutants)
            ]
            hunts: dict[QueryUnderTest, Hunt | None] = {}
            for tries in _ROUNDS:
                for each in waiting:
                    progress(min(int(time.monotonic() - started), int(seconds)), int(seconds))
                    if time.monotonic() > started + seconds:
                        self.ran_out = True
                        break
                    if each not in hunts:
                        hunts[each] = await self._hunt(each, sandbox, Chance(f"{seed} {each.name}"))
                    if hunt := hunts[each]:
                        await hunt.go_on(tries, started + seconds)
            await sandbox.start_afresh()
            for catch in (catch for hunt in hunts.values() if hunt for catch in hunt.catches):
                await catch.finding.observe()
                if test := catch.finding.test():
                    self._new.append(_NewTest(catch.model, self._path_for(catch), test))

    async def _hunt(
        self, under_test: QueryUnderTest, sandbox: Sandbox, chance: Chance
    ) -> Hunt | None:
        """From the test that is likeliest to lead somewhere: one that expects no error, and was run first."""
        model = min(self._subjects.tests[under_test], key=lambda each: each.test.error is not None)
        dialect = model.setting.suite.database.dialect
        grammar = grammar_of(dialect)
        if model.catalogue is None or grammar is None:
            return None
        usage = Usage(model.call.query, model.catalogue, dialect.syntax, grammar)
        subject = Subject(sandbox, model.setting, model.test, usage, grammar)
        with suppress(RefusedError):
            proposer = await subject.prepare(with_parents(usage.tables), chance)
            return Hunt(under_test, model, subject, proposer, chance)
        return None

    def _path_for(self, catch: Catch) -> tuple[str, ...]:
        start, end, new = catch.mutant.change.edit
        old = _quote(catch.subject.text[start:end])
        name = f"tells {old} from {_quote(new)}"
        if not old or not new or new == "TRUE":
            name = f"needs {old}" if old else "needs its order"
        model = catch.model
        taken = {test.path for test in model.setting.suite.suite.root.tests()}
        taken |= {each.path for each in self._new}
        names = (name if number == 1 else f"{name} ({number})" for number in count(1))
        return next(path for each in names if (path := (*model.test.path[:-1], each)) not in taken)

    async def write(self) -> list[AddedTest]:
        """Those that pass in their suites. Raises `LoadError` if a suite cannot be written."""
        if not self._new:
            return []
        loaded = self._loaded
        drafts = {
            loaded.inputs[source.name][0]: spliced(source.text, edits)
            for source, edits in self._edits().items()
        }
        drafted = Loader(drafts).load(replace(loaded.options, run=None))
        paths = {(each.model.setting.suite.suite.name, each.path) for each in self._new}
        plan = drafted.plan(lambda suite, test: (suite.suite.name, test.path) in paths)
        failing = {
            (event.suite, event.path)
            for event in await tests_not_passing(drafted, plan, self._pool)
        }
        self._new = [
            each
            for each in self._new
            if (each.model.setting.suite.suite.name, each.path) not in failing
        ]
        for source, edits in self._edits().items():
            self._rewrite(source, edits)
        return [
            AddedTest(each.model.setting.suite.suite.name, "/".join(each.path))
            for each in self._new
        ]

    def _edits(self) -> dict[Source, list[Edit]]:
        by_file = defaultdict[str, list[_NewTest]](list)
        for each in self._new:
            by_file[each.model.test.at.source.name].append(each)
        edits = {}
        for own in by_file.values():
            source = own[0].model.test.at.source
            inserter = Inserter(source, self._loaded.config.limits.nesting)
            for each in own:
                model = each.model.test
                setup = [
                    *inserter.setup_of(model),
                    *map(step_text, each.test.setup[len(model.setup) :]),
                ]
                inserter.add(test_text(each.path[-1], each.test, setup), beside=model)
            edits[source] = inserter.edits()
        return edits

    def _rewrite(self, source: Source, edits: list[Edit]) -> None:
        config = self._loaded.config
        path, _ = self._loaded.inputs[source.name]
        old = Files(config, Problems()).data(path)
        legacy = config.settings.encoding
        if decode(source.name, old, lambda _: None, legacy).text != source.text:
            raise InputError(
                f"{source.name} changed during the search, and is left as it is", hint="run again"
            )
        replace_file(path, old, edited(old, source, edits, legacy), source.name)


def _quote(text: str) -> str:
    text = " ".join(text.split()).strip(", ")
    return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}..."
