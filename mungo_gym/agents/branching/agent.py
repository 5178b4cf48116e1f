"""The agent that learns the least total cost of a branching process."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mungo_gym.agents.base.progress import Budget
from mungo_gym.agents.base.saving import reading
from mungo_gym.agents.base.slices import Advance, SlicedLearner, require_shares
from mungo_gym.agents.branching.episodes import POPULATION, RUN, Memory, Settings, learn_until, simulator_of
from mungo_gym.checking.branching import PRECISION, Cost, process_of
from mungo_gym.core import agent_file
from mungo_gym.core.arrays import Array, Floats, Ints, first_best
from mungo_gym.core.errors import OptionError, ParseError, require_count, require_range
from mungo_gym.core.kernels.sampling import stream_of
from mungo_gym.core.text import PathLike
from mungo_gym.model.model import Model
from mungo_gym.prism.model import load_model

_KIND = "BranchingQLearning"


@dataclass(frozen=True)
class CostReport:
    """The exact expected total costs of a learned strategy and of the best one."""

    cost: Cost
    optimum: Cost


class BranchingQLearning(SlicedLearner):
    """Q-learning for a `bdp` model. It sees sampled offspring and their costs, and no probability.

    A step is that of one member of a population. Given no budget, it learns for 10 million.

    Args:
        model: a path, PRISM text or a `Model`.
        seed: one seed gives one result; by default a fresh one, kept in `seed`.
        alpha: the learning rate; by default n^-0.7 for an entry's nth update.
        explore: the chance of a random action.
        linear_lr_decay: the learning rate at the end of each call of `learn`; it starts at `alpha`, or else at 0.1.
        linear_explore_decay: likewise for `explore`.
        init_value: the initial Q-value.
        episode_length: the step limit, over the whole population.
        reward_structure: the name or the 0-based index of the costs; the first by default.
    """

    default_budget: ClassVar[dict[str, int]] = {"steps": 10_000_000}

    def __init__(
        self,
        model: PathLike | Model,
        seed: int | None = None,
        *,
        alpha: float | None = None,
        explore: float = 0.1,
        linear_lr_decay: float | None = None,
        linear_explore_decay: float | None = None,
        init_value: float = 0.0,
        episode_length: int = 1000,
        reward_structure: str | int | None = None,
    ) -> None:
        if alpha is not None:
            require_range("alpha", alpha, 0, 1, ends="(]")
        require_range("explore", explore, 0, 1)
        require_range("init_value", init_value, 0)
        settings = require_shares(linear_lr_decay=linear_lr_decay, linear_explore_decay=linear_explore_decay) | {
            "alpha": alpha,
            "explore": explore,
            "init_value": init_value,
            "episode_length": require_count("episode_length", episode_length),
            "reward_structure": reward_structure,
        }
        super().__init__(seed, settings)
        self.model = model if isinstance(model, Model) else load_model(model)
        self._process = process_of(self.model, reward_structure)
        self._simulator = simulator_of(*self._process)
        dies = self._simulator.dies
        values, visits = np.where(dies, 0.0, float(init_value)), np.zeros(len(dies), np.int64)
        self._runs = np.zeros(1, RUN)
        self._memory = Memory(values, visits, np.zeros(POPULATION, np.int32), self._runs)

    @property
    def values(self) -> Floats:
        """[state]: the least Q-value."""
        return np.minimum.reduceat(self._memory.values, self._simulator.first_entry[:-1])

    @property
    def value(self) -> float:
        """The agent's own estimate of the least total cost, as the mean over the initial states."""
        return float(self.values[: len(self._process.starts)] @ self._process.starts)

    @property
    def strategy(self) -> Ints:
        """[state]: the first choice of least Q-value, as an index into the choices of `model.mdp`."""
        return self._simulator.first_choice[first_best(self._simulator.first_entry, -self._memory.values)]

    def predict(self, state: int) -> tuple[str | None, None]:
        """The name of the action that `strategy` takes in a state of the model; None where the state branches."""
        if require_count("state", state, 0) >= self.model.states:
            raise OptionError(f"{self.model.name} has the states 0 to {self.model.states - 1}, not {state}")
        action = self.model.explored.action[self.strategy[int(state)]]
        return None if self._process.branches[int(state)] else self.model.action_name(action), None

    def verify(self, precision: float = PRECISION) -> CostReport:
        """The exact cost of `strategy` beside the least one. Only this reads the model's probabilities."""
        cost = self._process.following(self.strategy).least_cost(precision, "the strategy's cost")
        return CostReport(cost, self._process.least_cost(precision))

    def _prepare(self, budget: Budget) -> Advance:
        given = {name: value for name, value in self.settings.items() if value is not None}
        alpha, explore = given.get("alpha", 0.1 if "linear_lr_decay" in given else math.nan), given["explore"]
        rates = alpha, given.get("linear_lr_decay", alpha), explore, given.get("linear_explore_decay", explore)
        settings = Settings._make([stream_of(self.seed), *map(float, rates), given["episode_length"]])
        return lambda stop: learn_until(self._simulator, self._memory, settings, budget, stop)

    def _fingerprint(self) -> str:
        costs = self._process.cost.astype("<f8").tobytes()
        return hashlib.sha256(self.model.fingerprint.encode() + costs).hexdigest()

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"agent": _KIND, "fingerprint": self._fingerprint()}, self._memory._asdict()

    @classmethod
    def load(cls, path: PathLike, model: PathLike | Model, **settings: Any) -> "BranchingQLearning":
        """Read an agent that was saved for this model. `settings` replace the saved ones."""
        header, arrays = agent_file.read(path)
        if header.get("agent") != _KIND:
            raise OptionError(f"{path} holds a {header.get('agent')} agent, not a {_KIND} one")
        with reading(path, TypeError):
            agent = cls._rebuilt(header, model, settings)
            fits = header["fingerprint"] == agent._fingerprint()
            saved = Memory._make(arrays[name] for name in Memory._fields)
        if not fits:
            raise OptionError(f"{path} was learned on another model, or other costs, than {agent.model.name}")
        if not agent._can_hold(saved):
            raise ParseError(f"{path}: the Q-table is damaged (its arrays do not fit the model)")
        for name, own in agent._memory._asdict().items():
            own[:] = arrays[name]
        return agent

    def _can_hold(self, saved: Memory) -> bool:
        """Whether the kernel, which checks no index, can go on from there."""
        pairs = zip(self._memory._asdict().values(), saved._asdict().values())
        return (
            all((own.shape, own.dtype) == (array.shape, array.dtype) for own, array in pairs)
            and 0 <= saved.runs[0]["alive"] <= POPULATION
            and bool(((saved.population >= 0) & (saved.population < self.model.states)).all())
        )
