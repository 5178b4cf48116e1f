"""Asks whatever a user calls a strategy for the next actions, reading it as `verify` does."""

import bisect
import contextlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.checking.sampling.copies import Copies
from mungo_gym.checking.sampling.judge import Run, replaced
from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.batches import batch_of
from mungo_gym.strategies.answers import (
    are_distributions,
    near_best,
    require_actions,
    table_of,
    warn_if_numbered_otherwise,
    without_state,
)
from mungo_gym.strategies.networks import Network, other_spaces, outline
from mungo_gym.strategies.torch_policy import TorchPolicy, as_function, torch_policy_of
from mungo_gym.strategies.torch_running import evaluating, own_generator

_MOST_REMEMBERED = 100_000
Masks = Callable[[], list[Bools]] | None


class Turn(NamedTuple):
    """One copy's wait for an action."""

    copy: int
    observation: Any
    mask: Bools | None
    run: Run


class Reading(NamedTuple):
    """How a strategy is to be read, and where its random numbers come from."""

    tolerance: float
    deterministic: bool
    random: np.random.Generator


class Actor:
    """A strategy, ready to be run."""

    masks: Masks = None
    """Gives each copy's mask, if the strategy takes one."""

    def begin(self) -> None:
        """Forget the past: every copy starts a new run."""

    def act(self, turns: Sequence[Turn]) -> list[Any]:
        """[turn]: the action."""
        raise NotImplementedError


class _Mixing(Actor):
    """A strategy that gives each situation a fixed distribution over Discrete actions, which is asked for once."""

    def __init__(
        self, chances: Callable[[Sequence[Turn]], Floats], copies: Copies, reading: Reading, masks: Masks
    ) -> None:
        self._chances, self._random, self.masks = chances, reading.random, masks
        self._first = int(copies.action_space.start)
        self._sums: dict[Hashable, list[float]] = {}

    def act(self, turns: Sequence[Turn]) -> list[Any]:
        if len(self._sums) > _MOST_REMEMBERED:
            self._sums.clear()
        keys = [(_key(turn.observation), _key(turn.mask), turn.run.min_moves, turn.run.index) for turn in turns]
        new = {key: turn for key, turn in zip(keys, turns) if key not in self._sums}
        if new:
            sums = np.cumsum(self._chances(list(new.values())), axis=1, dtype=np.float64)
            self._sums.update(zip(new, (sums / sums[:, -1:]).tolist()))
        return [self._first + bisect.bisect(self._sums[key], self._random.random()) for key in keys]


class _Function(Actor):
    """A function of the observation. It may have chance of its own, so it is asked every time."""

    def __init__(self, function: Callable[[Any], Any], copies: Copies, reading: Reading) -> None:
        self._function, self._space, self._random = function, copies.action_space, reading.random

    def act(self, turns: Sequence[Turn]) -> list[Any]:
        return [self._action(self._answer(turn)) for turn in turns]

    def _answer(self, turn: Turn) -> Any:
        return without_state(self._function(_plain(turn.observation)))

    def _action(self, answer: Any) -> Any:
        """The action that an answer names, or one drawn from the distribution that it is."""
        if not isinstance(self._space, gym.spaces.Discrete):
            return answer
        first, count = int(self._space.start), int(self._space.n)
        if type(answer) is int and first <= answer < first + count:
            return answer
        sums = np.cumsum(_distributions(np.asarray(answer)[None], self._space)[0])
        return first + int(np.searchsorted(sums, self._random.random() * sums[-1], "right"))


class _Predicting(_Function):
    """Anything with SB3's `predict`. The state that it returns, such as an LSTM's, is passed back within a run."""

    def __init__(self, network: Network, copies: Copies, reading: Reading) -> None:
        super().__init__(network.predict, copies, reading)
        self._network, self._deterministic = network, reading.deterministic
        self._states: dict[int, Any] = {}
        if network.takes_masks:
            self.masks = copies.masks

    def begin(self) -> None:
        self._states.clear()

    def _answer(self, turn: Turn) -> Any:
        answer = self._network.predict(
            self._network.normalised(_plain(turn.observation)),
            state=self._states.get(turn.copy),
            episode_start=np.array([turn.copy not in self._states]),
            deterministic=self._deterministic,
            action_masks=turn.mask,
        )
        action, self._states[turn.copy] = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        return action


