"""The task: all that an env stands for, as arrays. It is read off the env's stack of wrappers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, ints
from mungo_gym.core.errors import OptionError
from mungo_gym.env.batches import leaves_of
from mungo_gym.product.product import Narrowed, Product
from mungo_gym.rewards.wrapper import SchemeReward

_STEPPING = ("step", "reset", "reward", "action_masks")
Role: TypeAlias = Literal["checks", "counts", "keeps frames", "displays", "pays"]
"""One that *counts* limits or records episodes. One that *displays* opens a window or encodes a video. One that
*pays* may change rewards."""

_ROLES: dict[str, Role] = {
    "gymnasium.wrappers.common.OrderEnforcing": "checks",
    "gymnasium.wrappers.common.PassiveEnvChecker": "checks",
    "gymnasium.wrappers.common.TimeLimit": "counts",
    "gymnasium.wrappers.common.RecordEpisodeStatistics": "counts",
    "gymnasium.wrappers.vector.common.RecordEpisodeStatistics": "counts",
    "stable_baselines3.common.monitor.Monitor": "counts",
    "stable_baselines3.common.vec_env.vec_monitor.VecMonitor": "counts",
    "gymnasium.wrappers.rendering.RenderCollection": "keeps frames",
    "gymnasium.wrappers.rendering.RecordVideo": "displays",
    "gymnasium.wrappers.rendering.HumanRendering": "displays",
    "gymnasium.wrappers.vector.rendering.RecordVideo": "displays",
    "gymnasium.wrappers.vector.rendering.HumanRendering": "displays",
    "stable_baselines3.common.vec_env.vec_video_recorder.VecVideoRecorder": "displays",
    "gymnasium.wrappers.stateful_reward.NormalizeReward": "pays",
    "gymnasium.core.RewardWrapper": "pays",
    "gymnasium.core.Wrapper": "pays",
}
"""The wrappers of Gymnasium and Stable-Baselines3 that are known to change no transition."""


def layers(env: gym.Env[Any, Any]) -> Iterator[Any]:
    """The wrappers from the outside in, and then the env itself."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env
    yield env


def is_patched(layer: Any) -> bool:
    """Whether a method that takes part in a step has been replaced on this one object."""
    return not vars(layer).keys().isdisjoint((*_STEPPING, "step_async", "step_wait"))


