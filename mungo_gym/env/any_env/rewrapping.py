"""Puts a wrapper around each copy within a vector env.

An objective cannot sit outside the vector env. It holds one copy still, during a jump of the automaton or after the
copy has terminated, and it ends one copy's run when the scheme says so. A vector env's `step` can do neither.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from mungo_gym.core.errors import OptionError

Single: TypeAlias = gym.Env[Any, Any]
Vector: TypeAlias = VectorEnv[Any, Any, Any]

_ADVICE = "call with_objective on single envs, and make a vector env of those"


def with_each_wrapped(envs: Vector, wrap: Callable[[Single], Single]) -> Vector:
    """A vector env of as many copies, in the same autoreset mode, that takes the place of `envs`."""
    name = type(envs).__name__
    if isinstance(envs, gym.vector.VectorWrapper):
        raise OptionError(f"the vector wrapper {name} cannot go under an objective; put it around with_objective")
    if type(envs) is SyncVectorEnv:
        makers = [partial(wrap, single) for single in envs.envs]
        return SyncVectorEnv(makers, copy=envs.copy, autoreset_mode=envs.autoreset_mode)
    if type(envs) is AsyncVectorEnv:
        return _in_new_processes(envs, wrap)
    if isinstance(envs, SyncVectorEnv | AsyncVectorEnv):
        raise OptionError(f"{name} may step its copies in its own way; {_ADVICE}")
    mode = envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    makers = [partial(wrap, single) for single in _single_versions(envs)]
    return SyncVectorEnv(makers, autoreset_mode=mode)


def _in_new_processes(envs: AsyncVectorEnv, wrap: Callable[[Single], Single]) -> Vector:
    """An env in another process cannot be wrapped, so the workers start again from their functions."""

    def wrapped(make: Callable[[], Single]) -> Single:
        return wrap(make())

    again = AsyncVectorEnv(
        [partial(wrapped, make) for make in envs.env_fns],
        shared_memory=envs.shared_memory,
        copy=envs.copy,
        context=envs.context,
        daemon=envs.daemon,
        worker=envs.worker,
        autoreset_mode=envs.autoreset_mode,
    )
    envs.close()
    return again


def _single_versions(envs: Vector) -> list[Single]:
    """For a native vector env: the single envs that its id and arguments stand for."""
    name, spec = type(envs).__name__, envs.spec
    if spec is None or spec.entry_point is None:
        raise OptionError(f"{name} cannot pause or restart one copy, and has no registered single version; {_ADVICE}")
    fresh = gym.make_vec(spec)
    for setting, value in vars(fresh).items():
        if type(value) in (bool, int, float, str) and getattr(envs, setting) != value and setting[0] != "_":
            raise OptionError(f"{name}.{setting} was changed, and its single version would not have that; {_ADVICE}")
    fresh.close()
    of_vector = ("num_envs", "vectorization_mode", "autoreset_mode", "max_episode_steps")
    arguments = {key: value for key, value in spec.kwargs.items() if key not in of_vector}
    limit = spec.kwargs.get("max_episode_steps", spec.max_episode_steps)
    single = dataclasses.replace(spec, kwargs=arguments, max_episode_steps=limit)
    return [gym.make(single) for _ in range(envs.num_envs)]
