"""How inner loops are compiled by Numba, and kept between runs."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, typeof_impl

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},  # lets sums vectorise; NaN keeps its meaning
    "no_cfunc_wrapper": True,
}
_INNER = _SETTINGS | {"no_cpython_wrapper": True}
_implementations: dict[Callable[..., Any], list[tuple[type, Callable[..., Any]]]] = {}

try:
    from frequentist import shortcuts
except Exception:  # Numba's insides have changed. All is slower to compile and load, but works.
    shortcuts = None  # type: ignore[assignment]


class Compiled:
    """A function that Python and compiled code can both call."""

    def __init__(
        self, function: Callable[..., Any], inline: bool = False, unroll: bool = False
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.inline, self.unroll = function, inline, unroll

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @functools.cached_property
    def from_compiled_code(self) -> Any:
        dispatcher = numba.njit(**_INNER, forceinline=self.inline)(self.function)
        if shortcuts:
            shortcuts.ignore_literals(dispatcher)
        return dispatcher

    @functools.cached_property
    def _from_python(self) -> Any:
        """Cached on disk, wherever a cache can be written.

        Numba notices a change to a function's own file or closure, but not to what it calls. So
        the closure holds a fingerprint of all that.
        """
        if numba.config.DISABLE_JIT:
            return self.function
        call, found, source = self, fingerprint(self), self.function.__code__

        def entry(*arguments: Any) -> Any:
            found  # noqa: B018
            return call(*arguments)

        entry.__qualname__ = self.function.__qualname__
        entry.__code__ = entry.__code__.replace(
            co_filename=source.co_filename, co_firstlineno=source.co_firstlineno
        )
        dispatcher = numba.njit(**_SETTINGS)(entry)
        try:
            dispatcher.enable_caching()
            cached = True
        except RuntimeError:  # there is nowhere to write
            cached = False
        if shortcuts:
            shortcuts.hasten(dispatcher, cached, self.unroll)
        return dispatcher


@typeof_impl.register(Compiled)
def _as_numba_sees_it(value: Compiled, context: Any) -> Any:
    return numba.typeof(value.from_compiled_code)


def kernel(function: Function) -> Function:
    """Compile without the GIL."""
    return cast(Function, Compiled(function))


def long_kernel(function: Function) -> Function:
    """A kernel that spends its time in long loops. Unrolling those repays the longer compiling."""
    return cast(Function, Compiled(function, unroll=True))


def step(function: Function) -> Function:
    """A named part of a kernel, which is compiled into its caller."""
    return cast(Function, Compiled(function, inline=True))


def implements(generic: Callable[..., Any], record: type) -> Callable[[Function], Function]:
    """Make a function the step that kernels run when they call ``generic`` on a kind of record.

    This is ``singledispatch`` on the first argument, a NamedTuple, settled at compile time.
    """

    def register(function: Function) -> Function:
        def choose(first: Any, *_: Any) -> Function | None:
            return function if getattr(first, "instance_class", None) is record else None

        overload(generic, jit_options=_INNER | {"forceinline": True}, strict=False)(choose)
        _implementations.setdefault(generic, []).append((record, function))
        return function

    return register


def fingerprint(call: Any) -> str:
    """Of the code, constants and records that a kernel reaches, as they are in memory."""
    settings = {name: sorted(v) if isinstance(v, set) else v for name, v in _SETTINGS.items()}
    return hashlib.sha256(repr([settings, *_described(call, set())]).encode()).hexdigest()


def _described(value: Any, seen: set[Any]) -> Iterator[object]:
    if isinstance(value, FunctionType | type):
        yield value.__qualname__
        if value in seen:
            return
        seen.add(value)
    if isinstance(value, FunctionType):
        parts = [*_implementations.get(value, ()), value.__code__, value.__defaults__]
        parts += [*value.__annotations__.values(), *_named(value.__code__, value.__globals__)]
    elif isinstance(value, Compiled):
        parts = [value.function, value.inline, value.unroll]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, type) and hasattr(value, "_fields"):
        parts = [*value.__annotations__.items()]
    elif isinstance(value, tuple):
        parts = list(value)
    else:
        parts = []
        if isinstance(value, np.ndarray):
            yield value.dtype.str, value.tolist()
        elif isinstance(value, int | float | str | bytes | np.generic | None):
            yield value
        else:
            yield getattr(value, "__name__", None)
    for part in parts:
        yield from _described(part, seen)


def _named(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The globals that some code may read, and what it may read from any that are modules."""
    for value in (scope[name] for name in code.co_names if name in scope):
        yield value
        if isinstance(value, ModuleType):
            yield from (vars(value)[name] for name in code.co_names if name in vars(value))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _named(inner, scope)
