"""Q-learning that sets its own rates, exploration and episode lengths."""

from typing import Any, ClassVar

from mungo_gym.agents.auto_q import rule as adaptive
from mungo_gym.agents.auto_q.rule import Episode
from mungo_gym.agents.base.agent import Advance
from mungo_gym.agents.base.counterfactual import twins_of
from mungo_gym.agents.base.progress import CLOCK, EPISODES, STEPS, UNLIMITED, Budget, Run
from mungo_gym.agents.base.stepped import Step
from mungo_gym.agents.base.table import Rows, Table
from mungo_gym.agents.td.learner import QLearning
from mungo_gym.agents.td.rule import best_value
from mungo_gym.core.jit import kernel
from mungo_gym.core.sampling import stream_of


class AutoQLearning(QLearning):
    """What `QLearning.auto` returns. It ends its episodes itself, so a scheme's step limit does not apply.

    Args:
        env: any Gymnasium env with discrete observations and actions.
        seed: one seed gives one result; by default a fresh one, kept in `seed`.
        discount: for an env that pays no scheme; 0.99 by default.
    """

    default_budget: ClassVar[dict[str, int]] = {"steps": 10_000_000}

    def __init__(self, env: Any, seed: int | None = None, *, discount: float | None = None) -> None:
        super().__init__(env, seed, discount=discount)
        self.settings = {"discount": discount}

    def _start(self, budget: Budget) -> Advance:
        seed, rows, run = stream_of(self.seed), self._rows, self._run
        if self._task is None:
            return self._stepping(_AdaptiveLearner(seed, budget, rows, run), UNLIMITED)
        simulator, twins = self._simulator, twins_of(self._task)
        return lambda stop: adaptive.learn(simulator, twins, seed, budget, rows.table, run, stop)


@kernel
def _choose(seed: int, table: Table, row: int, curious: bool, steps: int) -> int:
    return int(table.first[row]) + adaptive.choose(seed, table, row, row, curious, steps)


@kernel
def _update(seed: int, table: Table, step: tuple[int, float, float, int], episode: Episode, steps: int) -> bool:
    entry, reward, discount, row = step
    adaptive.move_towards(table, entry, reward + discount * episode.kept * best_value(table, row), episode)
    adaptive.grow_familiar(table, entry, row, discount == 0)
    return adaptive.gives_up(seed, steps)


_episode_at = kernel(adaptive.episode_at)


class _AdaptiveLearner:
    """The same rules through `step`, where a step teaches only the entry that was taken."""

    def __init__(self, seed: int, budget: Budget, rows: Rows, run: Run) -> None:
        self.seed, self.budget, self.rows, self.counts = seed, budget, rows, run.counts

    def begin(self) -> None:
        self.episode = _episode_at(self.seed, self.budget, self.counts[STEPS], self.counts[EPISODES])

    def choose(self, row: int) -> int:
        curious = self.counts[CLOCK] >= self.episode.curious_from
        return _choose(self.seed, self.rows.table, row, curious, self.counts[STEPS])

    def observe(self, step: Step) -> bool:
        return _update(self.seed, self.rows.table, step[:4], self.episode, self.counts[STEPS])
