"""Compile a model structure once for each process and, where possible, once for each machine.

PyTensor caches the pieces of a model, but linking and optimising them takes most of the time.
So the finished machine code is kept too, as Numba keeps its own.
"""

import dataclasses
import hashlib
import inspect
import logging
import pickle
import sys
import warnings
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from bayesmodels.blueprints import Blueprint, exclusively, nutpie, pm, pytensor
from heterofit.errors import FileError
from heterofit.runtime.files import atomic_write
from heterofit.runtime.progress import progress

log = logging.getLogger("heterofit")

_KEPT_STRUCTURES = 32
_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_compiled: OrderedDict[Hashable, "Compiled"] = OrderedDict()


@dataclass(frozen=True)
class Compiled:
    program: Any
    transforms: dict[str, str]
    """The name of each free variable's transform, in the order of the sampler's vector."""
    inputs: list[str]
    outputs: list[str]


def compiled(blueprint: Blueprint) -> Compiled:
    key = (blueprint.declare, blueprint.structure)
    with exclusively():
        if key not in _compiled:
            path = _cache_path(blueprint)
            _compiled[key] = _load(path) or _compile(blueprint, path)
            if len(_compiled) > _KEPT_STRUCTURES:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        return _compiled[key]


def _compile(blueprint: Blueprint, path: Path) -> Compiled:
    log.info("Compiling the PyMC model; later fits of the same structure reuse it.")
    with progress("Compiling the PyMC model"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="numba|pytensor")
        model = blueprint.build()
        model.check_bounds = False
        program = nutpie.compile_pymc_model(model, jitter_rvs=set())
    shared = program.logp_func.get_shared() + program.expand_func.get_shared()
    # Labels and data belong to the first data set, not to the structure, and are not kept.
    blank = {v.name: np.zeros((0,) * v.ndim) for v in shared}
    unneeded = dict.fromkeys(("logp_func", "expand_func", "initial_point_func"))
    program = dataclasses.replace(program.with_data(**blank), dims={}, _coords={}, **unneeded)
    if hasattr(program, "shared_var_keys"):
        names = {_Named(v.name): key for v, key in program.shared_var_keys.items()}
        program = dataclasses.replace(program, shared_var_keys=names)
    found = Compiled(
        program,
        {rv.name: getattr(model.rvs_to_transforms[rv], "name", "") for rv in model.free_RVs},
        list(blank),
        [variable.name for variable in model.free_RVs + model.deterministics],
    )
    _store(found, path)
    return found


@dataclass(frozen=True)
class _Named:
    name: str


def _cache_path(blueprint: Blueprint) -> Path:
    """Named by everything that the machine code depends on."""
    part = Path(inspect.getfile(blueprint.declare)).parent
    files = [Path(__file__), Path(inspect.getfile(Blueprint)), *sorted(part.rglob("*.py"))]
    versions = [module.__version__ for module in (numba, np, nutpie, pm, pytensor)]
    processor = cpu_target.target_context.codegen().magic_tuple()
    sources = [file.read_bytes() for file in files]
    identity = repr((blueprint.structure, versions, sys.version, processor, sources))
    name = hashlib.sha256(identity.encode()).hexdigest()[:32]
    return Path(pytensor.config.compiledir).parent / "heterofit" / name


def _store(found: Compiled, path: Path) -> None:
    code = {}
    for name in _FUNCTIONS:
        function = getattr(found.program, name)
        library = function._library  # noqa: SLF001 - Numba has no public way to the code
        # Code that holds an address in this process, or calls back into Python, cannot be kept.
        if library.has_dynamic_globals or "@PyObject_Call" in library.get_llvm_str():
            return
        code[name] = function.native_name, library.serialize_using_object_code()
    bare = dataclasses.replace(found.program, **dict.fromkeys(_FUNCTIONS))
    content = pickle.dumps((dataclasses.replace(found, program=bare), code))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(hashlib.sha256(content).digest() + content)
    except (OSError, FileError):
        log.info("The compiled model cannot be kept in %s.", path.parent)


def _load(path: Path) -> Compiled | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(stored[32:]).digest() != stored[:32]:
        return None
    found, code = pickle.loads(stored[32:])
    cpu_target.target_context.refresh()
    functions = {}
    for name, (symbol, state) in code.items():
        library = cpu_target.target_context.codegen().unserialize_library(state)
        address = library.get_pointer_to_function(symbol)
        functions[name] = SimpleNamespace(address=address, library=library)
    return dataclasses.replace(found, program=dataclasses.replace(found.program, **functions))
