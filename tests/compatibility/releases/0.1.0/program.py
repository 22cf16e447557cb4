"""A program that uses all of this release's Python API. It runs in `project/`."""

import asyncio

import scheduler

suites = scheduler.load(
    "pots.scaf",
    config="config.toml",
    dialect="sqlite",
    uri=None,
    databases=(),
    strategy="savepoint",
    timeout=20,
    retries=0,
)
assert isinstance(suites, scheduler.Suites)
assert list(suites.warnings) == []

plan = scheduler.plan(suites, match="^Pots", tags=(), skip_tags=("slow",), shuffle=7)
assert isinstance(plan, scheduler.Plan)
assert "sqlite:pots.scaf::Pots/fails" in plan.tests

seen = []
summary = asyncio.run(scheduler.run(plan, seen.append, parallel=2, fail_fast=False))
assert isinstance(summary, scheduler.Summary)
assert seen[-1] == summary
assert (summary.total, summary.passed, summary.failed, summary.errors) == (3, 2, 1, 0)
assert (summary.ok, summary.outcome, summary.seed) == (False, "failed", 7)

(failure,) = [e for e in seen if isinstance(e, scheduler.Event) and e.action == "fail"]
assert (failure.kind, failure.suite, failure.line) == ("test", "pots.scaf", 13)
assert (list(failure.path), failure.params) == (["Pots", "fails"], {"least": 0})
assert (failure.mismatches[0].kind, failure.mismatches[0].expected) == ("value_mismatch", 1)

try:
    scheduler.load("missing.scaf")
except scheduler.LoadError as error:
    (problem,) = error.problems
    assert "missing.scaf" in problem.message
    print(problem.hint, problem.file, problem.line, problem.column)
else:
    raise AssertionError("a missing file has loaded")
