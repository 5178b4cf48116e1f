"""Notices a strategy that samples its action or has memory, so that one answer does not stand for it."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mungo_gym.core.errors import warn
from mungo_gym.strategies.answers import without_state

_FIRST_REPEATS, _REPEATED_STATES = 64, 1000
_ROUNDING = 1e-5
"""How far two answers may differ: networks compute in single precision."""


class Repeating:
    """A function that is asked each question again, with a warning if it changes its answer.

    The kth question is repeated 64 / k times. That finds a small chance that is there in every state, as in ε-greedy
    play. Up to the 1,000th, each is repeated at least once, for chance in a few states, as in breaking ties.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._asked, self._warned = function, 0, False

    def __call__(self, *question: Any) -> Any:
        """The function's first answer."""
        self._asked += 1
        if self._warned or self._asked > _REPEATED_STATES:
            return self._function(*question)

        def answer() -> Any:
            # The function may change the observation in place.
            return without_state(self._function(*copy.deepcopy(question)))

        first = answer()
        if not all(_alike(first, answer()) for _ in range(max(1, _FIRST_REPEATS // self._asked))):
            self._warned = True
            warn(
                "the strategy gave different answers for one observation, so the result is not its probability but "
                "that of keeping to its first answers. Return the actions' probabilities instead of sampling one, "
                "pass the agent itself instead of its predict, or use mg.evaluate"
            )
        return first


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_alike(one[name], other[name]) for name in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    one, other = np.asarray(one), np.asarray(other)
    if one.dtype.kind == other.dtype.kind == "f" and one.shape == other.shape:
        return bool(np.allclose(one, other, rtol=0, atol=_ROUNDING, equal_nan=True))
    return bool(np.array_equal(one, other))
