"""One way to take apart, reset and step a single env, a vector env of Gymnasium or one of Stable-Baselines3."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from mungo_gym.env.task import Task, is_patched, role_of

_VEC_ENV = "stable_baselines3.common.vec_env"


def loaded(module: str, *names: str) -> tuple[Any, ...]:
    """Classes of an optional package, or none if it has not been imported: then nothing is an instance of them."""
    return tuple(getattr(sys.modules[module], name) for name in names) if module in sys.modules else ()


def is_sb3(env: Any, name: str = "VecEnv") -> bool:
    """Whether it is an instance of this class of Stable-Baselines3's vector envs."""
    return isinstance(env, loaded(_VEC_ENV, name))


def is_layer(thing: Any) -> bool:
    """Whether it is an env or a wrapper, single or vector."""
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or is_sb3(thing)


def vector_layers(env: Any) -> list[Any]:
    """The vector wrappers from the outside in, and then the vector env itself. A single env has none."""
    if isinstance(env, gym.vector.VectorWrapper):
        return [env, *vector_layers(env.env)]
    if is_sb3(env, "VecEnvWrapper"):
        return [env, *vector_layers(env.venv)]
    return [] if isinstance(env, gym.Env) else [env]


def spaces_of(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The spaces of one observation and of one action."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def needs_no_run(layer: Any) -> bool:
    """Whether this is one of the usual bookkeeping wrappers, unchanged.

    Running them finds them harmless too. Knowing it beforehand only keeps the usual stacks fast on large products.
    """
    return role_of(type(layer)) in ("checks", "counts") and not is_patched(layer)


def is_plain(task: Task) -> bool:
    """Whether the task's arrays are known to describe its env without running it."""
    return all(map(needs_no_run, task.foreign))


def caller_of(inner: Any) -> Callable[..., Sequence[Any]]:
    """What calls a method of each sub-env by name, for a vector env without its wrappers."""
    call: Callable[..., Sequence[Any]] = inner.env_method if is_sb3(inner) else inner.call
    return call


class _SyncWithMasks(gym.vector.SyncVectorEnv):
    """Stands for a `ProductVectorEnv`."""

    def action_masks(self) -> Any:
        return np.array(self.call("action_masks"))


def one_by_one(inner: Any, singles: Sequence[Any]) -> Any:
    """A vector env of the same family as `inner`, which steps these envs in this process."""
    makers = [lambda single=single: single for single in singles]
    if is_sb3(inner):
        return loaded(_VEC_ENV, "DummyVecEnv")[0](makers)
    kind = _SyncWithMasks if hasattr(inner, "action_masks") else gym.vector.SyncVectorEnv
    return kind(makers, autoreset_mode=getattr(inner, "autoreset_mode", gym.vector.AutoresetMode.NEXT_STEP))


class Stepped(NamedTuple):
    """[sub-env]: what a step gave."""

    observations: Any
    """The env's own batch, or for a single env a list of one."""
    rewards: Any
    terminated: Any
    truncated: Any
    infos: Sequence[dict[str, Any]]
    """Those of the step itself, even where the sub-env has started again."""


def reset_each(env: Any, seed: int | None) -> tuple[Any, Sequence[dict[str, Any]]]:
    """Reset every sub-env. Returns the observations and infos, as in `Stepped`."""
    if is_sb3(env):
        if seed is not None:
            env.seed(seed)
        return env.reset(), vector_layers(env)[-1].reset_infos
    observations, infos = env.reset(seed=seed)
    return ([observations], [infos]) if isinstance(env, gym.Env) else (observations, _infos(infos, env.num_envs))


def step_each(env: Any, actions: Sequence[Any]) -> Stepped:
    """Step every sub-env."""
    if isinstance(env, gym.Env):
        observation, reward, terminated, truncated, info = env.step(actions[0])
        return Stepped([observation], [reward], [terminated], [truncated], [info])
    if is_sb3(env):
        observations, rewards, over, infos = env.step(np.array(actions))
        cut = np.array([info.get("TimeLimit.truncated", False) for info in infos], np.bool_)
        return Stepped(observations, rewards, over & ~cut, over & cut, infos)
    empty: Any = create_empty_array(env.single_action_space, len(actions))
    *columns, infos = env.step(concatenate(env.single_action_space, actions, empty))
    return Stepped._make([*columns, [info.get("final_info", info) for info in _infos(infos, len(actions))]])


def _infos(infos: Any, count: int) -> list[dict[str, Any]]:
    return infos if isinstance(infos, list) else [_info_of(infos, number) for number in range(count)]


def _info_of(infos: dict[str, Any], number: int) -> dict[str, Any]:
    """The entries that we read, from the info of one of Gymnasium's vector envs."""
    present = [name for name in ("action_mask", "discount", "event", "final_info") if name in infos]
    return {
        name: _info_of(infos[name], number) if name == "final_info" else infos[name][number]
        for name in present
        if f"_{name}" not in infos or infos[f"_{name}"][number]
    }
