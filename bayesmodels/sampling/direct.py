"""Compile with our own back end, and hand nutpie the machine code.

nutpie has no public way to take machine code, so this fills in its own record of a compiled model.
If that has changed, something here raises, and ``nuts`` compiles the model instead.
"""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyarrow

from bayesmodels.backend.machine import machine_code
from bayesmodels.backend.program import Program, split
from bayesmodels.blueprints import exclusively
from bayesmodels.draws import Draws, Point
from bayesmodels.records import Sampler
from bayesmodels.sampling import nuts
from bayesmodels.sampling.graphs import graphs_of
from bayesmodels.targets import Target, flat, unconstrained

# nutpie's two callbacks. Its pointer to "user data" leads to a Chain: a Call for each, and a count.
_CALLBACKS = """
%Call = type {ptr, ptr, ptr, ptr, ptr, ptr}
%Chain = type {%Call, %Call, i64}

define internal void @copy(ptr %to, ptr %from, i64 %count) {
  %bytes = mul i64 %count, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %to, ptr %from, i64 %bytes, i1 false)
  ret void
}
define internal ptr @evaluate(%Call %call, ptr %point, i64 %size) {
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
  %call = load %Call, ptr %chain
  %outputs = call ptr @evaluate(%Call %call, ptr %point, i64 %size)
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
  %second = getelementptr %Chain, ptr %chain, i64 0, i32 1
  %call = load %Call, ptr %second
  %outputs = call ptr @evaluate(%Call %call, ptr %point, i64 %size)
  call void @copy(ptr %values, ptr %outputs, i64 %expanded)
  %counter = getelementptr %Chain, ptr %chain, i64 0, i32 2
  %before = atomicrmw add ptr %counter, i64 1 monotonic
  ret i64 0
}
"""


class Direct:
    poll_seconds = 0.004

    def __init__(self, target: Target, start: Point) -> None:
        graphs, self._low_rank = graphs_of(target), target.low_rank
        self.transforms, self._names = graphs.transforms, list(graphs.reported)
        position = unconstrained(start, graphs.transforms)
        shapes = dict(zip(graphs.inputs, map(np.shape, position.values()), strict=True))
        data = {v: np.asarray(target.data[name], v.dtype) for name, v in graphs.data.items()}
        with exclusively():
            self._density = Program.of(shapes, graphs.gradient_and_logp, data)
            self._reported = Program.of(shapes, list(graphs.reported.values()), data)
            self._callbacks = machine_code(_CALLBACKS)

    def launch(self, position: Point, sampler: Sampler) -> nuts.Chain:
        program = self._for_nutpie(flat(position))
        process = nuts.launch(program, sampler, self._low_rank, return_raw_trace=True)

        def count() -> int:
            if nuts.finished(process):
                return sampler.tune + sampler.draws
            return max(int(program.user_data[-1]) - 1, 0)  # the last may not be stored yet

        def read(kept: slice) -> tuple[Draws, Draws]:
            (draws,), (stats,) = process.inspect().get_arrow_trace()
            column = pyarrow.array(draws.column("all"))[kept]
            values = column.flatten().to_numpy().reshape(len(column), -1)
            found = {k: pyarrow.array(stats.column(v))[kept] for k, v in nuts.STATS.items()}
            return (
                dict(zip(self._names, split(values, self._reported.shapes), strict=True)),
                {name: values.to_numpy(zero_copy_only=False) for name, values in found.items()},
            )

        return nuts.Chain(process, count, read)

    def _for_nutpie(self, position: np.ndarray) -> Any:
        from nutpie.compile_pymc import CompiledPyMCModel

        addresses, workspaces = [], []
        for program in (self._density, self._reported):
            workspaces.append(space := program.workspace())
            memory = [program.table, program.constants, space]
            memory += [space[program.inputs], space[program.outputs]]
            addresses += [program.code.address("run"), *(array.ctypes.data for array in memory)]
        size = len(workspaces[1][self._reported.outputs])
        logp, expand = (
            SimpleNamespace(address=self._callbacks.address(name), keeps=(self, workspaces))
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
