"""Write a schedule as LLVM's assembly, already in vectors, so that no optimiser need run.

The text holds no data, nor any size or place that depends on a long axis. Those come from a table.
"""

from collections.abc import Hashable

from bayesmodels.backend import instructions
from bayesmodels.backend.arrays import IDENTITIES, LANES, SHORT, Array, Buffer, Step
from bayesmodels.backend.instructions import literal
from bayesmodels.backend.schedule import Loop, Schedule


def assemble(schedule: Schedule, lanes: int) -> tuple[str, list[int]]:
    """The function ``run``, and the table that it must be given."""
    function = _Function(schedule)
    for loop in schedule.loops:
        width = lanes if loop.wide else 1
        _Nest(function, loop, LANES if loop.rows and loop.shape[-1] > width else width).write()
    head = "define void @run(ptr noalias %table, ptr noalias %constants, ptr noalias %scratch)"
    lines = [f"{head} nounwind {{", "start:", *function.lines, "ret void", "}"]
    library = [*function.declarations, instructions.exp_and_log(lanes)]
    return "\n".join(lines + library), function.table


class _Function:
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.lines: list[str] = []
        self.table: list[int] = []
        self.declarations: dict[str, None] = {}
        self.block = "start"
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def let(self, lines: list[str], instruction: str) -> str:
        register = f"%{self.name()}"
        lines.append(f"{register} = {instruction}")
        return register

    def integer(self, value: int, fixed: bool) -> str:
        if fixed:
            return str(value)
        self.table.append(value)
        entry = self.let(self.lines, f"getelementptr i64, ptr %table, i64 {len(self.table) - 1}")
        return self.let(self.lines, f"load i64, ptr {entry}")


