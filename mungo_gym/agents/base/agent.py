"""What all tabular agents share: `learn`, `predict`, `save` and `load`."""

import abc
import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import gymnasium as gym
import numpy as np

from mungo_gym.agents.base.fingerprint import Fingerprint, fingerprint_of, require_same
from mungo_gym.agents.base.progress import PLACE, REALS, TOTALS, UNLIMITED, Budget, Run, Stop, new_runs
from mungo_gym.agents.base.slices import spend
from mungo_gym.agents.base.stepped import Learner, Stepper
from mungo_gym.agents.base.table import ProductRows, Rows, SeenRows, as_numbers, observation_shape
from mungo_gym.checking.verify import TOLERANCE
from mungo_gym.core import agent_file
from mungo_gym.core.arrays import Array, Bools, Floats, gather_rows, row_of
from mungo_gym.core.errors import MungoError, OptionError, ParseError, require_count, require_range
from mungo_gym.core.files import require_writable
from mungo_gym.core.kernels.sampling import stream_of
from mungo_gym.core.text import PathLike
from mungo_gym.env.simulator import Simulator, simulator_of
from mungo_gym.env.stack.masks import MaskSources, mask_sources
from mungo_gym.env.task import Task, find_task
from mungo_gym.strategies.policies import near_best

DEFAULT_EPISODES = 20_000
"""Mungojerrie's default."""
A = TypeVar("A", bound="Agent")
Advance = Callable[[Stop], None]
"""Learns on, at most until the stop."""
_SAVED_COLUMNS = {"values": "values", "second": "auxiliary", "visits": "visits"}
"""The table's columns, by their names in a file."""


@dataclass(frozen=True)
class Statistics:
    """Totals over all of an agent's learning, as `agent.stats` gives them."""

    steps: int
    episodes: int
    truncated_episodes: int
    total_reward: float
    visited_states: int
    visited_pairs: int
    """Pairs of a state and an action."""
    seconds: float


@dataclass(frozen=True)
class Snapshot:
    """An agent's table at one moment."""

    agent: "Agent"
    """A copy that acts by that table. It is not for learning."""

    def visits(self, observations: Any, masks: Bools | None = None) -> Floats:
        """[observation]: how often the agent had learned from a step there."""
        rows = self.agent._rows
        found = rows.find(self.agent._batch(observations), masks)
        return np.where(found < 0, 0, np.nansum(rows.dense(found, rows.table.visits.astype(np.float64)), axis=1))


