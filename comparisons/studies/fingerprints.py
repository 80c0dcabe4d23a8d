"""Tell whether a study's functions have been edited since its run began."""

import ast
import functools
import hashlib
import inspect
import json
import textwrap
from types import FunctionType
from typing import Any


def fingerprint(function: Any) -> str:
    """A digest of a function's own code and plain arguments, blind to layout and comments."""
    parts: list[Any] = []
    while isinstance(function, functools.partial):
        parts += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    if isinstance(function, FunctionType):
        captured = inspect.getclosurevars(function)
        parts += [function.__defaults__, *sorted(captured.nonlocals.items())]
        if not function.__module__.startswith("comparisons."):  # an upgrade must not strand a run
            parts += [*sorted(captured.globals.items()), *_code(function)]
    text = json.dumps(parts, default=lambda other: type(other).__name__, skipkeys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _code(function: FunctionType) -> list[Any]:
    try:
        return [ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))]
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda within a longer statement
        code = function.__code__
        return [code.co_code.hex(), code.co_names, code.co_consts]