class _Exploring(_Predicting):
    """An SB3 policy with state-dependent exploration (gSDE), whose noise is a matrix that is kept for many steps.

    Each run draws a matrix of its own, and as in training a new one every `sde_sample_freq` steps, if that is set.
    """

    def __init__(self, network: Network, copies: Copies, reading: Reading, undo: contextlib.ExitStack) -> None:
        super().__init__(network, copies, reading)
        self._noise, self._period = network.state_dependent_noise, getattr(network.model, "sde_sample_freq", -1)
        self._held: dict[int, tuple[Any, int]] = {}
        """By copy: its matrix, and the steps that it has been used for."""
        for name in ("weights_dist", "exploration_mat", "exploration_matrices"):
            undo.enter_context(replaced(self._noise, name, getattr(self._noise, name)))

    def begin(self) -> None:
        super().begin()
        self._held.clear()

    def _answer(self, turn: Turn) -> Any:
        matrix, age = self._held.get(turn.copy, (None, 0))
        if matrix is None or age == self._period:
            with evaluating(self._network.policy):
                self._network.policy.reset_noise()
            matrix, age = self._noise.exploration_mat, 0
        self._noise.exploration_mat, self._held[turn.copy] = matrix, (matrix, age + 1)
        return super()._answer(turn)


class _Seeded(Actor):
    """An actor whose PyTorch code draws from a generator that the seed of `evaluate` decides."""

    def __init__(self, actor: Actor, random: np.random.Generator) -> None:
        self._actor, self.masks = actor, actor.masks
        self._drawing = own_generator(int(random.integers(2**63)))

    def begin(self) -> None:
        self._actor.begin()

    def act(self, turns: Sequence[Turn]) -> list[Any]:
        with self._drawing:
            return self._actor.act(turns)


class _Module(Actor):
    """A PyTorch module. The first observation shows whether it is written as a function of the observation."""

    def __init__(self, strategy: Any, module: TorchPolicy, copies: Copies, reading: Reading) -> None:
        self._strategy, self._module, self._copies, self._reading = strategy, module, copies, reading
        self._act: Callable[[Sequence[Turn]], list[Any]] | None = None
        if isinstance(copies.action_space, gym.spaces.Discrete):
            self.masks = copies.masks

    def act(self, turns: Sequence[Turn]) -> list[Any]:
        if not turns:
            return []
        if self._act is None:
            if function := as_function(self._strategy, _plain(turns[0].observation), self._copies.action_space):
                self._act = _Function(function, self._copies, self._reading).act
            elif self.masks:
                self._act = _Mixing(self._chances, self._copies, self._reading, self.masks).act
            else:
                self._act = self._actions
        return self._act(turns)

    def _chances(self, turns: Sequence[Turn]) -> Floats:
        return self._module.probabilities(_observations(turns), _masks(turns), self._reading.deterministic)

    def _actions(self, turns: Sequence[Turn]) -> list[Any]:
        space, deterministic = self._copies.action_space, self._reading.deterministic
        return list(self._module.actions(_observations(turns), len(turns), space, deterministic))


def actor_of(strategy: Any, copies: Copies, reading: Reading, undo: contextlib.ExitStack) -> Actor:
    """The actor of an agent, a network, a function or an array."""
    discrete = isinstance(copies.action_space, gym.spaces.Discrete)
    if hasattr(strategy, "action_probabilities"):
        if not discrete:
            raise OptionError(f"a tabular agent needs Discrete actions, not {copies.action_space}")

        def chances(turns: Sequence[Turn]) -> Any:
            return strategy.action_probabilities(_observations(turns), _masks(turns), reading.tolerance)

        return _Mixing(chances, copies, reading, copies.allowed)
    if hasattr(strategy, "predict"):
        network = Network(strategy, copies.normalises)
        if not network.is_sb3:
            return _Predicting(network, copies, reading)
        _require_spaces(strategy, copies)
        if discrete and not network.is_recurrent:
            return _network(network, copies, reading)
        if network.state_dependent_noise and not reading.deterministic:
            return _Seeded(_Exploring(network, copies, reading, undo), reading.random)
        return _Seeded(_Predicting(network, copies, reading), reading.random)
    if module := torch_policy_of(strategy):
        return _Seeded(_Module(strategy, module, copies, reading), reading.random.spawn(1)[0])
    if callable(strategy):
        return _Function(strategy, copies, reading)
    for single in copies.singles[:1]:
        warn_if_numbered_otherwise(single.unwrapped, strategy)
    return _table(table_of(strategy, copies.action_space), copies, reading)


