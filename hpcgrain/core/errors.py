"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy; commands exit with status 2."""


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """The end of a message about a misspelt `word`; empty if nothing known is close to it."""
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def refuse_unknown(function: str, given: Iterable[str], known: list[str]) -> None:
    """Raise Python's own error for the first of the `given` keywords that is not `known`."""
    for name in given:
        if name not in known:
            raise TypeError(
                f"{function}() got an unexpected keyword argument {name!r}{did_you_mean(name, known)}"
            )