class Agent(abc.ABC):  # noqa: B024  # an ABC so that a class can count as another without inheriting from it
    """A learner that keeps a table. A subclass writes `_start`.

    On one of our envs it learns in compiled code. On any other discrete env, or under a wrapper
    of the user's, it goes through `step`.
    """

    kinds: ClassVar[dict[str, type["Agent"]]] = {}
    default_budget: ClassVar[dict[str, int]] = {"episodes": DEFAULT_EPISODES}
    """What `learn` spends when it is given no budget. For an agent that `settles`, it is a cap."""
    settles: ClassVar[bool] = False
    """Whether, given no budget, it stops once its own estimate has settled."""

    def __init_subclass__(cls) -> None:
        cls.kinds.setdefault(cls.__name__, cls)

    def __init__(self, env: Any, seed: int | None, settings: dict[str, Any], initial: tuple[float, float]) -> None:
        self.env, self.settings = env, settings
        self.seed = int(np.random.default_rng().integers(2**31)) if seed is None else require_count("seed", seed, 0)
        self.seconds = 0.0
        self.ended_by: str | None = None
        """What ended the last call of `learn`: its `"budget"`; or with none given, `"settling"` or the `"cap"`."""
        self._open_ended = False
        """Whether this call of `learn` may end early. The agent ends it by setting `ended_by`."""
        self._runs = new_runs()
        self._random = np.random.default_rng(self.seed)
        self._task: Task | None = None
        self._rows: Rows
        if isinstance(env, _Absent):
            self._shape, self._first_action = env.shape, env.first_action
            self._rows, self.fingerprint = SeenRows(env.actions, initial), env.fingerprint
            return
        if not isinstance(env, gym.Env) or not isinstance(env.action_space, gym.spaces.Discrete):
            raise OptionError(f"a tabular agent needs one Gymnasium env with discrete actions, not {env!r}")
        task, self._first_action = find_task(env), int(env.action_space.start)
        if task is not None:
            task.paying  # noqa: B018  # refuses an env that pays nothing
        if task is not None and not (task.foreign or task.shield or task.opponent) and task.base is env.unwrapped:
            self._task, self._rows = task, ProductRows(task, initial)
        else:
            self._rows = SeenRows(int(env.action_space.n), initial)
        self._shape = observation_shape(env.observation_space, any_numbers=task is not None)
        discount = settings.get("discount")
        if env.has_wrapper_attr("payments") and discount not in (None, env.get_wrapper_attr("scheme").gamma):
            raise OptionError(f"the discount belongs to the env's scheme: pass gamma={discount} to make")

    @property
    def kind(self) -> str:
        """The name under which the agent is saved. A user's subclass has that of our class, which loads anywhere."""
        return self._saved_as()

    @property
    def _run(self) -> Run:
        run: Run = self._runs[0]
        return run

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """What the agent learns on."""
        return fingerprint_of(self.env)

    @property
    def compiled(self) -> bool:
        """Whether learning runs in compiled code rather than through `step`."""
        return self._task is not None

    @property
    def _in_place(self) -> bool:
        """Whether the run holds a place within an episode."""
        return self.env.compiled if isinstance(self.env, _Absent) else self.compiled

    @property
    def steps(self) -> int:
        """Environment steps taken."""
        return int(self._run.steps)

    @property
    def episodes(self) -> int:
        """Episodes finished."""
        return int(self._run.episodes)

    @property
    def stats(self) -> Statistics:
        """The learning statistics."""
        self._values()
        table, run = self._rows.table, self._run
        tried = np.flatnonzero(table.visits)
        states = len(np.unique(row_of(table.first[: self._rows.count + 1])[tried]))
        totals = self.steps, self.episodes, int(run.truncated_episodes), float(run.total_reward)
        return Statistics(*totals, states, len(tried), self.seconds)

    def learn(
        self: A,
        episodes: int | None = None,
        *,
        steps: int | None = None,
        progress: bool | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_freq: float = 0.1,
        callback: Callable[[A], object] | None = None,
        callback_freq: float = 0.05,
    ) -> A:
        """Learn for more episodes or steps, whichever ends first. After Ctrl-C the agent keeps what it learned.

        A given budget is spent exactly. With none, an agent that needs no tuning goes on until its own estimate has
        settled, or up to a cap, and `ended_by` says which it was. The others spend their `default_budget`.

        Args:
            episodes: how many more episodes to finish.
            steps: how many more steps to take.
            progress: whether to show a bar; by default, on a terminal.
            checkpoint: a file to save to after each `checkpoint_freq` of the budget, at the end, and on Ctrl-C.
            checkpoint_freq: a share of the budget.
            callback: called with the agent after each `callback_freq` of the budget.
            callback_freq: a share of the budget.
        """
        if isinstance(self.env, _Absent):
            raise OptionError("this agent was loaded without an env; to learn on, use load(path, env)")
        self.ended_by, self._open_ended = None, self.settles and steps is None and episodes is None
        if steps is None and episodes is None:
            steps, episodes = self.default_budget.get("steps"), self.default_budget.get("episodes")
        sizes = (
            UNLIMITED if size is None else min(require_count(name, size, 0), UNLIMITED)
            for name, size in (("steps", steps), ("episodes (--ep-number)", episodes))
        )
        budget = Budget(self.steps, self.episodes, *sizes)
        require_range("checkpoint_freq", checkpoint_freq, 0, 1)
        require_range("callback_freq", callback_freq, 0, 1, ends="(]")
        hooks: list[tuple[float, Callable[[], object]]] = []
        if checkpoint is not None:
            require_writable(checkpoint)
            hooks += [(checkpoint_freq, lambda: self.save(checkpoint))] * (checkpoint_freq > 0)
        if callback is not None:
            hooks.append((callback_freq, lambda: callback(self)))

        advance = self._start(budget)
        advance(Stop(0, 0))  # compiles, which is no part of `seconds`

        def timed(stop: Stop) -> None:
            started = time.perf_counter()
            try:
                advance(stop)
            finally:
                self.seconds += time.perf_counter() - started

        try:
            if budget.steps and budget.episodes:
                spend(budget, self._run, timed, hooks, progress, lambda: self.ended_by is not None)
            self.ended_by = self.ended_by or ("cap" if self._open_ended else "budget")
        finally:
            if checkpoint is not None:
                self.save(checkpoint)
        return self

    def _start(self, budget: Budget) -> Advance:
        """Get ready for one call of `learn`."""
        raise NotImplementedError

    @cached_property
    def _simulator(self) -> Simulator:
        assert self._task
        return simulator_of(self._task)

    @cached_property
    def _mask_sources(self) -> MaskSources:
        return mask_sources(self.env)

    def _stepping(self, learner: Learner, length: int | None) -> Advance:
        """Learning through `step`. It starts a new episode, since someone else may have stepped the env."""
        assert isinstance(self._rows, SeenRows)
        seed, discount = stream_of(self.seed), self.settings.get("discount")
        stepper = Stepper(self.env, self._rows, self._mask_sources, seed, length, discount)
        return lambda stop: stepper.learn(learner, self._run, stop)

    def _values(self) -> Floats:
        """[entry]: what the agent thinks it is worth. An agent that plans brings its table up to date here."""
        return self._rows.table.values

    def q_values(self, observations: Any) -> Floats:
        """[observation, action] for a batch. A disabled action has NaN."""
        return self._rows.dense(self._rows.find(self._batch(observations), None), self._values())

    def _batch(self, observations: Any) -> Array:
        return as_numbers(observations, self._shape).reshape(-1, *self._shape)

    @property
    def q_table(self) -> Floats:
        """A copy of all `q_values`, by discrete observation."""
        if self._task is not None:
            return self._rows.dense(np.arange(self._task.size), self._values())
        if self._shape:
            raise OptionError("q_table needs Discrete observations; use q_values(observations)")
        space = self.fingerprint["observation space"]
        return self.q_values(space.get("start", 0) + np.arange(int(space["digest"])))

    def action_probabilities(
        self, observations: Any, masks: Bools | None = None, tolerance: float = TOLERANCE
    ) -> Floats:
        """[observation, action]: the strategy that `verify` checks. It mixes the actions near the best."""
        rows = self._rows.find(self._batch(observations), masks)
        values = self._rows.dense(rows, self._values())
        allowed = ~np.isnan(values)
        if masks is not None:
            allowed = np.where((allowed & masks).any(axis=1, keepdims=True), allowed & masks, allowed)
        return near_best(values, allowed, np.append(self._rows.table.sign, 1)[rows] < 0, tolerance)

    def predict(
        self,
        observation: Any,
        state: None = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """An action for one observation or for a batch, as in Stable-Baselines3.

        It is drawn from the strategy that `verify` checks. `deterministic` takes the first best action.
        """
        observations = as_numbers(observation, self._shape)
        batch = observations.reshape(-1, *self._shape)
        masks = None if action_masks is None else np.asarray(action_masks, np.bool_).reshape(len(batch), -1)
        chances = self.action_probabilities(batch, masks, 0.0 if deterministic else TOLERANCE)
        if not deterministic:
            chances = chances * (1 + self._random.random(chances.shape))
        actions = self._first_action + chances.argmax(axis=1)
        return int(actions[0]) if observations.shape == self._shape else actions, None

    def snapshot(self) -> Snapshot:
        """The values and visit counts as they are now, which later learning leaves alone."""
        values, twin = self._values().copy(), copy.copy(self)
        twin._rows, twin.settings = self._rows.copy(), self.settings.copy()
        vars(twin)["_values"] = lambda: values  # an agent that plans must not plan again
        return Snapshot(twin)

    def require_fit(self, task: Task) -> None:
        """Refuse a task that the agent's table is not about."""
        spaces = task.outer_spaces or (task.env.observation_space, task.env.action_space)
        if (
            self._task is None
            or (task.product, task.size, task.observation_space)
            != (self._task.product, self._task.size, self._task.observation_space)
            or task.foreign
            or spaces != (task.env.observation_space, task.env.action_space)
        ):
            require_same(self.fingerprint, fingerprint_of(task.env, spaces), "the agent")
        if (first := getattr(spaces[1], "start", 0)) != self._first_action:
            raise OptionError(f"the agent's actions start at {self._first_action}, and this env's at {first}")

    def save(self, path: PathLike) -> None:
        """Write the agent to exactly this path, replacing any file there whole or not at all."""
        self._values()
        table, rows = self._rows.table, self._saved_rows()
        first, entries = gather_rows(table.first, rows)
        header = {
            "agent": self.kind,
            "seed": self.seed,
            "settings": self.settings,
            "seconds": self.seconds,
            "ended_by": self.ended_by,
            "actions": self._rows.actions,
            "first_action": self._first_action,
            "shape": self._shape,
            "compiled": self._in_place,
            "fingerprint": self.fingerprint,
        }
        arrays = {"observations": self._rows.observations(rows), "first": first, "sign": table.sign[rows]}
        arrays["action"] = table.action[entries]
        arrays |= {name: getattr(table, column)[entries] for name, column in _SAVED_COLUMNS.items()}
        for name, fields in (("counts", TOTALS + PLACE), ("reals", REALS)):
            arrays[name] = np.concatenate([self._runs[field] for field in fields])
        agent_file.write(path, header, arrays | self._extra_arrays())

    @classmethod
    def _saved_as(cls) -> str:
        return next(kind.__name__ for kind in cls.__mro__ if kind.__module__.startswith("mungo_gym."))

    @classmethod
    def load(cls: type[A], path: PathLike, env: Any = None, **settings: Any) -> A:
        """Read a saved agent. With the env that it learned on it can learn more; `settings` replace the saved ones."""
        header, arrays = agent_file.read(path)
        if "agent" in header and header["agent"] not in cls.kinds:
            raise OptionError(f"{path} holds a {header['agent']} agent; import that class and use its own load")
        try:
            kind = cls.kinds[header["agent"]]
            if not issubclass(kind, cls) and cls._saved_as() != kind.__name__:
                raise OptionError(f"{path} holds a {kind.__name__} agent, not a {cls.__name__} one")
            if env is not None:
                require_same(header["fingerprint"], fingerprint_of(env), str(path))
            absent = _Absent(
                header["fingerprint"],
                header["actions"],
                header["first_action"],
                tuple(header["shape"]),
                header["compiled"],
            )
            build: Any = kind if issubclass(kind, cls) else cls
            agent: A = build(
                absent if env is None else env, **{"seed": header["seed"], **header["settings"], **settings}
            )
            agent._restore(header, arrays)
        except MungoError:
            raise
        except (KeyError, IndexError, ValueError) as error:
            raise ParseError(f"{path}: the Q-table is damaged ({error!r})") from None
        return agent

    def _restore(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        masks = np.zeros((len(arrays["sign"]), self._rows.actions), np.bool_)
        masks[row_of(arrays["first"]), arrays["action"]] = True
        rows = self._rows.claim(arrays["observations"], masks, arrays["sign"]) if len(masks) else np.zeros(0, np.int64)
        entries = gather_rows(self._rows.table.first, rows)[1]
        if not header["compiled"] and not np.array_equal(self._rows.table.action[entries], arrays["action"]):
            raise OptionError(
                "the agent was learned under a shield or other action masks that this env lacks; "
                "load it with the same wrappers (--shield)"
            )
        for name, column in _SAVED_COLUMNS.items():
            getattr(self._rows.table, column)[entries] = arrays[name]
        self.seconds, self.ended_by = header["seconds"], header.get("ended_by")
        # The place within an episode means something only to the compiled loop that left it.
        kept = TOTALS + REALS + (PLACE if header["compiled"] and self._in_place else ())
        saved = dict(zip(TOTALS + PLACE + REALS, [*arrays["counts"], *arrays["reals"]], strict=True))
        for field in kept:
            self._runs[field] = saved[field]

    def _saved_rows(self) -> Array:
        return self._rows.visited()

    def _extra_arrays(self) -> dict[str, Array]:
        """What a subclass saves besides the table."""
        return {}


@dataclass(frozen=True)
class _Absent:
    """Stands for the env of an agent that was loaded without one."""

    fingerprint: Fingerprint
    actions: int
    first_action: int
    shape: tuple[int, ...]
    compiled: bool
