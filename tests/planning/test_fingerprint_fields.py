"""No field of the model can be left out of a fingerprint, unless it is listed here with a reason.

If `--changed` or watch mode missed an edit, an old pass would stand for a test that now fails.
"""

from collections.abc import Mapping
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.conditions import tree
from scheduler.planning.binding import BoundSuite
from scheduler.spans import Span
from scheduler.suites import e2e_actions, model
from tests.support.project import ROOT

CANNOT_CHANGE_A_VERDICT = {
    "it is also the call of its one test": "Suite.script",
    "a name, which is in the test's id": "Suite.name Test.path Test.cases_path Block.path Block.copy",
    "a place": "Statement.offset Cell.file Cell.line Load.file Service.folder E2eContext.folder",
    "chooses or schedules tests": "Directives.tags Directives.parallel Suite.concurrency",
    "only decides whether a service or a verdict is used again": "Service.is_watched",
    "counts in the form of its statements and templates": "Query.text Query.style",
    "an index of what the tests hold": "Suite.queries Suite.declared Suite.needed",
    "counts as the strategy that the suite is bound to": "Suite.strategy",
}
EXEMPT = {name for names in CANNOT_CHANGE_A_VERDICT.values() for name in names.split()}
# Their items are looked at one by one.
CONTAINERS = {"Suite.root", "Block.children", "Suite.services", "Suite.e2e_context"}

EVERY_CONSTRUCT = """
query Q `SELECT $n AS n`
query Add `INSERT INTO t VALUES (:id) RETURNING id`
setup { `CREATE TABLE t (id int)`  row = Add($id: 1)  load t from "t.csv" }
teardown `SELECT 1`
Q {
  @retry(2) test "a" { $n: row.id  n: any  rows [{n: 1}]  affected 0 }
  @needs("Q/a") test "b" { $n: 1  fails with "x" }
  test "c" {
    $n: 1
    setup Add($id: row.id + 1)
    assert Q($n: n) rows [{n: 1}]
    assert { !(-n < $n) ? [n][0:1][0] == {a: 1}.a : all(rows, # != nil) }
  }
}
"""


def suites_that_use_the_whole_model(project):
    project.write("t.csv", "id\n1\n")
    plans = [str(ROOT / "plans/finance"), str(ROOT / "plans/tickets/e2e.yaml")]
    return [*project.load(EVERY_CONSTRUCT).suites, *project.load(paths=tuple(plans)).suites]


def fields_in(value, put_back):
    """Each field of each struct in a value: its class, name and content, and a way to change it."""
    if isinstance(value, Span):
        return
    if isinstance(value, Struct):
        for name in value.__struct_fields__:
            owner = next(c for c in reversed(type(value).__mro__) if hasattr(c, name))
            label = f"{owner.__name__}.{name}"

            def put(new, name=name):
                return put_back(replace(value, **{name: new}))

            yield type(value), label, getattr(value, name), put
            if label not in EXEMPT:
                yield from fields_in(getattr(value, name), put)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from fields_in(item, lambda new, key=key: put_back({**value, key: new}))
    elif type(value) in (tuple, list):
        for at, item in enumerate(value):

            def put_item(new, at=at):
                return put_back(type(value)([*value[:at], new, *value[at + 1 :]]))

            yield from fields_in(item, put_item)


def other_than(value):
    if isinstance(value, Mapping):
        return {**value, "other": 1}
    if isinstance(value, tuple):
        return value[1:] if value else ("other",)
    if isinstance(value, Struct):
        return None
    return Decimal("123.456")


def fingerprints(bound, suite):
    """`needed` holds the very tests that are being replaced, so it is left out."""
    changed = BoundSuite(replace(suite, needed={}), bound.database, "savepoint", 1, None)
    return list(changed.fingerprints.values())


def test_a_change_to_any_field_changes_a_fingerprint(project):
    seen = set()
    counted = set()
    for bound in suites_that_use_the_whole_model(project):
        before = fingerprints(bound, bound.suite)
        for _, label, value, put in fields_in(bound.suite, lambda suite: suite):
            is_place = isinstance(value, Span) or label.endswith("_at")
            if is_place or label in CONTAINERS or label in counted:
                continue
            seen.add(label)
            if label not in EXEMPT and fingerprints(bound, put(other_than(value))) != before:
                counted.add(label)
    assert seen - counted == EXEMPT


def test_those_suites_use_every_class_of_the_model(project):
    """If this fails, add the new construct to EVERY_CONSTRUCT."""
    used = {
        kind
        for bound in suites_that_use_the_whole_model(project)
        for kind, *_ in fields_in(bound.suite, lambda suite: suite)
    }
    defined = {
        each
        for module in (model, e2e_actions, tree)
        for each in vars(module).values()
        if isinstance(each, type)
        and issubclass(each, Struct)
        and each.__module__ == module.__name__
        if each.__struct_fields__
    }
    assert defined - used == {model.Declared}
