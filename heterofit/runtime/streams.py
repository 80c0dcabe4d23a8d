"""Many replicates' random streams at once.

NumPy takes as long to seed one, holding the GIL, as a fifth of a small refit. So the last steps of
its ``SeedSequence`` are repeated here on arrays. NumPy promises never to change them.
"""

from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from heterofit.numerics.arrays import Array

_MIXING, _DRAWING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
"""The first value of each hash's running constant, and its multiplier."""
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def states(seed: int, count: int) -> Array:
    """A row for each of the places 0, 1, ..., from which ``from_state`` makes its generator."""
    seed = int(seed)
    steps = 4 * max(4, -(-seed.bit_length() // 32))  # four for each word of the padded seed
    places = np.arange(count, dtype=np.uint32)[:, None]
    pool = _LEFT * np.random.SeedSequence(seed).pool - _RIGHT * _hashed(places, _MIXING, steps, 4)
    words = _hashed(np.tile(pool ^ pool >> 16, 2), _DRAWING, 0, 8).astype(np.uint64)
    return words[:, ::2] | words[:, 1::2] << 32


def from_state(state: Array) -> np.random.Generator:
    """The same stream as ``generator(seed, place)``."""
    seeds: Any = _Given(state)
    return np.random.Generator(np.random.PCG64(seeds))


def _hashed(values: Array, constant: tuple[int, int], done: int, count: int) -> Array:
    first, multiplier = constant
    running = [first * pow(multiplier, done + k, 2**32) % 2**32 for k in range(count + 1)]
    values = (values ^ np.array(running[:-1], np.uint32)) * np.array(running[1:], np.uint32)
    return values ^ values >> 16


class _Given(ISeedSequence):
    def __init__(self, state: Array) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> Array:
        return self._state
