"""Turns the setups, teardowns and calls that a module has written into steps."""

from typing import Literal, TypeAlias, assert_never

from msgspec.structs import replace

from scheduler.errors import InputError, did_you_mean
from scheduler.suites.model import Call, Load, Step
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.imports import AlreadyReportedError, Module
from scheduler.suites.scaf.library import Library
from scheduler.suites.scaf.names import Names, listed
from scheduler.suites.sql.migrations import MigrationFinder

ScriptKind: TypeAlias = Literal["setup", "teardown"]


class StepBuilder:
    """Builds the steps of one suite. A module's own setup and teardown are built once."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._files = library.files
        self._own_steps: dict[
            tuple[Module, ScriptKind], tuple[tuple[Step, ...], frozenset[str]]
        ] = {}

    def script(
        self, module: Module, script: tree.Script, kind: ScriptKind, names: Names
    ) -> tuple[Step, ...]:
        """The rows that it keeps are added to `names`."""
        steps: list[Step] = []
        for item in script.items:
            try:
                steps += self._item(module, item, kind, names)
            except (InputError, AlreadyReportedError) as error:
                self._files.problems.extend(error.problems)
            if isinstance(item, tree.Keep):  # also after an error, which its uses would repeat
                names.setup_rows |= {item.name}
            if len(steps) > self._files.limits.tests:  # modules that each run the next twice
                hint = "run each module's setup once"
                raise InputError(f"this {kind} has too many steps", at=script.at, hint=hint)
        return tuple(steps)

    def call(
        self, module: Module, written: tree.Text | tree.Reference, names: Names, *, script: bool
    ) -> Call:
        """One query of a script or an assert. A body takes the test's parameters."""
        if isinstance(written, tree.Reference):
            return self._call_by_name(module, written, names, script=script)
        at = self._library.chosen(written).at
        return names.call(module.body(written, None, script=script), at)

    def _item(self, module: Module, item: tree.Item, kind: ScriptKind, names: Names) -> list[Step]:
        match item:
            case tree.FromFile():
                finder = MigrationFinder(self._files, self._library.dialect.syntax, item.at)
                find = finder.up if kind == "setup" else finder.down
                files = find(module.folder, item.pattern)
                return [names.call(self._library.migration(f, item.at), item.at) for f in files]
            case tree.Varying():
                return self._item(module, self._library.chosen(item), kind, names)
            case tree.Load():
                rows = module.rows(item.rows)
                is_late = isinstance(item.rows, tree.Rows) and names.check_input(rows.rows)
                file = item.rows.pattern if isinstance(item.rows, tree.FromFile) else ""
                return [Load(item.table, rows, item.at, is_late, file)]
            case tree.Keep():
                call = self.call(module, item.query, names, script=True)
                return [replace(call, keep_as=item.name)]
            case tree.Reference(module=None, arguments=None) if (
                item.name not in module.file.queries
            ):
                return self._of_import(module, item, kind, names)
            case tree.Body() | tree.Reference():
                return [self.call(module, item, names, script=True)]
            case _:
                assert_never(item)

    def _of_import(
        self, module: Module, item: tree.Reference, kind: ScriptKind, names: Names
    ) -> list[Step]:
        """The setup or teardown at the top level of an imported file."""
        other = module.imported(item.name, item.at)
        if not isinstance(other, Module) or getattr(other.file.root, kind) is None:
            hint = f"call one of its queries: {item.name}.Query()"
            raise InputError(f"the module {item.name!r} has no {kind}", at=item.at, hint=hint)
        steps, kept = self._top_level(other, kind)
        names.setup_rows |= kept
        return list(steps)

    def _top_level(
        self, module: Module, kind: ScriptKind
    ) -> tuple[tuple[Step, ...], frozenset[str]]:
        """The steps, and the names of the rows that they keep."""
        if (module, kind) not in self._own_steps:
            names = Names({}, frozenset(), has_stand_ins=module.file.has_stand_ins)
            root = module.file.root
            if kind == "teardown" and root.setup is not None:
                names.setup_rows = frozenset(
                    item.name for item in root.setup.items if isinstance(item, tree.Keep)
                )
            steps = self.script(module, getattr(root, kind), kind, names)
            self._own_steps[module, kind] = steps, names.setup_rows
        return self._own_steps[module, kind]

    def _call_by_name(
        self, module: Module, reference: tree.Reference, names: Names, *, script: bool
    ) -> Call:
        """Only an assert's arguments may read columns; a script's may not."""
        at = reference.at
        written = reference.arguments or {}
        query = module.query(reference, script=script).query_for(written)
        if missing := [name for name in query.parameters if name not in written]:
            hint = f"pass it: {reference.name}(${missing[0]}: ...)"
            raise InputError(f"{reference.name} needs {listed(missing)}", at=at, hint=hint)
        arguments = {}
        computed = {}
        for name, condition in written.items():
            names.require(condition.parameters, at)
            columns = sorted(condition.first_names - names.setup_rows)
            if name not in query.parameters:
                message = f"{reference.name} has no parameter ${name}"
                self._files.problems.warn(message, at=at, hint="remove the argument")
            elif condition.names and not script:
                computed[name] = condition
            elif not columns:
                arguments[name] = names.argument(condition, at)
            else:
                otherwise = "put text in quotes; only the arguments of an assert can name columns"
                hint = did_you_mean(columns[0], names.setup_rows, otherwise=otherwise)
                raise InputError(f"{columns[0]!r} is not a value", at=at, hint=hint)
        return names.checked_call(query, arguments, computed, at)
