"""Finds a model's initial states.

`init ... endinit` is solved by branch and prune. A *box* gives each variable a range. The condition narrows the box,
or shows that it holds no solution. What remains is halved, until it is small or holds only solutions. Its valuations
are then tested exactly, so the narrowing needs only never to lose a solution.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Longs
from mungo_gym.core.errors import LimitError, ModelError
from mungo_gym.core.limits import Limits
from mungo_gym.expressions.evaluator import Evaluator
from mungo_gym.expressions.variables import layout_of, pack
from mungo_gym.prism.explore.narrowing import Narrower, Ranges
from mungo_gym.prism.language.program import Program

_CHUNK = 1 << 14
_SMALL_BOX = 64
"""Testing this many valuations costs about as much as narrowing one box."""
_CELLS = 1 << 19
"""The most ranges, of terms or of variables, in one batch of boxes."""


class Starts(NamedTuple):
    """A distribution over initial states."""

    values: Longs
    """[start, variable], all different."""
    chance: Floats
    """[start], positive."""


def starts_of(program: Program, limits: Limits) -> Starts:
    """The program's initial states, all equally likely, in the order of their variables' values."""
    if program.init is None:
        return Starts(np.array([[variable.initial for variable in program.variables]], np.int64), np.ones(1))
    values = np.concatenate([np.zeros((0, len(program.variables)), np.int64), *solutions(program, limits)])
    if not len(values):
        raise program.source.error(program.init[1], "no state satisfies 'init ... endinit'", ModelError)
    if len(values) > 1:
        values = values[np.lexsort(values.T[::-1])]
    return Starts(values, np.full(len(values), 1 / len(values)))


def solutions(program: Program, limits: Limits) -> Iterator[Longs]:
    """Batches `[state, variable]` of the states that satisfy `init ... endinit`, each state once."""
    assert program.init is not None
    condition, position = program.init
    narrower = Narrower(condition)
    layout, evaluator = layout_of(program.variables), Evaluator(program.variables, [condition])
    batch_size = max(1, _CELLS // (len(narrower.terms) + len(program.variables)))
    lows, highs = [each.low for each in program.variables], [each.high for each in program.variables]
    waiting, work = [Ranges(np.array([lows], np.float64), np.array([highs], np.float64))], 0

    def spend(amount: int) -> None:
        nonlocal work
        if work > limits.max_states:
            refusal = limits.refusal("the search for the states that satisfy 'init ... endinit'", "max_states")
            raise program.source.error(position, refusal, LimitError)
        work += amount

    while waiting:
        boxes = waiting.pop()
        spend(len(boxes.low) * _SMALL_BOX)
        boxes, all_solutions = narrower.narrowed(boxes)
        bits = np.log2(boxes.high - boxes.low + 1).sum(axis=1)
        ready = (bits <= math.log2(_SMALL_BOX)) | (all_solutions & (bits <= math.log2(_CHUNK)))
        for values in _valuations(boxes.among(ready)):
            spend(len(values))
            yield values[evaluator.truths(pack(layout, values))[0]]
        if not ready.all():
            halves = _halved(boxes.among(~ready))
            firsts = reversed(range(0, len(halves.low), batch_size))
            waiting.extend(halves.among(slice(first, first + batch_size)) for first in firsts)


def _halved(boxes: Ranges) -> Ranges:
    """Each box cut in two along its narrowest open variable, whose value is then soonest known."""
    width = boxes.high - boxes.low
    box, variable = np.arange(len(width)), np.where(width > 0, width, np.inf).argmin(axis=1)
    middle = boxes.low[box, variable] + width[box, variable] // 2
    low, high = np.repeat(boxes.low, 2, axis=0), np.repeat(boxes.high, 2, axis=0)
    high[2 * box, variable], low[2 * box + 1, variable] = middle, middle + 1
    return Ranges(low, high)


def _valuations(boxes: Ranges) -> Iterator[Longs]:
    """Batches `[state, variable]` of everything in the boxes."""
    low, sizes = boxes.low.astype(np.int64), (boxes.high - boxes.low + 1).astype(np.int64)
    first = np.append(0, np.cumsum(sizes.prod(axis=1)))
    for start in range(0, first[-1], _CHUNK):
        numbers = np.arange(start, min(start + _CHUNK, first[-1]))
        box = np.searchsorted(first, numbers, "right") - 1
        numbers, values = numbers - first[box], low[box]
        for variable in range(low.shape[1]):
            numbers, digit = np.divmod(numbers, sizes[box, variable])
            values[:, variable] += digit
        yield values
