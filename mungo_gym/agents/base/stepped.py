"""The learning loop through `step`, for any discrete env and under any wrapper."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import gymnasium as gym

from mungo_gym.agents.base.progress import Run, Stop, end_episode
from mungo_gym.agents.base.table import SeenRows
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.reading import MaskSources
from mungo_gym.env.task import layers
from mungo_gym.rewards.wrapper import SchemeReward

DISCOUNT = 0.99
"""For an env that names no discount of its own; Stable-Baselines3's default."""


class Experience(NamedTuple):
    """What one step showed."""

    entry: int
    reward: float
    discount: float
    """0 if the env ended the run."""
    row: int
    """The next situation."""
    truncated: bool
    info: dict[str, Any]


class Learner(Protocol):
    """An agent's side of the loop."""

    def begin(self, run: Run) -> None:
        """Start an episode."""

    def choose(self, run: Run, row: int) -> int:
        """The entry to take."""

    def observe(self, run: Run, step: Experience) -> bool:
        """Learn. Returns whether to give the episode up."""


class Stepper:
    """Drives one env, from the start of an episode. It keeps its place between slices."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        rows: SeenRows,
        masks: MaskSources,
        seed: int,
        length: int | None,
        discount: float | None = None,
    ) -> None:
        self.env, self.rows, self.seed, self.discount, self.length = env, rows, seed, discount, length
        self._current: int | None = None
        self._wrapper = next((layer for layer in layers(env) if isinstance(layer, SchemeReward)), None)
        self._first_action = int(getattr(env.action_space, "start", 0))
        self._masks = masks

    def learn(self, learner: Learner, run: Run, stop: Stop) -> None:
        """Learn until `stop`."""
        with self._step_limit():
            while run["steps"] < stop.steps and run["episodes"] < stop.episodes:  # `is_before`, but quick in Python
                if self._current is None:
                    run["clock"] = 0
                    # A seed for each episode lets a loaded agent go on as the saved one would have.
                    self._current = self._row(*self.env.reset(seed=self.seed + int(run["steps"])))
                    learner.begin(run)
                self._current = self._step(learner, run, learner.choose(run, self._current))

    def _step(self, learner: Learner, run: Run, entry: int) -> int | None:
        """Returns the next row, or None at the end of an episode."""
        action = self._first_action + int(self.rows.table.action[entry])
        observation, reward, terminated, truncated, info = self.env.step(action)
        if not math.isfinite(reward):
            raise OptionError(f"the env paid the reward {reward}, which is not finite")
        row = self._row(observation, info)
        truncated = truncated or (self._wrapper is None and run["clock"] + 1 == self.length)
        discount = info.get("discount", DISCOUNT) if self.discount is None or self._wrapper else self.discount
        given_up = learner.observe(
            run, Experience(entry, float(reward), float(discount) * (not terminated), row, truncated, info)
        )
        run["clock"] += 1
        run["steps"] += 1
        run["total_reward"] += float(reward)
        if not (terminated or truncated or given_up):
            return row
        end_episode(run, not terminated)
        return None

    def _row(self, observation: Any, info: dict[str, Any]) -> int:
        own = self.env.get_wrapper_attr("action_masks")() if self._masks.method else None
        mask = self._masks.allowed(self.rows.actions, info.get("action_mask"), own)
        return self.rows.row(observation, mask, -1.0 if self._wrapper and info.get("player") == 1 else 1.0)

    @contextlib.contextmanager
    def _step_limit(self) -> Iterator[None]:
        """A scheme's wrapper keeps the limit, since its accepting steps restart it."""
        if self._wrapper is None or self.length is None:
            yield
            return
        before, self._wrapper.episode_length = self._wrapper.episode_length, self.length
        try:
            yield
        finally:
            self._wrapper.episode_length = before
