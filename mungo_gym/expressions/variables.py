"""A model's variables. A state's *key* packs `value - low` of each into as few bits as its range needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Longs
from mungo_gym.core.kernels.jit import index, inlined

WORD, SHIFT, MASK, LOW, HIGH = range(5)
"""The columns of a *layout*, which has a row for each variable."""
_WORD_BITS = 63


class Variable(NamedTuple):
    """A variable with its range; a Boolean one runs from 0 to 1."""

    name: str
    low: int
    high: int
    is_boolean: bool = False
    is_unbounded: bool = False
    """Declared `int`: its range is that of 32 bits."""
    initial: int = 0
    """The value that a PRISM file declares for it."""

    def value(self, number: int) -> int | bool:
        """The Python value that `number` stands for."""
        return bool(number) if self.is_boolean else int(number)


def describe_state(variables: Sequence[Variable], values: Array) -> str:
    """A state by its variables' values, as `x=1, b=true`."""
    pairs = zip(variables, values.tolist())
    return ", ".join(f"{variable.name}={str(variable.value(value)).lower()}" for variable, value in pairs)


def layout_of(variables: Sequence[Variable]) -> Longs:
    """Pack the variables into words, none across two."""
    rows, word, shift = [], 0, 0
    for variable in variables:
        bits = (variable.high - variable.low).bit_length()
        if shift + bits > _WORD_BITS:
            word, shift = word + 1, 0
        rows.append((word, shift, (1 << bits) - 1, variable.low, variable.high))
        shift += bits
    return np.array(rows, np.int64).reshape(-1, 5)


def pack(layout: Longs, values: Array) -> Longs:
    """[state, word] from [state, variable]."""
    keys = np.zeros((len(values), layout[:, WORD].max(initial=0) + 1), np.int64)
    for variable, (word, shift, _, low, _) in enumerate(layout):
        keys[:, word] |= (values[:, variable].astype(np.int64) - low) << shift
    return keys


def unpack(layout: Longs, keys: Longs) -> Longs:
    """[..., variable] from [..., word]."""
    values: Longs = ((keys[..., layout[:, WORD]] >> layout[:, SHIFT]) & layout[:, MASK]) + layout[:, LOW]
    return values


@inlined
def bits_of(layout: Longs, keys: Longs, state: int, variable: int) -> int:
    """One variable's value, counted from its least, for kernels."""
    at = index(variable)
    bits: int = (keys[index(state), index(layout[at, WORD])] >> layout[at, SHIFT]) & layout[at, MASK]
    return bits


def comparable(keys: Longs) -> Array:
    """[state]: its key as one value that can be compared and sorted."""
    return keys[:, 0] if keys.shape[1] == 1 else np.ascontiguousarray(keys).view(f"V{keys.shape[1] * 8}")[:, 0]
