"""Draws a strategy's next actions in the copies of an env."""

import bisect
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mungo_gym.checking.sampling.copies import Copies
from mungo_gym.checking.sampling.judge import Run
from mungo_gym.strategies.answers import distributions
from mungo_gym.strategies.protocol import Setting, Situations, Strategy

_MOST_REMEMBERED = 100_000


class Actor:
    """A strategy in play. One that `is_fixed` is asked about each situation once."""

    def __init__(self, strategy: Strategy, setting: Setting, copies: Copies) -> None:
        self.strategy, self._copies = strategy, copies
        self._actions, self._random = setting.actions, setting.random
        self._sums: dict[Hashable, list[float]] = {}
        """By situation: the running sums of the actions' probabilities."""

    def act(self, going: Sequence[int], observations: Sequence[Any], runs: Sequence[Run]) -> list[Any]:
        """An action for each of the copies that are `going`. The other two arguments are by copy."""
        masks: Sequence[Any] = [None] * len(runs)
        if self.strategy.heeds:
            masks = self._copies.masks() if self.strategy.heeds == "masks" else self._copies.allowed()

        def ask(copies: Sequence[int]) -> Any:
            shown = [_plain(observations[copy]) for copy in copies]
            indices = np.array([runs[copy].index for copy in copies])
            min_moves = np.array([runs[copy].min_moves for copy in copies])
            heeded = np.array([masks[copy] for copy in copies])
            return self.strategy.answer(Situations(shown, heeded, indices, min_moves, tuple(copies)))

        if not self.strategy.is_fixed:
            return [self._action(answer) for answer in ask(going)]
        if len(self._sums) > _MOST_REMEMBERED:
            self._sums.clear()
        keys = [(_key(observations[copy]), _key(masks[copy]), runs[copy].min_moves, runs[copy].index) for copy in going]
        if new := {key: copy for key, copy in zip(keys, going) if key not in self._sums}:
            self._sums.update(zip(new, self._running_sums(ask(list(new.values())), len(new))))
        return [self._draw(self._sums[key]) for key in keys]

    def _action(self, answer: Any) -> Any:
        """The action that an answer names, or one drawn from the distribution that it is."""
        if not self._actions or (type(answer) is int and answer in self._actions):
            return answer
        return self._draw(self._running_sums([answer], 1)[0])

    def _running_sums(self, answers: Any, rows: int) -> Any:
        sums = np.cumsum(distributions(answers, rows, self._actions), axis=1)
        return (sums / sums[:, -1:]).tolist()

    def _draw(self, sums: list[float]) -> int:
        return self._actions[bisect.bisect(sums, self._random.random())]


def _plain(observation: Any) -> Any:
    return observation.item() if isinstance(observation, np.integer) else observation


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict | tuple | list):
        return tuple(map(_key, value.values() if isinstance(value, dict) else value))
    plain: Hashable = value
    return plain
