"""The errors and warnings that users meet, and the checks on plain arguments."""

import difflib
import inspect
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PLURALS = {"child": "children", "person": "people", "mouse": "mice", "woman": "women"}
_NOT_NOUNS = {"unit", "subject", "subj", "group", "code", "name", "number", "key", "index", "level"}
_hushed: ContextVar[list[Any] | None] = ContextVar("hushed", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class ArgumentError(InputError):
    """An argument or flag with a value that makes no sense."""


class FormulaError(InputError):
    """A formula that cannot be read, or that does not suit the model."""


class DataError(InputError):
    """A column, row or value that the model cannot use."""


class RowsError(DataError):
    """One that would go with some rows."""

    def __init__(self, message: str, rows: Any = None) -> None:
        """``rows`` marks them, among those that were being read."""
        super().__init__(message)
        self.rows = rows


class FileError(InputError):
    """A file that is missing, damaged, ambiguous or in the way."""


class LimitError(InputError):
    """Input beyond one of the stated limits."""


class StudyStopped(InputError):
    """A study that cannot go on until its disk or its cluster is mended."""

    def __str__(self) -> str:
        return f"{self.args[0]} What has finished is kept; the same command resumes the study."


class FitWarning(UserWarning):
    """A doubtful result. The same words stand in the result's ``summary()``."""

    finding: Any = None
    """The same, with its code, facts and remedy."""


def listed(given: Any) -> list[Any]:
    """None, one entry or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Join values for a message, cutting a long list short."""
    values = list(values)
    shown = ", ".join(str(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def spoken(kind: object, name: object) -> str:
    """Give 'Lab4' as it is, but 'site 4' for a bare number."""
    return f"{kind} {name}" if str(name).replace(".", "").isdigit() else str(name)


def plural(noun: str, count: int) -> str:
    if count == 1:
        return noun
    if noun in _PLURALS:
        return _PLURALS[noun]
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith(("s", "x", "ch", "sh")) else f"{noun}s"


def noun_for(column: str, usual: str) -> str:
    """What to call one of a column's members: 'site' for Site_ID, but the usual word for x1."""
    word = re.sub(r"(?i)[ ._-](id|code|no|nr|number|name)$|(?<=[a-z])(?-i:ID|Id)$", "", column)
    word = word.lower()
    plain = re.fullmatch("[a-z]{3,15}", word) and not re.search("(?<![us])s$|id$", word)
    return word if plain and word not in _NOT_NOUNS else usual


def spelt_out(values: Iterable[Any]) -> str:
    """Give 'a, b and c'."""
    *others, last = map(str, values)
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    """Give '1 row' or '2 rows'."""
    return f"{count:,} {plural(noun, count)}"


def suggestion(name: str, known: Iterable[Any]) -> str:
    """Give ' Did you mean ...?' if one of the known names is close, else nothing."""
    folded = {str(other).casefold(): other for other in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(
            f"{name} cannot be {value!r}. Choose from {listing(map(repr, choices), 20)}."
        )


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ArgumentError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise ArgumentError(f"{name} must be a positive number, not {value!r}.")


def tail_probability(level: Any, name: str = "level") -> float:
    """The probability in each tail of a central interval."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ArgumentError(f"{name} must lie between 0 and 1, such as 0.95, not {level!r}.")
    return (1 - float(level)) / 2


def check_options(
    function: Callable[..., Any], options: Iterable[str], model: object, also: Iterable[str] = ()
) -> None:
    """Name an option that neither this model's function nor its caller takes."""
    parameters = inspect.signature(function).parameters.values()
    known = [*also, *(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)]
    for name in options:
        if name not in known:
            raise ArgumentError(
                f"{name!r} is not an option for {type(model).__name__}.{suggestion(name, known)} "
                f"Its options are {listing(known, 20) or 'none'}."
            )


@contextmanager
def hushed() -> Iterator[list[Any]]:
    """Silence notes and news of reruns. Unlike a warnings filter, this is safe among threads.

    It yields the list in which the silenced findings gather.
    """
    token = _hushed.set(unsaid := list[Any]())
    try:
        yield unsaid
    finally:
        _hushed.reset(token)


def silenced() -> list[Any] | None:
    """That list, or None if nothing is hushed."""
    return _hushed.get()
