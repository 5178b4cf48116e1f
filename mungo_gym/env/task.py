"""Reads off a stack of wrappers the product and the scheme that it stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.product.product import Product
from mungo_gym.rewards.wrapper import SchemeReward

_TRANSPARENT = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker)
_STEPPING = ("step", "reset", "reward", "action_masks")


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
    """A product under a scheme. Its *index* of a situation is `memory * product.states + state`."""

    env: gym.Env[Any, Any]
    """The whole stack."""
    base: Any
    """The layer that has the product: it maps product states to observations."""
    wrapper: SchemeReward | None
    foreign: tuple[Any, ...]
    """The other wrappers, from the inside out. What they do is not in the arrays: `mungo_gym.env.stack` finds out."""
    outer_spaces: tuple[gym.Space[Any], gym.Space[Any]] | None = None
    """The spaces of one observation and one action outside any vector wrappers, if there may be some around `env`."""

    @property
    def product(self) -> Product:
        """The product."""
        product: Product = self.base.product
        return product

    @property
    def paying(self) -> SchemeReward:
        """The scheme's wrapper, which must be there."""
        if self.wrapper is None:
            raise OptionError("this env pays no scheme: pass the env that make returned, not env.unwrapped")
        return self.wrapper

    @property
    def opponent(self) -> Any:
        """The layer that plays Min's moves, or None."""
        return next((layer for layer in self.foreign if getattr(type(layer), "plays_min", False)), None)

    @property
    def shield(self) -> Any:
        """The outermost shield, which allows no more than those within it; or None."""
        return next((layer for layer in reversed(self.foreign) if getattr(type(layer), "guards", False)), None)

    @property
    def size(self) -> int:
        """The number of indices."""
        return self.product.states * (self.wrapper.payments.memory_states if self.wrapper else 1)

    @property
    def observation_space(self) -> gym.Space[Any]:
        """The space of `observations`."""
        space: gym.Space[Any] = (self.wrapper or self.base).observation_space
        return space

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
        return rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0]


def find_task(env: gym.Env[Any, Any]) -> Task | None:
    """The task under an env, if the env has a product."""
    wrapper, foreign = None, []
    for layer in layers(env):
        if getattr(type(layer), "has_product", False) and layer.has_product:
            if layer.is_customised or is_patched(layer):
                foreign.append(layer)
            return Task(env, layer, wrapper, tuple(reversed(foreign)))
        if isinstance(layer, SchemeReward):
            wrapper = layer
            is_known = all(getattr(type(layer), name) is getattr(SchemeReward, name) for name in _STEPPING)
        else:
            is_known = type(layer) in _TRANSPARENT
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
