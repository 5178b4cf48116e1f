"""Q-learning that sets its own rates, exploration and episode lengths."""

from typing import Any, ClassVar

from mungo_gym.agents.auto_q.rule import Episode, act, episode_of, finish_step, learn, move_towards, target_of
from mungo_gym.agents.base.agent import Advance, Agent
from mungo_gym.agents.base.counterfactual import counterfactuals_of
from mungo_gym.agents.base.progress import UNLIMITED, Budget, Run
from mungo_gym.agents.base.stepped import Experience
from mungo_gym.agents.base.table import Rows, Table
from mungo_gym.core.errors import require_range
from mungo_gym.core.jit import kernel
from mungo_gym.core.sampling import stream_of


class AutoQLearning(Agent):
    """What `QLearning.auto` returns. It ends its episodes itself, so a scheme's step limit does not apply.

    Args:
        env: any Gymnasium env with discrete observations and actions.
        seed: one seed gives one result; by default a fresh one, kept in `seed`.
        discount: for an env that pays no scheme; 0.99 by default.
    """

    default_budget: ClassVar[dict[str, int]] = {"steps": 10_000_000}

    def __init__(self, env: Any, seed: int | None = None, *, discount: float | None = None) -> None:
        if discount is not None:
            require_range("discount", discount, 0, 1)
        super().__init__(env, seed, {"discount": discount}, (0.0, 0.0))

    @staticmethod
    def auto(env: Any, seed: int | None = None, *, discount: float | None = None) -> "AutoQLearning":
        """Q-learning that sets its own rates, exploration and episode lengths. Give it only a budget."""
        return AutoQLearning(env, seed, discount=discount)

    def _start(self, budget: Budget) -> Advance:
        seed, rows, run = stream_of(self.seed), self._rows, self._run
        if self._task is None:
            return self._stepping(_SteppedLearner(seed, budget, rows), UNLIMITED)
        simulator, counterfactuals = self._simulator, counterfactuals_of(self._task)
        return lambda stop: learn(simulator, counterfactuals, seed, budget, rows.table, run, stop)


_episode_of, _act = kernel(episode_of), kernel(act)


@kernel
def _observe(
    seed: int, table: Table, episode: Episode, run: Run, entry: int, reward: float, discount: float, row: int
) -> bool:
    move_towards(table, episode, entry, target_of(table, episode, reward, discount, row))
    return finish_step(seed, table, run, entry, row, discount == 0)


class _SteppedLearner:
    """The rule through `step`, where a step teaches only the entry that was taken."""

    def __init__(self, seed: int, budget: Budget, rows: Rows) -> None:
        self.seed, self.budget, self.rows = seed, budget, rows

    def begin(self, run: Run) -> None:
        self.episode = _episode_of(self.seed, self.budget, run)

    def choose(self, run: Run, row: int) -> int:
        return int(self.rows.table.first[row]) + _act(self.seed, self.rows.table, self.episode, run, row, row)

    def observe(self, run: Run, step: Experience) -> bool:
        return _observe(self.seed, self.rows.table, self.episode, run, step.entry, step.reward, step.discount, step.row)
