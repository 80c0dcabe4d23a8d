"""Turn assembly into machine code for this processor."""

import contextlib
import ctypes
import weakref
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from llvmlite import binding as llvm

from bayesmodels.backend.instructions import SPECIAL


@dataclass(frozen=True, eq=False)
class Code:
    engine: Any
    """It owns the code."""

    def address(self, function: str) -> int:
        return int(self.engine.get_function_address(function))


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on some systems; LLVM then goes by the processor's name
        features = ""
    return llvm.get_host_cpu_name(), features


def lanes() -> int:
    """How many values a loop takes at a time."""
    return 8 if "+avx512f" in _processor()[1] else 4


@lru_cache(maxsize=64)
def machine_code(assembly: str) -> Code:
    """The assembly is its own key, so what is kept can never be stale."""
    name, features = _processor()
    for function in SPECIAL:
        if f"@scipy.{function}(" in assembly:
            llvm.add_symbol(f"scipy.{function}", _scipy_address(function))
    with contextlib.ExitStack() as owned:
        context = owned.enter_context(llvm.create_context())
        module = owned.enter_context(llvm.parse_assembly(assembly, context))
        module.verify()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu=name, features=features, opt=1, jit=True)
        code = Code(owned.enter_context(llvm.create_mcjit_compiler(module, machine)))
        code.engine.finalize_object()
        # The context must go last, but in a cycle Python would free them in any order.
        weakref.finalize(code, owned.pop_all().close).atexit = False
    return code


def _scipy_address(function: str) -> int:
    """Of its version for doubles, among those that SciPy exports to compiled code."""
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * SPECIAL[function]}int __pyx_skip_dispatch)".encode()
    capsules = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer = capsules(("PyCapsule_GetPointer", ctypes.pythonapi))
    for name, capsule in cython_special.__pyx_capi__.items():
        if name.removeprefix("__pyx_fuse_").lstrip("012_") == function:
            with contextlib.suppress(ValueError):  # it is for other types
                return int(pointer(capsule, wanted))
    raise LookupError(f"SciPy does not export {function}.")
