"""Digests of a study's functions, by which a folder knows that they have been edited."""

import ast
import dis
import functools
import hashlib
import inspect
import json
import sysconfig
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from heterofit.models import Model
from heterofit.results import Result

_OURS = ("heterofit", "frequentist", "bayesmodels", "comparisons")
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def of_code(function: Any) -> str:
    """Of a function's own code and plain arguments, blind to layout and comments.

    Every folder has this one, so it must never change.
    """
    parts: list[Any] = []
    while isinstance(function, functools.partial):
        parts += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    if isinstance(function, FunctionType):
        captured = inspect.getclosurevars(function)
        parts += [function.__defaults__, *sorted(captured.nonlocals.items())]
        if not _is_ours(function):  # an upgrade must not strand a run
            parts += [*sorted(captured.globals.items()), *_code(function)]
    return _digest(json.dumps(parts, default=lambda other: type(other).__name__, skipkeys=True))


def of_inputs(function: Any) -> str:
    """Of all that it reads: arrays, tables, objects, and the user's functions that it calls."""
    if _is_ours(function):
        return of_code(function)
    return _digest(json.dumps(_described(function, ())))


def _is_ours(function: Any) -> bool:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__module__", "")).startswith("comparisons.")


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[
        :16
    ]


def _code(function: FunctionType) -> list[Any]:
    try:
        return [ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))]
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda within a longer statement
        code = function.__code__
        return [code.co_code.hex(), code.co_names, code.co_consts]


def _described(thing: Any, within: tuple[int, ...]) -> Any:
    """As plain values. ``within`` are the things that led here."""
    if id(thing) in within:
        return "itself"

    def each(*parts: Any) -> list[Any]:
        return [_described(part, (*within, id(thing))) for part in parts]

    match thing:
        case None | str() | int() | float():
            return thing
        case np.generic():
            return str(thing)
        case bytes() | complex() | range() | slice() | PurePath():
            return repr(thing)
        case np.ndarray():
            cells = each(*thing.flat) if thing.dtype.hasobject else _digest(thing.tobytes())
            return [thing.shape, cells]
        case pd.DataFrame() | pd.Series() | pd.Index() | pd.Categorical():
            table = pd.DataFrame(thing)
            cells = pd.util.hash_pandas_object(table.astype(str) if _nested(table) else table)
            return each(list(map(str, table)), cells.to_numpy())
        case Mapping():
            return each(*thing.items())
        case list() | tuple():
            return each(*thing)
        case set() | frozenset():
            return sorted(map(json.dumps, each(*thing)))
        case Result():
            return each(thing.engine, thing.model, thing.inference.settings)
        case Model():
            return each(thing.recipe.arguments, thing.data.mask.table)
        case functools.partial():
            return each(thing.func, thing.args, thing.keywords)
        case MethodType():
            return each(thing.__func__, thing.__self__)
        case CodeType():
            return each(thing.co_code, thing.co_names, thing.co_consts)
        case FunctionType() if _is_users(thing):
            # For what exec made, Python 3.13.0 gives the text of the command line as its source.
            code = thing.__code__ if thing.__code__.co_filename == "<string>" else _code(thing)
            return each(code, thing.__defaults__, thing.__kwdefaults__, *_read_by(thing))
        case type() if _is_users(thing):
            return each(thing.__bases__, _attributes(thing, special=("__init__", "__call__")))
        case _ if hasattr(thing, "__wrapped__"):
            return each(thing.__wrapped__)
        case FunctionType() | type() | ModuleType():
            return thing.__name__
    if _is_users(type(thing)) or isinstance(thing, SimpleNamespace | Namespace):
        return each(type(thing), _attributes(thing))
    # Of a library's object, such as a frozen distribution, only the settings: the rest may drift.
    plain = str, int, float, tuple, dict, np.ndarray, np.generic
    settings = {k: v for k, v in _attributes(thing).items() if k[0] != "_" and isinstance(v, plain)}
    kinds = [type(part).__name__ for part in (thing, getattr(thing, "dist", None))]
    return each(kinds, str(getattr(thing, "__name__", "")), settings)


def _nested(table: pd.DataFrame) -> bool:
    """Whether a cell may hold what cannot be hashed, such as a list."""
    return any(map(pd.api.types.is_object_dtype, table.dtypes))


def _attributes(thing: Any, special: tuple[str, ...] = ()) -> dict[str, Any]:
    """Without Python's own, or those that scikit-learn sets in fitting."""
    held = getattr(thing, "__dict__", {})
    return {name: held[name] for name in sorted(held) if name in special or name[-1] != "_"}


def _is_users(thing: Any) -> bool:
    """Whether a function, class or module is neither installed nor ours."""
    module = inspect.getmodule(thing)
    name = getattr(module, "__name__", "__main__")
    if name == "__main__":
        return True
    path = getattr(module, "__file__", None)
    return bool(path) and not str(path).startswith(_INSTALLED) and name.split(".")[0] not in _OURS


def _read_by(function: FunctionType) -> Iterator[Any]:
    """Its closure and its globals, also those of its comprehensions and of the user's modules."""
    uses = sorted(set(_uses(function.__code__)))
    names = [name for name, how in uses if how == "LOAD_GLOBAL"]
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    scope = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, value in (scope | {name: cell.cell_contents for name, cell in cells}).items():
        if isinstance(value, ModuleType) and _is_users(value):
            value = {own: vars(value)[own] for own, _ in uses if own in vars(value)}
        yield name, value


def _uses(code: CodeType) -> Iterator[tuple[str, str]]:
    """Each name, and how it is used: the ``fit`` of ``frequentist.fit`` is no global."""
    for step in dis.get_instructions(code):
        if step.opcode in dis.hasname:
            yield step.argval, step.opname
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _uses(constant)
