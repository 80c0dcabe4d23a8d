"""Fuse the recorded steps into loops, and give a place in memory to what outlives its loop."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from bayesmodels.backend.arrays import LANES, Array, Buffer, Shape, Step
from bayesmodels.backend.instructions import ONE_BY_ONE


@dataclass
class Loop:
    shape: Shape
    wide: bool
    """Whether it works on vectors."""
    rows: bool
    """Whether it moves rows, each as one vector."""
    steps: list[tuple[Buffer, Step]] = field(default_factory=list)


@dataclass(frozen=True)
class Schedule:
    loops: list[Loop]
    constants: dict[Buffer, int]
    """Where each buffer of data starts, in memory that every workspace shares."""
    scratch: dict[Buffer, int]
    """The same in a workspace. A buffer that is in neither lives in registers."""
    constants_size: int
    scratch_size: int


def schedule(point: Buffer, result: Buffer) -> Schedule:
    loops = _fused(result)
    made: dict[Buffer, int] = {}
    last_read = {point: len(loops), result: len(loops)}
    for number, loop in enumerate(loops):
        for buffer, step in loop.steps:
            for source in step.sources:
                if source.buffer.literal is None and made.get(source.buffer) != number:
                    last_read[source.buffer] = max(number, last_read.get(source.buffer, 0))
            made.setdefault(buffer, number)
    data = {buffer: (0, len(loops)) for buffer in last_read if buffer.data is not None}
    lives = {b: (made.get(b, 0), last) for b, last in last_read.items() if b.data is None}
    (constants, constants_size), (scratch, scratch_size) = _placed(data), _placed(lives)
    return Schedule(loops, constants, scratch, constants_size, scratch_size)


def _fused(result: Buffer) -> list[Loop]:
    """Each step runs in the earliest round that it can, with the others of its shape."""
    finished: dict[Buffer, int] = {}
    rounds: dict[int, dict[Hashable, Loop]] = defaultdict(dict)
    for buffer in _sources_first(result):
        phases: dict[int, int] = {}
        for step in buffer.steps:
            after = [finished[s.buffer] + (not _joins(s, step)) for s in step.sources]
            number = max(after + [n + 1 for phase, n in phases.items() if phase < step.phase])
            phases[step.phase] = max(number, phases.get(step.phase, 0))
            kind = step.sources[0].shape, _is_wide(step), step.kind == "rows"
            rounds[number].setdefault(kind, Loop(*kind)).steps.append((buffer, step))
        finished[buffer] = max(phases.values(), default=0)
    return [loop for number in sorted(rounds) for loop in rounds[number].values()]


def _is_wide(step: Step) -> bool:
    return bool(step.strides) and step.kind != "move" and step.operation not in ONE_BY_ONE


def _joins(source: Array, reader: Step) -> bool:
    """Whether the reader wants each value just as it is made, so that they can share a loop."""
    if not source.buffer.steps or reader.kind in ("move", "rows"):
        return False
    maker = source.buffer.steps[0]
    alike = (maker.sources[0].shape, maker.strides, 0) == (
        source.shape,
        source.strides,
        source.offset,
    )
    return maker.kind == "map" and alike and _is_wide(maker) == _is_wide(reader)


def _sources_first(result: Buffer) -> Iterator[Buffer]:
    """Without recursion, since chains of steps can be long."""

    def sources(buffer: Buffer) -> Iterator[Buffer]:
        return (source.buffer for step in buffer.steps for source in step.sources)

    seen, path = {result}, [(result, sources(result))]
    while path:
        unseen = next((buffer for buffer in path[-1][1] if buffer not in seen), None)
        if unseen is None:
            yield path.pop()[0]
        else:
            seen.add(unseen)
            path.append((unseen, sources(unseen)))


def _placed(lives: dict[Buffer, tuple[int, int]]) -> tuple[dict[Buffer, int], int]:
    """Places for buffers that live from one loop to another, and the size of the whole.

    Short ones come first, so that their places do not depend on the data. Long ones take turns.
    """
    places: dict[Buffer, int] = {}
    tenants: dict[int, dict[int, int]] = defaultdict(dict)  # by size and place, the last loop
    end = 0
    for buffer in sorted(lives, key=lambda buffer: (not buffer.short, lives[buffer][0])):
        (first, last), size = lives[buffer], buffer.size + -buffer.size % LANES
        vacant = (place for place, until in tenants[size].items() if until < first)
        places[buffer] = place = next(vacant, end)
        end = max(end, place + size)
        if not buffer.short:
            tenants[size][place] = last
    return places, end + LANES  # a vector may reach past the last value
