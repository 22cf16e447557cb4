"""What each directive means, and what its arguments may be."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import msgspec
from msgspec.structs import replace

from scheduler.config.choices import MAX_ATTEMPTS, STRATEGIES, Strategy
from scheduler.config.settings import Retry
from scheduler.dialect import Dialect
from scheduler.dialect.registry import dialect_named
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Span
from scheduler.suites.model import Directives, Need
from scheduler.suites.scaf.tree import Block, Directive, Test
from scheduler.text import parse_duration

USAGE = {
    "parallel": "@parallel, or @parallel(false)",
    "timeout": '@timeout("2s")',
    "skip": '@skip("why")',
    "tags": '@tags("slow", "billing")',
    "retry": f'@retry(3, delay: "100ms", backoff: "linear"), with 1 to {MAX_ATTEMPTS} attempts'
    " and a backoff of fixed, linear or exponential",
    "needs": '@needs("Scope/group/test")',
    "tolerance": "@tolerance(0.001)",
    "strategy": '@strategy("per-test")',
    "dialects": '@dialects("sqlite", "postgres")',
    "services": '@services("api", "queue")',
    "role": '@role("visitor")',
}
_REPEATABLE = ("tags", "needs", "services")


def inherit(
    outer: Directives, written: Sequence[Directive], problems: Problems, *, is_file: bool = False
) -> Directives:
    """The nearest directive wins, except that tags, needs and services add up."""
    seen = set()
    for directive in written:
        name = directive.name
        at = directive.at
        try:
            if name not in USAGE:
                raise InputError(
                    f"unknown directive @{name}", at=at, hint=did_you_mean(name, USAGE)
                )
            if name in seen and name not in _REPEATABLE:
                raise InputError(f"@{name} is repeated", at=at, hint="keep one of them")
            if name == "strategy" and not is_file:
                hint = "move it to the very top of the file"
                raise InputError("@strategy is for a whole file", at=at, hint=hint)
            if name == "needs" and is_file:
                hint = "put it before a test, group or scope, and not first in the file"
                raise InputError("a whole file cannot need a part of itself", at=at, hint=hint)
            seen.add(name)
            if name in _READERS:
                outer = replace(outer, **{name: _READERS[name](directive, outer)})
        except InputError as error:
            problems.extend(error.problems)
    return outer


def dialects_named(written: Sequence[Directive], problems: Problems) -> list[Dialect] | None:
    """The dialects of `@dialects`, or None without one."""
    for directive in written:
        if directive.name == "dialects":
            try:
                return list(
                    dict.fromkeys(dialect_named(n, directive.at) for n in _texts(directive))
                )
            except InputError as error:
                problems.extend(error.problems)
    return None


def services_named(written: Block | Test) -> Iterator[tuple[str, Span]]:
    """Each name in a `@services`, at any depth."""
    for directive in written.directives:
        if directive.name == "services":
            yield from (
                (name, directive.at) for name in directive.arguments if isinstance(name, str)
            )
    for child in written.children if isinstance(written, Block) else ():
        if child.directives or isinstance(child, Block):
            yield from services_named(child)


def strategy_named(written: Sequence[Directive]) -> tuple[Strategy | None, Span | None]:
    for directive in written:
        if directive.name == "strategy":
            name = _only(directive, str)
            for strategy in STRATEGIES:
                if strategy == name:
                    return strategy, directive.at
            hint = did_you_mean(name, STRATEGIES)
            raise InputError(f"no strategy named {name!r}", at=directive.at, hint=hint)
    return None, None


def _misused(directive: Directive) -> InputError:
    hint = f"write {USAGE[directive.name]}"
    return InputError(f"@{directive.name} cannot take these arguments", at=directive.at, hint=hint)


def _only(directive: Directive, *types: type, default: object = None) -> Any:
    arguments = directive.arguments or (default,)
    if directive.named or len(arguments) != 1 or type(arguments[0]) not in types:
        raise _misused(directive)
    return arguments[0]


def _texts(directive: Directive) -> list[str]:
    texts = [text for text in directive.arguments if isinstance(text, str) and text]
    if directive.named or not texts or len(texts) != len(directive.arguments):
        raise _misused(directive)
    return texts


def _timeout(directive: Directive, _: Directives) -> float:
    if not (seconds := parse_duration(_only(directive, str))):
        raise _misused(directive)
    return seconds


def _tolerance(directive: Directive, _: Directives) -> Decimal:
    if (tolerance := Decimal(_only(directive, int, Decimal))) < 0:
        raise _misused(directive)
    return tolerance


def _role(directive: Directive, _: Directives) -> str:
    if not (role := _only(directive, str)):
        raise _misused(directive)
    return str(role)


def _retry(directive: Directive, _: Directives) -> Retry:
    fields = dict(directive.named)
    if len(directive.arguments) != 1 or fields.keys() - {"delay", "backoff", "multiplier"}:
        raise _misused(directive)
    if "delay" in fields:
        fields["delay"] = (
            parse_duration(delay) if isinstance(delay := fields["delay"], str) else None
        )
    if isinstance(multiplier := fields.get("multiplier"), Decimal):
        fields["multiplier"] = float(multiplier)
    try:
        return msgspec.convert(fields | {"max_attempts": directive.arguments[0]}, Retry)
    except msgspec.ValidationError:
        raise _misused(directive) from None


_READERS: dict[str, Callable[[Directive, Directives], object]] = {
    "parallel": lambda directive, _: _only(directive, bool, default=True),
    "timeout": _timeout,
    "skip": lambda directive, _: _only(directive, str, default="") or "skipped by @skip",
    "tags": lambda directive, outer: outer.tags.union(_texts(directive)),
    "retry": _retry,
    "role": _role,
    "needs": lambda d, outer: (*outer.needs, *(Need(path, d.at) for path in _texts(d))),
    "tolerance": _tolerance,
    "services": lambda directive, outer: (*outer.services, *_texts(directive)),
}
