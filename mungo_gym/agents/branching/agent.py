"""The agent that learns the least total cost of a branching process."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mungo_gym.agents.base.progress import UNLIMITED, Budget, Stop
from mungo_gym.agents.base.slices import spend
from mungo_gym.agents.branching.episodes import POPULATION, RUN, Memory, Settings, learn_until, simulator_of
from mungo_gym.checking.branching import PRECISION, Cost, process_of
from mungo_gym.core import agent_file
from mungo_gym.core.arrays import Floats, Ints, first_best
from mungo_gym.core.errors import OptionError, ParseError, require_count, require_range
from mungo_gym.core.files import require_writable
from mungo_gym.core.kernels.sampling import stream_of
from mungo_gym.core.text import PathLike
from mungo_gym.model.model import Model
from mungo_gym.prism.model import load_model

DEFAULT_STEPS = 10_000_000
_KIND = "BranchingQLearning"


@dataclass(frozen=True)
class CostReport:
    """The exact expected total costs of a learned strategy and of the best one."""

    cost: Cost
    optimum: Cost


class BranchingQLearning:
    """Q-learning for a `bdp` model. It sees sampled offspring and their costs, and no probability.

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
        decays = {"linear_lr_decay": linear_lr_decay, "linear_explore_decay": linear_explore_decay}
        for name, value in decays.items():
            if value is not None:
                require_range(name, value, 0, 1)
        self.settings: dict[str, Any] = decays | {
            "alpha": alpha,
            "explore": explore,
            "init_value": init_value,
            "episode_length": require_count("episode_length", episode_length),
            "reward_structure": reward_structure,
        }
        self.seed = int(np.random.default_rng().integers(2**31)) if seed is None else require_count("seed", seed, 0)
        self.seconds = 0.0
        self.model = model if isinstance(model, Model) else load_model(model)
        self._process = process_of(self.model, reward_structure)
        self._simulator = simulator_of(*self._process)
        dies = self._simulator.dies
        values, visits = np.where(dies, 0.0, float(init_value)), np.zeros(len(dies), np.int64)
        self._memory = Memory(values, visits, np.zeros(POPULATION, np.int32), np.zeros(1, RUN))

    @property
    def steps(self) -> int:
        """Steps taken, each by one member of a population."""
        return int(self._memory.runs[0]["steps"])

    @property
    def episodes(self) -> int:
        """Episodes finished."""
        return int(self._memory.runs[0]["episodes"])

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

    def learn(
        self,
        episodes: int | None = None,
        *,
        steps: int | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_freq: float = 0.1,
    ) -> "BranchingQLearning":
        """Learn for more episodes or steps, whichever ends first; by default 10 million steps. See `Agent.learn`."""
        if steps is None and episodes is None:
            steps = DEFAULT_STEPS
        sizes = (
            UNLIMITED if size is None else min(require_count(name, size, 0), UNLIMITED)
            for name, size in (("steps", steps), ("episodes (--ep-number)", episodes))
        )
        budget, settings = Budget(self.steps, self.episodes, *sizes), self._kernel_settings()
        require_range("checkpoint_freq", checkpoint_freq, 0, 1)
        hooks: list[tuple[float, Callable[[], object]]] = []
        if checkpoint is not None:
            require_writable(checkpoint)
            hooks += [(checkpoint_freq, lambda: self.save(checkpoint))] * (checkpoint_freq > 0)

        def advance(stop: Stop) -> None:
            learn_until(self._simulator, self._memory, settings, budget, stop)

        advance(Stop(0, 0))  # compiles, which is no part of `seconds`
        started = time.perf_counter()
        try:
            if budget.steps and budget.episodes:
                spend(budget, self._memory.runs[0], advance, hooks, progress, lambda: False)
        finally:
            self.seconds += time.perf_counter() - started
            if checkpoint is not None:
                self.save(checkpoint)
        return self

    def _kernel_settings(self) -> Settings:
        given = {name: value for name, value in self.settings.items() if value is not None}
        alpha, explore = given.get("alpha", 0.1 if "linear_lr_decay" in given else math.nan), given["explore"]
        rates = alpha, given.get("linear_lr_decay", alpha), explore, given.get("linear_explore_decay", explore)
        first_alpha, last_alpha, first_explore, last_explore = map(float, rates)
        length = given["episode_length"]
        return Settings(stream_of(self.seed), first_alpha, last_alpha, first_explore, last_explore, length)

    def _fingerprint(self) -> str:
        costs = self._process.cost.astype("<f8").tobytes()
        return hashlib.sha256(self.model.fingerprint.encode() + costs).hexdigest()

    def save(self, path: PathLike) -> None:
        """Write the agent to exactly this path, replacing any file there whole or not at all."""
        header = {"agent": _KIND, "seed": self.seed, "settings": self.settings, "seconds": self.seconds}
        agent_file.write(path, header | {"fingerprint": self._fingerprint()}, self._memory._asdict())

    @classmethod
    def load(cls, path: PathLike, model: PathLike | Model, **settings: Any) -> "BranchingQLearning":
        """Read an agent that was saved for this model. `settings` replace the saved ones."""
        header, arrays = agent_file.read(path)
        if header.get("agent") != _KIND:
            raise OptionError(f"{path} holds a {header.get('agent')} agent, not a {_KIND} one")
        try:
            agent = cls(model, **{"seed": header["seed"], **header["settings"], **settings})
            fits, agent.seconds = header["fingerprint"] == agent._fingerprint(), header["seconds"]
            saved = Memory(**arrays)
        except (KeyError, TypeError) as error:
            raise ParseError(f"{path}: the Q-table is damaged ({error!r})") from None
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
