"""The native vector env behind Stable-Baselines3's `VecEnv` interface."""

import copy
import functools
import inspect
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from mungo_gym.agents.sb3.family import FamilyVecEnv, NoSuchAttributeError
from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, optional_import, require_count
from mungo_gym.env.batches import taken
from mungo_gym.env.family.envs import FamilyEnv
from mungo_gym.env.product_env import ProductEnv
from mungo_gym.env.task import find_task
from mungo_gym.env.vector import ProductVectorEnv
from mungo_gym.factory.family import make_family
from mungo_gym.factory.make import make

_vec_env: Any = optional_import("stable_baselines3.common.vec_env", "sb3")
_KEYS = ("action_mask", "priority", "labels", "player", "discount", "event", "shielded")
_SAME_FOR_ALL = ("labels_by_state", "observations", "render_state", "shaping_term", "situation")
"""The methods that do not depend on where a run stands."""


class ProductVecEnv(_vec_env.VecEnv):  # type: ignore[misc]
    """Copies of an env from `make`, stepped together in compiled code. It can stand wherever a `DummyVecEnv` can.

    Args:
        env: an env from `make`, with no wrappers of your own. It may have a shield and an opponent.
        n_envs: the number of copies.
        go_on: where the scheme ends an episode by chance, start the next one there, until `episode_length` is up.
            Returns are the same, but states that lie beyond many accepting steps are seen too.
    """

    def __init__(self, env: Any, n_envs: int = 1, go_on: bool = False) -> None:
        task = find_task(env)
        if task is None or task.foreign or not isinstance(task.base, ProductEnv):
            raise OptionError(
                "ProductVecEnv needs an enumerated env from make, and no further wrappers; use a DummyVecEnv"
            )
        self.single_env, self.go_on, self._base = env, go_on, task.base
        self._copies = ProductVectorEnv(task, require_count("n_envs", n_envs), AutoresetMode.DISABLED)
        self._actions: Any = None
        super().__init__(n_envs, env.observation_space, env.action_space)

    def reset(self) -> Any:
        """Start all runs again, with the seed and the options that were set since the last time."""
        if any(options != self._options[0] for options in self._options):
            raise OptionError("the copies of a ProductVecEnv take the same options of reset")
        observations, info = self._copies.reset(seed=self._seeds[0], options=self._options[0] or None)
        info.pop("shielded", None)  # it tells of a step
        self.reset_infos: list[dict[str, Any]] = _rows(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Bools, list[dict[str, Any]]]:
        """Step every copy. One whose run ends starts again, and its `info` has the `terminal_observation`."""
        observations, rewards, terminated, truncated, info = self._copies.step(self._actions)
        infos, over = _rows(info), terminated | truncated
        for row, timed_out in zip(infos, (truncated & ~terminated).tolist()):
            row["TimeLimit.truncated"] = timed_out
        if over.any():
            last = observations
            observations, info = self._copies.reset(
                options={"reset_mask": self._copies.go_on() if self.go_on else over}
            )
            for lane in np.flatnonzero(over).tolist():
                infos[lane]["terminal_observation"] = taken(last, lane)
                self.reset_infos[lane] = {key: info[key][lane] for key in _KEYS if key != "shielded"}
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_images(self) -> list[Any]:
        """A frame for each copy."""
        return list(self._copies.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """A copy's `state`, `automaton_state`, `memory`, `action_masks` or `render`, or what all copies share."""
        return [self._attribute(attr_name, lane) for lane in self._get_indices(indices)]

    def _attribute(self, name: str, lane: int) -> Any:
        states, memories = self._copies.places()
        own = {
            "state": int(states[lane]),
            "automaton_state": int(self._base.product.automaton_state[states[lane]]),
            "memory": int(memories[lane]),
            "action_masks": lambda: self._copies.action_masks()[lane],
            "render": lambda: self._base.render_state(int(self._copies.places()[0][lane])),
            "get_wrapper_attr": functools.partial(self._attribute, lane=lane),
        }
        if name in own:
            return own[name]
        # `single_env` is never stepped, so nothing is shown that would tell of its own run.
        if not name.startswith(("_", "np_random", "has_reset", "checked_")) and self.single_env.has_wrapper_attr(name):
            shared = self.single_env.get_wrapper_attr(name)
            if name in _SAME_FOR_ALL or not (inspect.ismethod(shared) or isinstance(shared, gym.Env)):
                return shared
        raise NoSuchAttributeError(f"the copies of a ProductVecEnv have no {name}; use a DummyVecEnv")

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused, since the copies are rows of arrays and not objects."""
        raise OptionError(f"the copies of a ProductVecEnv have no attributes to set, such as {attr_name}")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method that `get_attr` gives."""
        if method_name == "action_masks":  # asked for in every step of a masked learner
            return list(self._copies.action_masks()[list(self._get_indices(indices))])
        return [method(*method_args, **method_kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """False for each copy."""
        return [False for _ in self._get_indices(indices)]


def _rows(info: dict[str, Any]) -> list[dict[str, Any]]:
    """A dict for each copy, from a dict of columns."""
    columns = {key: info[key] if key == "action_mask" else info[key].tolist() for key in _KEYS if key in info}
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def make_vec_env(model: Any, n_envs: int = 1, seed: int | None = None, *, go_on: bool = False, **options: Any) -> Any:
    """`n_envs` copies of `make(model, **options)` as a `VecEnv` that logs its episodes.

    It is a `ProductVecEnv` under a `VecMonitor`. On the fly, or against an opponent whose play depends on the scheme's
    memory, the copies are stepped one by one, and `go_on` has no effect. Nor has it on a family, for which
    `model` is its id or its function `draw`.
    """
    env = make_family(model, **options) if callable(model) else make(model, **options)
    if isinstance(env.unwrapped, FamilyEnv):
        copies: Any = FamilyVecEnv(env.unwrapped, n_envs, env.spec.max_episode_steps if env.spec else None)
    elif (task := find_task(env)) and not task.foreign:
        copies = ProductVecEnv(env, n_envs, go_on)
    else:
        copies = _vec_env.DummyVecEnv([lambda: copy.deepcopy(env)] * require_count("n_envs", n_envs))
    copies.seed(seed)
    return _vec_env.VecMonitor(copies)
