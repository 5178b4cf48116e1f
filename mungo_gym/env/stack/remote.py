"""Fetches the envs of a vector env, copying those that live in other processes."""

import pickle
import sys
from typing import Any

import cloudpickle
import gymnasium as gym

from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.copying import Copier, is_users
from mungo_gym.env.stack.layers import caller_of, is_sb3
from mungo_gym.env.stack.stand_ins import ExtremeGenerators

_NAME = "send_copy_of_stack"


def single_envs(vector_env: Any) -> list[gym.Env[Any, Any]]:
    """[sub-env]: the single env there, or a copy of it. None of them may be stepped."""
    if not hasattr(vector_env, "num_envs"):
        raise OptionError(f"expected an env from mg.make or gym.make, not {type(vector_env).__name__}")
    if hasattr(vector_env, "envs"):
        return list(vector_env.envs)
    steps = ("reset", "step", "step_async", "step_wait")
    if not any(is_users(getattr(vector_env, name).__module__) for name in steps if hasattr(vector_env, name)):
        if hasattr(vector_env, "single_env"):
            return [vector_env.single_env] * vector_env.num_envs
        if isinstance(vector_env, gym.vector.AsyncVectorEnv) or is_sb3(vector_env, "SubprocVecEnv"):
            return _fetched(vector_env)
    raise OptionError(f"the envs within {type(vector_env).__name__} cannot be copied; sample it with mg.evaluate")


def _fetched(vector_env: Any) -> list[gym.Env[Any, Any]]:
    vector_env.set_attr(_NAME, _Sender())
    answers = caller_of(vector_env)(_NAME)
    for answer in answers:
        if isinstance(answer, str):
            name = type(vector_env).__name__
            raise OptionError(f"the envs within {name} cannot be copied ({answer}); sample it with mg.evaluate")
    return [pickle.loads(answer) for answer in answers]


class _Sender:
    """Set as an attribute of a worker's env, and then called there. Workers offer no other way to run a function."""

    def __call__(self) -> bytes | str:
        """The pickled copy of the env, or what went wrong: an exception would end the worker."""
        try:
            # The caller is the worker's loop, which holds the whole stack in a variable.
            envs = (each for each in sys._getframe(1).f_locals.values() if isinstance(each, gym.Env))
            env = next(each for each in envs if vars(each).get(_NAME) is self)
            delattr(env, _NAME)
            return bytes(cloudpickle.dumps(Copier(ExtremeGenerators(), {})(env)))
        except Exception as error:
            return repr(error)