@dataclass(frozen=True, eq=False)
class Task:
    """A product with its objective, a scheme's payments, the choices that a shield allows, and Min's fixed play.

    Its *index* of a situation is `memory * product.states + state`, where `memory` is the scheme's.
    """

    env: gym.Env[Any, Any]
    """The whole stack."""
    base: Any
    """The layer that has the product: it maps product states to observations."""
    product: Product
    wrapper: SchemeReward | None
    shield: Any
    """The outermost shield, which allows no more than those within it; or None."""
    opponent: Any
    """The layer that plays Min's moves, or None."""
    foreign: tuple[Any, ...]
    """The other wrappers, from the inside out. What they do is not in the arrays: `mungo_gym.env.stack` finds out."""
    outer_spaces: tuple[gym.Space[Any], gym.Space[Any]] | None = None
    """The spaces of one observation and one action outside any vector wrappers, if there may be some around `env`."""

    @property
    def paying(self) -> SchemeReward:
        """The scheme's wrapper, which must be there."""
        if self.wrapper is None:
            raise OptionError("this env pays no scheme: pass the env that make returned, not env.unwrapped")
        return self.wrapper

    @property
    def pays_model_rewards(self) -> bool:
        """Whether the scheme pays one of the model's reward structures."""
        return self.wrapper is not None and self.wrapper.reward_structure is not None

    @property
    def allowed(self) -> Bools | None:
        """[choice]: whether the shield allows it."""
        return self.shield.allowed if self.shield else None

    @property
    def min_play(self) -> Floats | None:
        """[choice]: its probability in Min's states, under the opponent."""
        return self.opponent.min_play if self.opponent else None

    @cached_property
    def shielded(self) -> "Task":
        """The task without a shield, on a product that has only the allowed choices."""
        return replace(self, product=Narrowed(self.product, self.allowed, None), shield=None) if self.shield else self

    @cached_property
    def posed(self) -> "Task":
        """The task as the agent meets it: `shielded`, and with Min's fixed play as chance."""
        if self.min_play is None:
            return self.shielded
        return replace(self, product=Narrowed(self.product, self.allowed, self.min_play), shield=None, opponent=None)

    @property
    def substitute(self) -> Ints:
        """[choice]: the one that is made when it is asked for."""
        return self.shield.substitute if self.shield else ints(np.arange(self.product.mdp.choices))

    def choice_of(self, states: Array, actions: Array) -> Array:
        """The choice that an action makes, be it disabled or forbidden."""
        choices = self.product.choice_of(states, actions)
        return self.substitute[choices] if self.shield else choices

    def masks(self, states: Array) -> Bools:
        """[state, action]: whether it is enabled and allowed."""
        return self.shielded.product.masks(states)

    @property
    def size(self) -> int:
        """The number of indices."""
        return self.product.states * (self.wrapper.payments.memory_states if self.wrapper else 1)

    @property
    def observation_space(self) -> gym.Space[Any]:
        """The space of `observations`."""
        space: gym.Space[Any] = (self.wrapper or self.base).observation_space
        return space

    @property
    def shows_own(self) -> bool:
        """Whether the observations are the user's own or subgoals, which need not tell the state."""
        return getattr(self.base, "own", None) is not None

    @cached_property
    def hides_states(self) -> bool:
        """Whether they are, and two states in which the objective is undecided share one."""
        states = np.flatnonzero(~self.product.monitor.decided[self.product.automaton_state])
        if not self.shows_own or not len(states):
            return False
        rows = zip(*leaves_of(self.base.observations(states)))
        return len({tuple(part.tobytes() for part in row) for row in rows}) < len(states)

    @cached_property
    def model_rewards(self) -> Floats:
        """[choice]: what the scheme adds from the model's own rewards."""
        structure, sign = self.paying.reward_structure, self.paying.reward_sign
        return np.zeros(self.product.mdp.choices) if structure is None else sign * self.product.model_rewards(structure)

    @cached_property
    def potentials(self) -> Floats:
        """[product state]: its potential under `shaping`. It is empty without."""
        potential = self.paying.potential
        return np.zeros(0) if potential is None else potential[self.product.automaton_state]

    def observations(self, indices: Array) -> Array:
        """A batch of observations, as the scheme's wrapper shows them."""
        memory, states = np.divmod(indices, self.product.states)
        return self.observations_of(states, memory)

    def observations_of(self, states: Array, memory: Array) -> Array:
        """The same, from product states and memory states."""
        batch: Array = self.base.observations(states)
        return self.wrapper.extension(batch, memory) if self.wrapper and self.wrapper.extension else batch

    def indices(self, observations: Array) -> Array:
        """The inverse of `observations`."""
        if self.shows_own:
            raise OptionError(
                "this needs the state behind an observation, which observation='own' does not tell, nor 'subgoal'; "
                "make the env with another kind of observation"
            )
        if isinstance(self.observation_space, gym.spaces.Discrete):
            return observations
        known, order = self._sorted_observations
        wanted = self._as_bytes(observations)
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        if (known[places] != wanted).any():
            raise OptionError("that is the observation of no reachable state")
        return order[places]

    @cached_property
    def _sorted_observations(self) -> tuple[Array, Array]:
        known = self._as_bytes(self.observations(np.arange(self.size)))
        order = np.argsort(known)
        return known[order], order

    def _as_bytes(self, observations: Array) -> Array:
        rows = np.ascontiguousarray(observations, self.observation_space.dtype)
        rows = rows.reshape(len(rows), np.prod(rows.shape[1:]))
        return rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]


def steps_as_ours(layer: Any) -> bool:
    """Whether it is one of our wrappers, with no method of a step replaced."""
    methods = [getattr(type(layer), name) for name in _STEPPING if hasattr(type(layer), name)]
    return all(getattr(method, "__module__", "").startswith("mungo_gym.") for method in methods)


def find_task(env: gym.Env[Any, Any]) -> Task | None:
    """The task under an env, if the env has a product."""
    wrapper, shield, opponent, foreign = None, None, None, []
    for layer in layers(env):
        if getattr(type(layer), "has_product", False) and layer.has_product:
            if layer.is_customised or is_patched(layer):
                foreign.append(layer)
            return Task(env, layer, layer.product, wrapper, shield, opponent, tuple(reversed(foreign)))
        if isinstance(layer, SchemeReward):
            wrapper, is_known = layer, steps_as_ours(layer)
        elif getattr(type(layer), "guards", False):
            shield, is_known = shield or layer, steps_as_ours(layer)
        elif getattr(type(layer), "plays_min", False):
            opponent, is_known = layer, steps_as_ours(layer) and layer.min_play is not None
        else:
            is_known = role_of(type(layer)) == "checks"
        if not is_known or is_patched(layer):
            foreign.append(layer)
    return None


def task_of(env: Any) -> Task:
    """The task under an env, or under the first env of a vector env."""
    while not isinstance(env, gym.Env):
        if hasattr(env, "single_env"):
            env = env.single_env
        elif hasattr(env, "envs"):
            env = env.envs[0]
        elif getattr(env, "unwrapped", env) is not env:
            env = env.unwrapped
        else:
            raise OptionError(f"expected a single env from mg.make or gym.make, not {type(env).__name__}")
    task = find_task(env)
    if task is None:
        reasons = [reason for layer in layers(env) if (reason := getattr(layer, "no_product_reason", None))]
        raise OptionError(reasons[0] if reasons else f"{env} has no model to check; make it with mg.make")
    return task


def role_of(kind: type) -> Role | None:
    """The role of this very class. A subclass has none, since it may do anything."""
    return _ROLES.get(f"{kind.__module__}.{kind.__name__}")
