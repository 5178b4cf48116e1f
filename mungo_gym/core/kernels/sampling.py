"""Random draws inside kernels.

The generator is SplitMix64 (Steele, Lea and Flood 2014) used as a function of a counter. Its whole
state is a seed and a step count, so a run gives the same result however it is sliced, saved or resumed.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Floats, Ints
from mungo_gym.core.kernels.jit import inlined, kernel

UNIT = 1 << 32
"""A draw is a whole number below this."""


class Sampler(NamedTuple):
    """Rows of distributions in Walker's alias form: a draw takes constant time and no branch."""

    first: Ints
    """[row]: where its entries start."""
    threshold: Array
    """[entry]: below this the entry itself is drawn."""
    alias: Ints
    """[entry]: what is drawn otherwise."""


@inlined
def draws(seed: int, counter: int) -> tuple[int, int]:
    """Two independent draws."""
    bits = np.uint64(seed) + np.uint64(np.int64(counter)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(UNIT - 1))  # type: ignore[return-value]


@inlined
def below(count: int, draw: int) -> int:
    """A uniform number from 0 to `count - 1`."""
    return (count * draw) >> 32


@inlined
def sample(sampler: Sampler, row: int, draw: int) -> int:
    """An entry of the row, by its probability."""
    first = sampler.first[np.uint64(row)]
    scaled = (sampler.first[np.uint64(row + 1)] - first) * draw
    entry: int = first + (scaled >> 32)
    alias: int = sampler.alias[np.uint64(entry)]
    return entry if scaled & (UNIT - 1) < sampler.threshold[np.uint64(entry)] else alias


@kernel
def _pair_up(sampler: Sampler, share: Floats, stack: Ints) -> None:
    """Vose's method: fill up each light entry from a heavy one. Light ones stack up, heavy ones down."""
    for row in range(len(sampler.first) - 1):
        first, end = sampler.first[row], sampler.first[row + 1]
        light, heavy = first, end
        for entry in range(first, end):
            share[entry] *= end - first
            sampler.alias[entry] = entry
            if share[entry] < 1:
                stack[light] = entry
                light += 1
            else:
                heavy -= 1
                stack[heavy] = entry
        while light > first and heavy < end:
            small, large = stack[light - 1], stack[heavy]
            sampler.threshold[small], sampler.alias[small] = share[small] * UNIT, large
            share[large] -= 1 - share[small]
            if share[large] < 1:
                stack[light - 1] = large
                heavy += 1
            else:
                light -= 1


def sampler_of(first: Ints, probability: Floats) -> Sampler:
    """Prepare the rows `probability[first[row] : first[row + 1]]` for sampling."""
    alias, stack = np.zeros((2, len(probability)), np.int32)
    sampler = Sampler(first, np.zeros(len(probability), np.uint32), alias)
    _pair_up(sampler, probability.copy(), stack)
    return sampler


def stream_of(seed: int) -> int:
    """Where a user's seed starts the counter, so that neighbouring seeds share no draws."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> np.uint64(1))
