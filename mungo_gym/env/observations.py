"""Observations made of a model's variables and the automaton's state."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mungo_gym.core.arrays import Array
from mungo_gym.expressions.variables import Variable
from mungo_gym.model.model import Model

KINDS = ("discrete", "factored", "features")
_WIDEST_ONE_HOT = 64


class Encoder:
    """`factored`: each value counted from 0. `features`: each one-hot, or scaled to [0, 1] if it has many values.

    An `int` with no bounds has the range of its reachable values. Where the model is not `enumerated`, it has that of
    32 bits, and its feature is the value itself: scaled to that range, neighbouring values would be the same float.
    """

    def __init__(self, kind: str, model: Model, automaton_states: int, enumerated: bool = True) -> None:
        self.kind = kind
        variables = _with_reached_bounds(model) if enumerated else model.declarations
        self._low = np.array([*(variable.low for variable in variables), 0], np.int64)
        sizes = np.array([*(variable.high + 1 for variable in variables), automaton_states]) - self._low
        one_hot = sizes <= _WIDEST_ONE_HOT
        widths = np.where(one_hot, sizes, 1)
        self._column = np.repeat(np.arange(len(sizes)), widths)
        self._one_hot = one_hot[self._column]
        self._value = np.concatenate([np.arange(width) for width in widths])
        self._scale = 1 / np.maximum(sizes[self._column] - 1, 1)
        unscaled = np.array([*(variable.is_unbounded for variable in variables), False])[self._column]
        self._scale[unscaled] = 1
        self._least = np.where(unscaled, self._low[self._column], 0)
        most = np.where(unscaled, self._least + sizes[self._column] - 1, 1)
        self.space: spaces.Space[Any] = (
            spaces.MultiDiscrete(sizes)
            if kind == "factored"
            else spaces.Box(self._least.astype(np.float32), most.astype(np.float32), dtype=np.float32)
        )

    def __call__(self, valuations: Array, automaton_states: Array) -> Array:
        """[state, component] from `valuations[state, variable]`."""
        factored: Array = np.column_stack([valuations, automaton_states]) - self._low
        if self.kind == "factored":
            return factored
        spread = factored[:, self._column]
        scaled = self._least + spread * self._scale
        return np.asarray(np.where(self._one_hot, spread == self._value, scaled), np.float32)


def _with_reached_bounds(model: Model) -> tuple[Variable, ...]:
    variables = model.declarations
    if not any(variable.is_unbounded for variable in variables):
        return variables
    return tuple(
        variable._replace(low=int(values.min()), high=int(values.max()), is_unbounded=False)
        if variable.is_unbounded
        else variable
        for variable, values in zip(variables, model.valuations().T)
    )
