"""Turns an e2e.yaml into a Suite for each suite that it lists."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from scheduler.config.choices import MAX_WORKERS
from scheduler.config.settings import Retry
from scheduler.dialect import Dialect
from scheduler.dialect.registry import dialect_named
from scheduler.dialect.values import Value
from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.e2e.steps import read_retry, read_step
from scheduler.suites.e2e_actions import Action, E2eContext, Expect
from scheduler.suites.files import Files
from scheduler.suites.model import Block, Directives, Need, Script, Suite, Test
from scheduler.suites.needs import resolve_needs
from scheduler.suites.services.e2e_yaml import read_services
from scheduler.suites.services.model import Service, sources_digest
from scheduler.text.yaml import YamlNode, read_document

_KEYS = (
    "version",
    "project",
    "service",
    "services",
    "mocks",
    "tests",
    "dashboard",
    "network",
    "repos",
)
_SUITE_KEYS = (
    "name",
    "id",
    "file",
    "runner",
    "command",
    "config",
    "retry",
    "parallel",
    "concurrency",
    "timeout",
)
_RUNNERS = {
    "shell": "",
    "exec": "",
    "pytest": "pytest",
    "vitest": "npx vitest run",
    "playwright": "npx playwright test",
}
_RUNNER_SECONDS = 600


class E2eFile:
    """The reader of an `e2e.yaml` and its suite files. Its faults go to `files.problems`."""

    def __init__(self, path: Path, files: Files) -> None:
        self.dialects = [dialect_named("http")]
        self._path = path
        self._files = files
        self._problems = files.problems
        self._root = read_document(files.source(path), files.limits.nesting)
        self._services: Mapping[str, Service] = {}
        self._variables: Mapping[str, Value] = {}

    @staticmethod
    def runs_on(dialect: Dialect) -> bool:
        return True

    def suites(self, dialect: Dialect) -> list[Suite]:
        self._root.allow(_KEYS, self._problems, harmless=True)
        with self._noting():
            self._services, self._variables = read_services(
                self._root, self._path.parent, self._files
            )
        tests = self._root.get("tests").allow(("suites", "retry", "parallel"), self._problems)
        parallel = tests.get("parallel").allow(("enabled", "concurrency"), self._problems)
        retry = read_retry(tests.get("retry"), self._problems)
        entries = tests.get("suites").items()
        limit = parallel.get("concurrency")
        concurrency = _concurrency(limit, default=len(entries))
        # A limit that is given without `enabled` can only be meant to take effect.
        is_enabled = parallel.get("enabled").flag(default=limit.value is not None)
        suites: dict[str, Suite] = {}
        for number, entry in enumerate(entries):
            if not self._is_wanted(entry):
                continue
            with self._noting():
                suite = self._suite(entry.allow(_SUITE_KEYS, self._problems), retry)
                if suite.name in suites:  # one file, listed twice
                    suite = replace(suite, name=f"{suite.name}#{entry.get('id').text(str(number))}")
                is_parallel = entry.get("parallel").flag(default=is_enabled)
                own = replace(suite, concurrency=concurrency if is_parallel else 1)
                if suites.setdefault(suite.name, own) is not own:
                    raise entry.error("two suites have one id", "give each its own")
        return list(suites.values())

    def _is_wanted(self, entry: YamlNode) -> bool:
        return True

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._problems.extend(error.problems)

    def _suite(self, entry: YamlNode, retry: Retry | None) -> Suite:
        runner = entry.get("runner").choice(("yaml", *_RUNNERS), "yaml")
        name = entry.get("name").text("")
        limit = entry.get("concurrency")
        directives = Directives(
            timeout=entry.get("timeout").duration(0 if runner == "yaml" else _RUNNER_SECONDS)
            or None,
            retry=read_retry(entry.get("retry"), self._problems) or retry,
            services=tuple(self._services),
        )
        variables: dict[str, Value] = {}
        if runner == "yaml":
            file = entry.need("file")
            source = self._files.source(
                self._files.find_one(self._path.parent, file.text(), file.at), file.at
            )
            written = read_document(source, self._files.limits.nesting)
            variables = {
                key: item.plain() for key, item in written.get("variables").entries().items()
            }
            label = source.name
            block = self._block(written, name or written.need("name").text(), directives, limit)
        else:
            if limit.value is not None:
                hint = "give the runner's own flag for that in its command"
                self._problems.warn(
                    "concurrency does not reach another runner", at=limit.key_at, hint=hint
                )
            label = f"{self._files.name_of(self._path)}#{entry.get('id').text(name or None)}"
            block = self._runner(entry, runner, directives)
        root = Block((), block.at, directives, None, None, (block,))
        return Suite(
            label,
            root,
            needed=resolve_needs(root, set(), self._problems),
            strategy="none",
            services=self._services,
            e2e_context=E2eContext(self._path.parent, variables, self._variables),
        )

    def _block(
        self, written: YamlNode, name: str, directives: Directives, limit: YamlNode
    ) -> Block:
        keys = ("name", "description", "variables", "setup", "cases", "teardown", "sequential")
        is_sequential = written.allow(keys, self._problems).get("sequential").flag(default=False)
        concurrency = _concurrency(limit, default=1)
        if is_sequential and concurrency > 1:
            hint = "remove either `concurrency` or `sequential`"
            self._problems.warn(
                "the cases of a sequential suite run one at a time", at=limit.key_at, hint=hint
            )
        tests: dict[str, Test] = {}
        if not written.need("cases").items():
            self._problems.warn("this suite has no cases", at=written.at, hint="add one")
        for case in written.get("cases").items():
            with self._noting():
                action = read_step(case, self._problems, is_case=True)
                if action.name in tests:
                    raise case.error(f"the name {action.name!r} is repeated", "rename one of them")
                if not action.save:  # one that saves runs alone, since later ones may need it
                    action = replace(action, concurrency=concurrency)
                needs = [
                    Need(f"{name}/{last}", case.at) for last in list(tests)[-1:] if is_sequential
                ]
                retry = read_retry(case.get("retry"), self._problems) or directives.retry
                own = replace(
                    directives, retry=retry, needs=tuple(needs), extra_timeout=action.extra_timeout
                )
                tests[action.name] = Test((name, action.name), case.at, own, action)
        setup, teardown = (self._script(written.get(word)) for word in ("setup", "teardown"))
        steps = [step for script in (setup, teardown) if script for step in script.steps]
        extra_timeout = sum(step.extra_timeout for step in steps if isinstance(step, Action))
        own = replace(directives, extra_timeout=extra_timeout)
        return Block((name,), written.at, own, setup, teardown, tuple(tests.values()))

    def _script(self, written: YamlNode) -> Script | None:
        actions = []
        for step in written.items():
            with self._noting():
                actions.append(read_step(step, self._problems, is_case=False))
        return Script(tuple(actions), written.key_at) if actions else None

    def _runner(self, entry: YamlNode, runner: str, directives: Directives) -> Block:
        name = entry.get("name").text("") or entry.need("id").text()
        file = entry.get("file").text("")
        config = entry.get("config").text("")
        if not (command := entry.get("command").text("")):
            if not (_RUNNERS[runner] or file):
                raise entry.error(f"the {runner} runner needs a command", "add command: ...")
            words = [file] if file else []
            if config:
                words += ["-c", config]
            command = f"{_RUNNERS[runner] or 'sh'} {shlex.join(words)}"
        named = [n for n in (file, config) if n and self._files.find(self._path.parent, n)]
        sources = sources_digest((), named, self._path.parent, self._files, entry.at)
        fields = {"command": command, "runner": runner, "sources": sources}
        action = Action(
            name,
            "runner",
            fields,
            entry.at,
            Expect((("exitCode", 0),)),
        )
        return Block(
            (name,),
            entry.at,
            directives,
            None,
            None,
            (Test((name, runner), entry.at, directives, action),),
        )


class E2eSuiteFile(E2eFile):
    """The reader of one suite's own file, as the nearest `e2e.yaml` that lists it describes it."""

    def __init__(self, path: Path, files: Files) -> None:
        self._own = path
        candidates = (
            found
            for folder in path.parents
            for name in ("e2e.yaml", "e2e.yml")
            for found in files.find(folder, name)
        )
        for candidate in candidates:
            super().__init__(candidate, files)
            if any(map(self._is_wanted, self._root.get("tests").get("suites").items())):
                return
        raise InputError(
            f"no e2e.yaml in or above its folder lists {files.name_of(path)}",
            at=Span(files.source(path), 0),
            hint="add it under tests.suites, or name the e2e.yaml that lists it",
            type="not_listed",
        )

    def _is_wanted(self, entry: YamlNode) -> bool:
        return self._own in self._files.find(self._path.parent, entry.get("file").text(""))


def _concurrency(limit: YamlNode, *, default: int) -> int:
    return max(1, min(default if limit.value is None else limit.whole(), MAX_WORKERS))
