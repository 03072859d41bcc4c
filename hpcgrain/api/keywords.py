"""A hint for a misspelt keyword, which Python itself gives only from version 3.13 on."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ..core.errors import refuse_unknown

Function = TypeVar("Function", bound=Callable[..., Any])


def checks_keywords(function: Function) -> Function:
    """Give the hint for a function that has no ``**`` parameter."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(function.__name__, keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)