def _network(network: Network, copies: Copies, reading: Reading) -> Actor:
    """An SB3 model or policy without memory, on Discrete actions."""
    if not (reading.deterministic or network.has_distribution):
        raise OptionError("this model has no action distribution; evaluate it with deterministic=True")

    def chances(turns: Sequence[Turn]) -> Floats:
        observations = network.normalised(_observations(turns))
        masks = _masks(turns) if network.takes_masks else None
        if not reading.deterministic and network.is_stochastic:
            return network.softmax(observations, masks)
        greedy = network.greedy(observations, masks, int(copies.action_space.n))
        return greedy if reading.deterministic else network.epsilon_greedy(greedy)

    return _Mixing(chances, copies, reading, copies.masks if network.takes_masks else None)


def _require_spaces(model: Any, copies: Copies) -> None:
    same_observations = outline(model.observation_space) == outline(copies.observation_space)
    same_actions = outline(model.action_space) == outline(copies.action_space)
    if not (same_observations and same_actions):
        raise other_spaces(model.observation_space, model.action_space)


def _table(table: Array, copies: Copies, reading: Reading) -> Actor:
    """Actions, distributions or Q-values, by Discrete observation or else by product state."""
    space, actions = copies.observation_space, copies.action_space
    by_index = copies.each(_index_sizes)[0]
    sizes = [int(space.n), *by_index] if isinstance(space, gym.spaces.Discrete) else by_index
    if not sizes:
        raise OptionError(f"a strategy array needs Discrete observations, not {space}; pass a function")
    if len(table) not in sizes or table.shape[1:] not in ((), (actions.n,)):
        shapes = f"({sizes[0]},) or ({sizes[0]}, {actions.n})"
        raise OptionError(f"a strategy array needs the shape {shapes}, not {table.shape}")
    by_observation = isinstance(space, gym.spaces.Discrete) and len(table) == space.n
    holds_values = table.ndim == 2 and not are_distributions(table)

    def chances(turns: Sequence[Turn]) -> Floats:
        if by_observation:
            rows = table[_observations(turns) - space.start]
        else:
            rows = table[np.array([turn.run.index for turn in turns]) % len(table)]
        if not holds_values:
            return _distributions(rows, actions)
        return near_best(rows, _masks(turns), np.array([turn.run.min_moves for turn in turns]), reading.tolerance)

    return _Mixing(chances, copies, reading, copies.allowed if holds_values else None)


def _index_sizes(env: gym.Env[Any, Any]) -> list[int]:
    """The lengths of an array by product state, with and without the scheme's memory."""
    product = vars(env.unwrapped).get("product")
    if product is None:
        return []
    memory = env.get_wrapper_attr("payments").memory_states if env.has_wrapper_attr("payments") else 1
    return [product.states * memory, product.states]


def _distributions(answers: Array, space: "gym.spaces.Discrete[Any]") -> Floats:
    """[row, action] from a batch of actions or of distributions."""
    actions = int(space.start) + np.arange(space.n)
    if answers.dtype.kind in "biuf":
        if answers.shape[1:] == actions.shape and are_distributions(answers):
            return answers.astype(np.float64)
        if answers.size == len(answers):
            chosen = answers.reshape(-1, 1) == actions
            if not chosen.any(axis=1).all():
                require_actions(answers.ravel(), range(actions[0], actions[-1] + 1))
            return np.asarray(chosen, np.float64)
    raise OptionError(f"a strategy must give an action, or {space.n} probabilities that sum to 1")


def _plain(observation: Any) -> Any:
    return observation.item() if isinstance(observation, np.integer) else observation


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict | tuple | list):
        return tuple(map(_key, value.values() if isinstance(value, dict) else value))
    plain: Hashable = value
    return plain


def _observations(turns: Sequence[Turn]) -> Any:
    return batch_of([turn.observation for turn in turns])


def _masks(turns: Sequence[Turn]) -> Bools:
    return np.array([turn.mask for turn in turns])
