"""The automaton's choices as extra components of a continuous action."""

from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.core.errors import OptionError


class BoxChoices:
    """Actions of `inner`, flattened, and then a score in [-1, 1] for each of the automaton's options but the first.

    The first option scores 0. Of the options on offer, the one with the highest score is taken, the earliest in a tie.
    So between two options the sign of one component decides, and every action is enabled.
    """

    def __init__(self, inner: gym.Space[Any], options: int) -> None:
        if not (isinstance(inner, gym.spaces.Box) and np.issubdtype(inner.dtype, np.floating)):
            raise OptionError(
                f"the automaton is nondeterministic, and its choices fit only into Discrete actions or a Box of "
                f"floats, not {inner}; pass to_dpa=True, with reward='parity' or 'pri-tracker'"
            )
        self._shape, self._size = inner.shape, inner.low.size
        ones = np.ones(options - 1, inner.dtype)
        low, high = np.append(inner.low, -ones), np.append(inner.high, ones)
        self.space = gym.spaces.Box(low, high, dtype=inner.low.dtype.type)

    def split(self, action: Any, offered: list[int]) -> tuple[Array, int]:
        """The env's own action, and the option that is taken."""
        given = np.asarray(action, self.space.dtype)
        if given.shape != self.space.shape:
            raise OptionError(
                f"an action has the shape {self.space.shape}, not {given.shape}: the env's {self._size} "
                f"component(s), then {self.space.shape[0] - self._size} for the automaton's choice"
            )
        scores = [0.0, *given[self._size :].tolist()]
        return given[: self._size].reshape(self._shape), max(offered, key=scores.__getitem__)
