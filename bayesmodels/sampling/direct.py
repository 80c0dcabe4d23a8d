"""Compile with our own back end, and hand nutpie the machine code.

nutpie has no public way to take machine code, so this fills in its own record of a compiled model.
First its own callbacks are read, and ours are tried for a few draws. If anything has changed,
something here raises, and ``nuts`` compiles the model instead.
"""

import dataclasses
import inspect
import re
import time
from types import SimpleNamespace
from typing import Any
from weakref import WeakSet

import numpy as np
import pyarrow

from bayesmodels.backend.checking import MismatchError, checked
from bayesmodels.backend.machine import Code, machine_code
from bayesmodels.backend.program import split
from bayesmodels.blueprints import exclusively
from bayesmodels.draws import Draws, Point
from bayesmodels.records import Sampler
from bayesmodels.sampling import nuts
from bayesmodels.sampling.graphs import graphs_of
from bayesmodels.sampling.whitening import Whitening, unchanged
from bayesmodels.targets import Target, flat, unconstrained
from heterofit.errors import DataError
from heterofit.runtime.parallel import generator

_SIGNATURES = {
    "logp": "int64(uint64 dim, float64* x_, float64* out_, float64* logp_, void* user_data_)",
    "expand": "int64(uint64 dim, uint64 expanded, float64* x_, float64* out_, void* user_data_)",
}
# What nutpie's own callbacks return, in the order of their source. Ours use the 3 and the 0.
_STATUSES = {"logp": [-1, 3, 4, 1, 0], "expand": [-1, -1, -2, 0]}
# nutpie's two callbacks. Its pointer to "user data" leads to a Chain: a Call for each of the
# density, the reported variables and the whitening's two programs, and then a count.
_CALLBACKS = """
%Call = type {ptr, ptr, ptr, ptr, ptr, ptr}
%Chain = type {[4 x %Call], i64}

define internal void @copy(ptr %to, ptr %from, i64 %count) {
  %bytes = mul i64 %count, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %to, ptr %from, i64 %bytes, i1 false)
  ret void
}
define internal ptr @evaluate(ptr %chain, i64 %which, ptr %point, i64 %size) {
  %place = getelementptr %Call, ptr %chain, i64 %which
  %call = load %Call, ptr %place
  %run = extractvalue %Call %call, 0
  %table = extractvalue %Call %call, 1
  %constants = extractvalue %Call %call, 2
  %workspace = extractvalue %Call %call, 3
  %inputs = extractvalue %Call %call, 4
  %outputs = extractvalue %Call %call, 5
  call void @copy(ptr %inputs, ptr %point, i64 %size)
  call void %run(ptr %table, ptr %constants, ptr %workspace)
  ret ptr %outputs
}
; The outputs are the gradient and then the log density. 3 asks nutpie to reject the point.
define i64 @logp(i64 %size, ptr %point, ptr %gradient, ptr %logp, ptr %chain) {
start:
  %position = call ptr @evaluate(ptr %chain, i64 2, ptr %point, i64 %size)
  %plain = call ptr @evaluate(ptr %chain, i64 0, ptr %position, i64 %size)
  %both = add i64 %size, 1
  %outputs = call ptr @evaluate(ptr %chain, i64 3, ptr %plain, i64 %both)
  call void @copy(ptr %gradient, ptr %outputs, i64 %size)
  %last = getelementptr double, ptr %outputs, i64 %size
  call void @copy(ptr %logp, ptr %last, i64 1)
  br label %check
check:
  %place = phi ptr [%outputs, %start], [%next, %check]
  %value = load double, ptr %place
  %finite = call i1 @llvm.is.fpclass.f64(double %value, i32 504)
  %next = getelementptr double, ptr %place, i64 1
  %more = icmp ne ptr %place, %last
  %again = and i1 %finite, %more
  br i1 %again, label %check, label %end
end:
  %status = select i1 %finite, i64 0, i64 3
  ret i64 %status
}
; nutpie calls this once for each draw, so it counts them too.
define i64 @expand(i64 %size, i64 %expanded, ptr %point, ptr %values, ptr %chain) {
  %position = call ptr @evaluate(ptr %chain, i64 2, ptr %point, i64 %size)
  %outputs = call ptr @evaluate(ptr %chain, i64 1, ptr %position, i64 %size)
  call void @copy(ptr %values, ptr %outputs, i64 %expanded)
  %counter = getelementptr %Chain, ptr %chain, i64 0, i32 1
  %before = atomicrmw add ptr %counter, i64 1 monotonic
  ret i64 0
}
"""


_SCATTER = 0.1
_tried: WeakSet[Code] = WeakSet()


