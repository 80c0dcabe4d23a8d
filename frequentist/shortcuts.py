"""Savings that reach into Numba. All works without them, so this refuses to load if it must.

A change there could give wrong code and no error, so they are used only on versions that we know.
"""

import gc
from contextlib import suppress
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from numba import types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys

_NEWEST = {numba: (0, 68), llvmlite: (0, 50)}
"""Raise these once the tests pass with a later release."""


class _LeanLibrary(JITCodeLibrary):
    """Numba optimises each function and makes machine code of it, and again inside each caller.

    This simplifies each, and does the rest once, for the function that Python calls.
    """

    unroll = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        for function in module.functions:
            if not (function.is_declaration or _is_wrapper(function)):
                builder = self._builder()
                passes = builder.getFunctionPassManager()
                passes.add_refprune_pass()
                passes.run(function, builder)

    def _builder(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = self.unroll
        return llvm.create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        module, builder = self._final_module, self._builder()
        defined = [function for function in module.functions if not function.is_declaration]
        if any(map(_is_wrapper, defined)):
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
        else:  # set a copy aside for callers, and leave nothing to make machine code of
            self._finalized = True
            self._get_module_for_linking()
            self._finalized = False
            for function in defined:
                function.linkage = "internal"
            passes = llvm.create_new_module_pass_manager()
            passes.add_global_dead_code_eliminate_pass()
        passes.run(module, builder)


def _is_wrapper(function: Any) -> bool:
    return bool(function.name.startswith("_ZN7cpython"))


class _UnrollingLibrary(_LeanLibrary):
    unroll = True


class _QuickCache(FunctionCache):
    """Numba's cache, less the third of a second that it spends on readying its compiler.

    Loading needs only the runtime; a function that is not cached readies the compiler itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # such as an index that names a record which has since been renamed
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # on a full disk, the next run compiles again
            super().save_overload(sig, data)


def hasten(dispatcher: Any, cached: bool, unroll: bool) -> None:
    """For a function that Python calls."""
    usual, context = dispatcher.compile, cpu_target.target_context

    @global_compiler_lock
    def compile_leanly(signature: Any) -> Any:
        rtsys.initialize(context)
        settings, collecting = vars(context.codegen()), gc.isenabled()
        settings["_library_class"] = _UnrollingLibrary if unroll else _LeanLibrary
        gc.disable()  # compiling makes objects by the million, and frees few
        try:
            return usual(signature)
        finally:
            del settings["_library_class"]
            if collecting:
                gc.enable()

    dispatcher.compile = compile_leanly
    if cached:
        dispatcher._cache = _QuickCache(dispatcher.py_func)  # noqa: SLF001


def ignore_literals(dispatcher: Any) -> None:
    """Or a function is compiled again for each constant that it is ever passed."""
    usual = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: usual(tuple(map(types.unliteral, args)), kws)


def _check() -> None:
    for package, newest in _NEWEST.items():
        if tuple(map(int, package.__version__.split(".")[:2])) > newest:
            raise ImportError(f"{package.__name__} {package.__version__} is untried.")
    codegen = cpu_target.target_context.codegen()
    library = codegen.create_library("check")
    needed = [
        (codegen, "_tm"),
        *(
            (library, name)
            for name in ("_codegen", "_final_module", "_finalized", "_shared_module")
        ),
        *((library, f"_optimize_{name}") for name in ("functions", "final_module")),
        (library, "_get_module_for_linking"),
        (codegen, "_library_class"),
        (FunctionCache, "_load_overload"),
        (CPUDispatcher, "get_call_template"),
        *(
            (llvm, f"create_{name}")
            for name in ("pipeline_tuning_options", "pass_builder", "new_module_pass_manager")
        ),
        (llvm.PassBuilder, "getFunctionPassManager"),
        (llvm.PassBuilder, "getModulePassManager"),
        (llvm.FunctionPassManager, "add_refprune_pass"),
        (llvm.ModulePassManager, "add_refprune_pass"),
        (llvm.ModulePassManager, "add_global_dead_code_eliminate_pass"),
    ]
    if missing := [name for owner, name in needed if not hasattr(owner, name)]:
        raise ImportError(f"Numba no longer has {', '.join(missing)}.")


_check()
