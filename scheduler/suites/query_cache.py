"""Remembers what has been worked out about a query. Many suites may name the same long migration."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from scheduler.suites.model import Query

_P = ParamSpec("_P")
_T = TypeVar("_T")


def once_per_query(
    work_out: Callable[Concatenate[Query, _P], _T],
) -> Callable[Concatenate[Query, _P], _T]:
    """Keep a function's answer for as long as its query lives. No other argument may change it."""
    answers: WeakKeyDictionary[Query, _T] = WeakKeyDictionary()

    @wraps(work_out)
    def answer(query: Query, /, *arguments: _P.args, **keywords: _P.kwargs) -> _T:
        if query not in answers:
            answers[query] = work_out(query, *arguments, **keywords)
        return answers[query]

    return answer