class _Nest:
    """One loop nest. Whatever can, goes before or after the innermost loop rather than in it."""

    def __init__(self, function: _Function, loop: Loop, lanes: int) -> None:
        self._function, self._loop, self._lanes = function, loop, lanes
        self._let = function.let
        self._type = f"<{lanes} x double>" if lanes > 1 else "double"
        self._suffix = f"v{lanes}f64" if lanes > 1 else "f64"
        self._flag = f"<{lanes} x i1>" if lanes > 1 else "i1"
        self._ends = [function.integer(length, length <= SHORT) for length in loop.shape]
        self._indices = [f"%{function.name()}" for _ in loop.shape]
        self._before: list[str] = []
        self._inside: list[str] = []
        self._after: list[str] = []
        self._totals: list[tuple[str, str, str]] = []  # each one's register, start and update
        self._values: dict[Hashable, str] = {}
        self._flags: dict[str, str] = {}
        self._in_range: str | None = None

    def write(self) -> None:
        for buffer, step in self._loop.steps:
            target = Array(buffer, self._loop.shape, step.strides, step.offset)
            {"map": self._map, "reduce": self._reduce}.get(step.kind, self._move)(target, step)
        self._write_axis(0)

    def _write_axis(self, axis: int) -> None:
        function, lines, rank = self._function, self._function.lines, len(self._indices)
        if axis >= rank - 1:
            lines += self._before
        if not rank:
            lines += self._inside
            return
        innermost, index, label = axis == rank - 1, self._indices[axis], function.name()
        entry, function.block = function.block, label
        lines += [f"br label %{label}", f"{label}:"]
        carried = [(f"{index} = phi i64", "0", f"{index}.next")]
        if innermost:
            carried += [(f"{r} = phi {self._type}", start, new) for r, start, new in self._totals]
        lines += [f"{phi} [{a}, %{entry}], [{b}, %{label}.end]" for phi, a, b in carried]
        if innermost:
            lines += self._inside
        else:
            self._write_axis(axis + 1)
        lines += [f"br label %{label}.end", f"{label}.end:"]
        lines.append(f"{index}.next = add nuw nsw i64 {index}, {self._lanes if innermost else 1}")
        more = self._let(lines, f"icmp ult i64 {index}.next, {self._ends[axis]}")
        lines += [f"br i1 {more}, label %{label}, label %{label}.done", f"{label}.done:"]
        lines += self._after * innermost
        function.block = f"{label}.done"

    def _map(self, target: Array, step: Step) -> None:
        value = self._compute(step.operation, [self._read(source) for source in step.sources])
        self._values[target.key] = value
        if target.buffer in self._function.schedule.scratch:
            self._inside.append(f"store {self._type} {value}, ptr {self._address(target)}, align 8")

    def _compute(self, operation: str, operands: list[str]) -> str:
        t, flag, inside = self._type, self._flag, self._inside
        if operation in instructions.ARITHMETIC:
            template = instructions.ARITHMETIC[operation]
            return self._let(inside, template.format(*operands, t=t, f=self._suffix))
        if operation in instructions.SPECIAL:
            types = "double, " * len(operands)
            self._function.declarations[f"declare double @scipy.{operation}({types}i32)"] = None
            arguments = "".join(f"double {operand}, " for operand in operands)
            return self._let(inside, f"call double @scipy.{operation}({arguments}i32 1)")
        if operation == "where":
            test, yes, no = self._truth(operands[0]), *operands[1:]
            return self._let(inside, f"select {flag} {test}, {t} {yes}, {t} {no}")
        if operation in instructions.CONNECTIVES:
            test = self._let(inside, f"{operation} {flag} {', '.join(map(self._truth, operands))}")
        else:
            comparison = instructions.COMPARISONS[operation]
            test = self._let(inside, f"fcmp {comparison} {t} {', '.join(operands)}")
        one, zero = self._constant(1), self._constant(0)
        value = self._let(inside, f"select {flag} {test}, {t} {one}, {t} {zero}")
        self._flags[value] = test
        return value

    def _truth(self, value: str) -> str:
        if value not in self._flags:
            test = f"fcmp une {self._type} {value}, {self._constant(0)}"
            self._flags[value] = self._let(self._inside, test)
        return self._flags[value]

    def _reduce(self, target: Array, step: Step) -> None:
        t, value = self._type, self._read(step.sources[0])
        if target.strides[-1]:
            self._accumulate(self._inside, target, self._address(target), step.operation, value)
            return
        total, identity = f"%{self._function.name()}", self._constant(IDENTITIES[step.operation])
        mask = f"{self._flag} {self._lanes_in_range()}"
        value = self._let(self._inside, f"select {mask}, {t} {value}, {t} {identity}")
        updated = self._compute(step.operation, [total, value])
        self._totals.append((total, identity, updated))
        across = instructions.ACROSS_LANES[step.operation].format(updated, t=t, f=self._suffix)
        value = self._let(self._after, across)
        self._accumulate(self._after, target, self._row(target), step.operation, value)

    def _accumulate(
        self, lines: list[str], target: Array, address: str, operation: str, value: str
    ) -> None:
        """Store the value on the first pass of the outer loops, and combine it on later ones."""
        t, f = (self._type, self._suffix) if target.strides[-1] else ("double", "f64")
        passes = "0"
        for index, stride in zip(self._indices[:-1], target.strides, strict=False):
            passes = passes if stride else self._let(self._before, f"or i64 {passes}, {index}")
        if passes != "0":
            first = self._let(self._before, f"icmp eq i64 {passes}, 0")
            so_far = self._let(lines, f"load {t}, ptr {address}, align 8")
            template = instructions.ARITHMETIC[operation]
            combined = self._let(lines, template.format(so_far, value, t=t, f=f))
            value = self._let(lines, f"select i1 {first}, {t} {value}, {t} {combined}")
        lines.append(f"store {t} {value}, ptr {address}, align 8")

    def _lanes_in_range(self) -> str:
        if self._in_range is None:
            left = self._let(self._inside, f"sub i64 {self._ends[-1]}, {self._indices[-1]}")
            counts = ", ".join(f"i64 {lane}" for lane in range(self._lanes))
            limit = self._spread(self._inside, "i64", left)
            test = f"icmp slt <{self._lanes} x i64> <{counts}>, {limit}"
            self._in_range = self._let(self._inside, test)
        return self._in_range

    def _move(self, target: Array, step: Step) -> None:
        t, (source, *distance) = self._type, step.sources
        if step.operation in ("take", "add_from"):
            address = self._address(source, *distance)
            value, distance = self._let(self._inside, f"load {t}, ptr {address}, align 8"), []
        else:
            value = self._read(source)
        address = self._address(target, *distance)
        if step.operation.startswith("add"):
            so_far = self._let(self._inside, f"load {t}, ptr {address}, align 8")
            value = self._compute("add", [so_far, value])
        self._inside.append(f"store {t} {value}, ptr {address}, align 8")

    def _read(self, x: Array) -> str:
        if x.buffer.literal is not None:
            return self._constant(x.buffer.literal)
        if x.key not in self._values:
            if x.strides and x.strides[-1]:
                load = f"load {self._type}, ptr {self._address(x)}, align 8"
                self._values[x.key] = self._let(self._inside, load)
            else:
                value = self._let(self._before, f"load double, ptr {self._row(x)}")
                self._values[x.key] = self._spread(self._before, "double", value)
        return self._values[x.key]

    def _row(self, x: Array) -> str:
        """The address at which the innermost loop starts."""
        function, lines = self._function, self._before
        memory, start = self._place(x.buffer)
        place = function.integer(start + x.offset, x.buffer.short)
        for index, stride in zip(self._indices[:-1], x.strides, strict=False):
            if stride:
                step = function.integer(stride, x.buffer.short)
                place = self._let(
                    lines, f"add i64 {place}, {self._let(lines, f'mul i64 {index}, {step}')}"
                )
        return self._let(lines, f"getelementptr double, ptr {memory}, i64 {place}")

    def _address(self, x: Array, distance: Array | None = None) -> str:
        address, lines, steps = self._row(x), self._inside, []
        if x.strides and x.strides[-1] == 1:
            steps.append(self._indices[-1])
        elif x.strides and x.strides[-1]:
            stride = self._function.integer(x.strides[-1], x.buffer.short)
            steps.append(self._let(lines, f"mul i64 {self._indices[-1]}, {stride}"))
        if distance is not None and self._lanes > 1:  # one for the whole row
            far = self._let(self._before, f"load double, ptr {self._row(distance)}")
            steps.append(self._let(self._before, f"fptosi double {far} to i64"))
        elif distance is not None:
            steps.append(self._let(lines, f"fptosi double {self._read(distance)} to i64"))
        for step in steps:
            address = self._let(lines, f"getelementptr double, ptr {address}, i64 {step}")
        return address

    def _place(self, buffer: Buffer) -> tuple[str, int]:
        schedule = self._function.schedule
        if buffer in schedule.constants:
            return "%constants", schedule.constants[buffer]
        return "%scratch", schedule.scratch[buffer]

    def _constant(self, number: float) -> str:
        return f"splat (double {literal(number)})" if self._lanes > 1 else literal(number)

    def _spread(self, lines: list[str], kind: str, value: str) -> str:
        if self._lanes == 1:
            return value
        t, picks = f"<{self._lanes} x {kind}>", f"<{self._lanes} x i32> zeroinitializer"
        first = self._let(lines, f"insertelement {t} poison, {kind} {value}, i64 0")
        return self._let(lines, f"shufflevector {t} {first}, {t} poison, {picks}")
