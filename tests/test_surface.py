"""What docs/compatibility.md promises. A name may be added here, and never taken away."""

import re

import scheduler
import scheduler.dialect
import scheduler.testing
from scheduler.cli.commands import COMMANDS, parser_of

SUITES = "--dialect --uri --username --password --database --strategy --config"
FILTERS = "--run --tag --skip-tag"
SELECTION = f"{FILTERS} --changed --failed --shuffle --shard --timings"
REPORT = "--format --verbose --junit --html --config"
RUN = f"{SUITES} {SELECTION} {REPORT} --parallel --timeout --retries --cluster --fail-fast --strict"
LISTING = "--format --config"

FLAGS = {
    "test": f"{RUN} --update",
    "submit": f"{RUN} --update --detach",
    "watch": f"{SUITES} {FILTERS} {REPORT} --shuffle --parallel --timeout --retries --cluster --fail-fast"
    " --strict",
    "init": "--dialect --config",
    "fmt": "--write --check --diff --config",
    "check": f"{SUITES} --format",
    "plan": f"{SUITES} {SELECTION} --format",
    "mutate": f"{SUITES} {FILTERS} --parallel --timeout --min-score --add-tests --budget --seed --format",
    "baseline": f"{SUITES} {FILTERS} --parallel --timeout --retries --cluster --profile --snapshot --ignore --format",
    **dict.fromkeys(("runs", "flaky", "slowest"), f"{LISTING} --limit"),
    **dict.fromkeys(("show", "merge"), REPORT),
    **dict.fromkeys(("cancel", "mcp"), "--config"),
    "daemon": f"{LISTING} --watch --listen",
    "timings": LISTING,
    **dict.fromkeys(("completion", "lsp"), ""),
}

NAMES = {
    scheduler: "Event LoadError Plan Suites Summary load plan run",
    scheduler.testing: "DialectContract FidelityContract Phrases",
    scheduler.dialect: """Affected
        Batching BulkLoad ColumnKind Connection ConnectionLostError DatabaseError DeferredChecks
        Dialect Duration Effect Embedded GraphPath Kept Nanotime Node Placeholder QueryError Relationship Reply
        Printed PrintedList PrintedMap PrintedNumber PrintedText ResultTooLargeError ValueRefusedError
        Result Savepoints Scratch SplitError Statement Steps SupervisedProcess
        Syntax TakesTurns Target TimedOutError Token
        TooManyRowsError TransactionEndedError Transactions UnreachableError UnsupportedError Untyped Value""",
}


def test_the_commands_and_their_flags():
    found = {
        name: set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", parser_of(name).format_help()))
        for name in COMMANDS
    }
    assert found == {name: {"--help", *flags.split()} for name, flags in FLAGS.items()}


def test_the_python_names():
    for module, names in NAMES.items():
        assert {name for name in module.__all__ if getattr(module, name)} == set(names.split())
