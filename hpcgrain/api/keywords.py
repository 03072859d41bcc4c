"""A hint for a misspelt keyword, which Python itself gives only from version 3.13 on."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from ..core.errors import did_you_mean

Function = TypeVar("Function", bound=Callable[..., Any])


def refuse_unknown(function: str, given: Iterable[str], known: list[str]) -> None:
    """Raise Python's own error for the first of the `given` keywords that is not `known`."""
    for name in given:
        if name not in known:
            raise TypeError(
                f"{function}() got an unexpected keyword argument {name!r}{did_you_mean(name, known)}"
            )


def checks_keywords(function: Function) -> Function:
    """Give the hint for a function that has no ``**`` parameter."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(function.__name__, keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)
