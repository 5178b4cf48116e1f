"""A family's vector env behind Stable-Baselines3's `VecEnv` interface."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, optional_import, require_count
from mungo_gym.env.family.envs import FamilyEnv, FamilyVectorEnv

_vec_env: Any = optional_import("stable_baselines3.common.vec_env", "sb3")
_KEYS = ("priority", "discount", "event")
_SHARED = ("render_mode", "metadata", "spec", "observation_space", "action_space", "action_names", "action_masks")


class NoSuchAttributeError(OptionError, AttributeError):
    """Stable-Baselines3's `has_attr` takes an `AttributeError` for a no."""


class FamilyVecEnv(_vec_env.VecEnv):  # type: ignore[misc]
    """`n_envs` copies of a family's env. `max_episode_steps` acts as a `TimeLimit` around each would."""

    def __init__(self, env: FamilyEnv, n_envs: int = 1, max_episode_steps: int | None = None) -> None:
        self.single_env, count = env, require_count("n_envs", n_envs)
        self._copies = FamilyVectorEnv(env.family, count, AutoresetMode.SAME_STEP, max_episode_steps)
        self._actions: Any = None
        super().__init__(count, env.observation_space, env.action_space)

    def reset(self) -> Any:
        """Start all episodes again, with the seed and the options that were set since the last time."""
        if any(options != self._options[0] for options in self._options):
            raise OptionError("the copies of a FamilyVecEnv take the same options of reset")
        observations, _ = self._copies.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Bools, list[dict[str, Any]]]:
        """Step every copy. One whose episode ends starts another, and its `info` has the `terminal_observation`."""
        observations, rewards, terminated, truncated, info = self._copies.step(self._actions)
        last, over = info.get("final_info", info), terminated | truncated
        columns = {key: last[key].tolist() for key in _KEYS}
        columns["TimeLimit.truncated"] = (truncated & ~terminated).tolist()
        infos = [dict(zip(columns, row)) for row in zip(*columns.values())]
        for lane in np.flatnonzero(over).tolist():
            infos[lane]["terminal_observation"] = info["final_obs"][lane]
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """A copy's `world` or `formula`, or what all copies share."""
        if attr_name in ("world", "formula"):
            values = self._copies.worlds if attr_name == "world" else self._copies.formulas
            return [values[lane] for lane in self._get_indices(indices)]
        if attr_name not in _SHARED:
            raise NoSuchAttributeError(f"the copies of a FamilyVecEnv have no {attr_name}; use a DummyVecEnv")
        return [getattr(self.single_env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refused, since the copies are no envs of their own."""
        raise OptionError(f"the copies of a FamilyVecEnv have no attributes to set, such as {attr_name}")

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method that `get_attr` gives."""
        return [method(*method_args, **method_kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """False for each copy."""
        return [False for _ in self._get_indices(indices)]