class Direct:
    poll_seconds = 0.004

    def __init__(self, target: Target, start: Point) -> None:
        _check_signatures()
        graphs, self._low_rank, self._whitens = graphs_of(target), target.low_rank, target.whitened
        self.transforms, self._names = graphs.transforms, list(graphs.reported)
        position = unconstrained(start, graphs.transforms)
        point = dict(zip(graphs.inputs, position.values(), strict=True))
        data = {v: np.asarray(target.data[name], v.dtype) for name, v in graphs.data.items()}
        with exclusively():
            self._density = checked(point, graphs.gradient_and_logp, data)
            self._reported = checked(point, list(graphs.reported.values()), data)
            self._callbacks = machine_code(_CALLBACKS)
        if self._density.shapes != [*map(np.shape, position.values()), ()]:
            raise MismatchError("the gradient does not have the shape of the parameters")
        if self._callbacks not in _tried:
            self._try_callbacks(flat(position))
            _tried.add(self._callbacks)

    def launch(self, position: Point, sampler: Sampler) -> nuts.Chain:
        start, density = flat(position), self._density.on_vectors()
        found = Whitening.at(start, lambda x: density(x)[:-1]) if self._whitens else None
        if found:  # nutpie cannot start from zero
            start = generator(sampler.seed).normal(0, _SCATTER, len(start))
        program = self._for_nutpie(start, found)
        process = nuts.launch(program, sampler, self._low_rank, return_raw_trace=True)

        def count() -> int:
            if nuts.finished(process):
                return sampler.tune + sampler.draws
            return max(int(program.user_data[-1]) - 1, 0)  # the last may not be stored yet

        def read(kept: slice) -> tuple[Draws, Draws]:
            (draws,), (stats,) = process.inspect().get_arrow_trace()
            values = _column(draws, "all", kept)
            if np.isnan(values[:, 0]).any():  # a parameter, so the program has failed
                raise DataError(
                    "At some draws, a Deterministic of the model fails a check or has an index "
                    "that is out of range."
                )
            return (
                dict(zip(self._names, split(values, self._reported.shapes), strict=True)),
                {ours: _column(stats, theirs, kept) for ours, theirs in nuts.STATS.items()},
            )

        return nuts.Chain(process, count, read)

    def _try_callbacks(self, position: np.ndarray) -> None:
        """What nutpie stores of a draw must be what the programs give there."""
        options = {"store_unconstrained": True, "store_gradient": True, "maxdepth": 1}
        sampler = Sampler(draws=10, tune=50, chains=1, target_accept=0.8, seed=0)
        program = self._for_nutpie(position, None)
        process = nuts.launch(program, sampler, False, return_raw_trace=True, **options)
        while not nuts.finished(process):
            time.sleep(0.001)
        (draws,), (stats,) = process.inspect().get_arrow_trace()
        point, gradient, logp = (
            _column(stats, name)[-1] for name in ("unconstrained_draw", "gradient", "logp")
        )
        stored = np.r_[gradient, logp, _column(draws, "all")[-1]]
        given = np.r_[self._density.on_vectors()(point), self._reported.on_vectors()(point)]
        if not np.allclose(stored, given, rtol=1e-9, atol=0, equal_nan=True):
            raise MismatchError("nutpie does not store what our callbacks give it")

    def _for_nutpie(self, position: np.ndarray, whitening: Whitening | None) -> Any:
        from nutpie.compile_pymc import CompiledPyMCModel

        addresses, workspaces = [], []
        maps = whitening.programs() if whitening else unchanged(len(position))
        for program in (self._density, self._reported, *maps):
            workspaces.append(space := program.workspace())
            memory = [program.table, program.constants, space]
            memory += [space[program.inputs], space[program.outputs]]
            addresses += [program.code.address("run"), *(array.ctypes.data for array in memory)]
        size = len(workspaces[1][self._reported.outputs])
        logp, expand = (
            SimpleNamespace(address=self._callbacks.address(name), keeps=(self, maps, workspaces))
            for name in ("logp", "expand")
        )
        fields = {
            "compiled_logp_func": logp,
            "compiled_expand_func": expand,
            "initial_point_func": lambda seed: position.copy(),
            "user_data": np.array([*addresses, 0], dtype=np.uint64),
            "n_expanded": size,
            "shape_info": (["all"], [slice(size)], [(size,)]),
            "_n_dim": len(position),
        }
        unneeded = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        return CompiledPyMCModel(**unneeded | fields)


def _column(table: Any, name: str, rows: slice = slice(None)) -> np.ndarray:
    """With a second axis if its entries are lists."""
    column = pyarrow.array(table.column(name))[rows]
    if hasattr(column, "flatten"):
        return column.flatten().to_numpy().reshape(len(column), -1)
    return column.to_numpy(zero_copy_only=False)


def _check_signatures() -> None:
    """Ours must take and return what nutpie's own do, since a wrong pointer raises no error."""
    from nutpie import compile_pymc

    no_data = compile_pymc.make_user_data({}, {})
    for name, expected in _SIGNATURES.items():
        sizes = [1] * expected.count("uint64")
        function, types = getattr(compile_pymc, f"_make_c_{name}_func")(
            *sizes, None, no_data, [], {}
        )
        arguments = zip(types.args, inspect.signature(function).parameters, strict=True)
        found = f"{types.return_type}({', '.join(f'{kind} {word}' for kind, word in arguments)})"
        if found != expected:
            raise MismatchError(f"nutpie's {name} is now {found}")
        source = inspect.getsource(function)
        statuses = [int(n) for n in re.findall(r"^ *return (-?\d+)", source, re.MULTILINE)]
        if statuses != _STATUSES[name]:
            raise MismatchError(f"nutpie's {name} now returns {statuses}")
