"""The layers of a single env, of one of Gymnasium's vector envs, or of one of Stable-Baselines3's."""

import sys
from typing import Any

import gymnasium as gym

from mungo_gym.env.task import Task, is_patched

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
    stock = (
        gym.wrappers.OrderEnforcing,
        gym.wrappers.PassiveEnvChecker,
        gym.wrappers.TimeLimit,
        gym.wrappers.RecordEpisodeStatistics,
        gym.wrappers.vector.RecordEpisodeStatistics,
        *loaded("stable_baselines3.common.monitor", "Monitor"),
        *loaded(_VEC_ENV, "VecMonitor"),
    )
    return type(layer) in stock and not is_patched(layer)


def is_plain(task: Task) -> bool:
    """Whether the task's arrays are known to describe its env without running it."""
    return all(map(needs_no_run, task.foreign))
