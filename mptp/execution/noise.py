"""Random numbers inside kernels."""

import math

import numpy as np

from mptp.base.compiled import Array, inner

_GOLDEN, _MIX_A, _MIX_B = (np.uint64(word) for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def streams_for(seed: tuple[int, ...], trials: int) -> Array:
    """A generator's state for each run, so that no run depends on which core makes it."""
    return np.random.default_rng(seed).integers(2**64, size=(trials, 1), dtype=np.uint64)


@inner
def uniform(stream: Array) -> float:
    """SplitMix64, scaled to [-1, 1)."""
    stream[0] += _GOLDEN
    bits = (stream[0] ^ (stream[0] >> np.uint64(30))) * _MIX_A
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_B
    return np.int64(bits ^ (bits >> np.uint64(31))) * 2.0**-63


@inner
def normals(stream: Array) -> tuple[float, float]:
    while True:
        a, b = uniform(stream), uniform(stream)
        squared = a * a + b * b
        if 0 < squared < 1:
            scale = math.sqrt(-2 * math.log(squared) / squared)
            return a * scale, b * scale
