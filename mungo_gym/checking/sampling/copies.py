"""One interface to a single env, a Gymnasium vector env and an SB3 `VecEnv`, each copy under a `Judge`."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from mungo_gym.checking.sampling.judge import WHILE_SAMPLING, Judge, Run, configure, replaced
from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.layers import loaded
from mungo_gym.env.stack.masks import MaskSources, mask_sources
from mungo_gym.env.task import layers


class Copies:
    """The copies of a user's env. What is changed in them is put back when `undo` closes."""

    count = 1
    normalises = False
    """Whether a `VecNormalize` is in the stack."""

    def __init__(self, env: Any, undo: contextlib.ExitStack) -> None:
        self.env, self._undo = env, undo
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.singles: Sequence[gym.Env[Any, Any]] = [env]
        """The stack of each copy; none where they live in other processes."""
        self._judges: list[Judge] = []
        self._info_masks: Sequence[Any] = [None]
        """[copy]: the last `info["action_mask"]`, or None."""

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """[copy]: `function(its stack, *arguments)`."""
        return [function(single, *arguments) for single in self.singles]

    def watch(self, reply: Floats | str | None) -> None:
        """Put each copy under a judge."""
        for single in self.singles:
            self._judges.append(judge := Judge(single, reply))
            self._undo.callback(judge.leave)

    def follow(self) -> None:
        """Follow the runs that a reset has just begun."""
        for judge in self._judges:
            judge.follow()

    def runs(self) -> list[Run]:
        """[copy]: the followed run as it stands."""
        return [judge.look() for judge in self._judges]

    def reset(self, seed: int | None) -> Sequence[Any]:
        """[copy]: the first observation."""
        observation, info = self.env.reset(seed=seed)
        self._info_masks = [info.get("action_mask")]
        return [observation]

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], Sequence[bool]]:
        """[copy]: the observation, and whether the env has ended the episode."""
        observation, _, terminated, truncated, info = self.env.step(actions[0])
        self._info_masks = [info.get("action_mask")]
        return [observation], [terminated or truncated]

    def masks(self) -> list[Bools]:
        """[copy]: the outermost `action_masks()`, or every action if that mask is for another action space."""
        given = [np.asarray(mask, np.bool_).ravel() for mask in self._masks()]
        if not isinstance(self.action_space, gym.spaces.Discrete):
            return given
        count = int(self.action_space.n)
        return [mask if len(mask) == count and mask.any() else np.ones(count, np.bool_) for mask in given]

    def allowed(self) -> list[Bools]:
        """[copy]: what a tabular strategy chooses among: the actions that both masks allow, as in learning."""
        count, given = int(self.action_space.n), zip(self._sources, self._info_masks, self.masks())
        return [sources.allowed(count, from_info, from_method) for sources, from_info, from_method in given]

    @cached_property
    def _sources(self) -> list[MaskSources]:
        return self.each(mask_sources)

    def _masks(self) -> Sequence[Any]:
        return self.each(_action_masks)


class _ManyCopies(Copies):
    """What the two kinds of vector env share. Copies in other processes are reached through `SchemeReward.apply`."""

    _outer: list[Any]
    """The vector wrappers, from the outside in."""
    _call: Callable[..., Sequence[Any]]
    """Calls a method of each copy by name."""

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        if self.singles:
            return super().each(function, *arguments)
        if not all(self._call("has_wrapper_attr", "payments")):
            raise OptionError("these envs have no objective to evaluate; make them with mg.make or mg.with_objective")
        return list(self._call("apply", function, *arguments))

    def watch(self, reply: Floats | str | None) -> None:
        for wrapper in self._outer:
            configure(wrapper, self._undo)
        if self.singles:
            return super().watch(reply)
        # The judge sees the scheme's wrapper and what lies below it. The wrappers above are set from here.
        for name, value in WHILE_SAMPLING.items():
            if all(self._call("has_wrapper_attr", name)):
                before = self._call("get_wrapper_attr", name)
                if len(set(before)) == 1:
                    self._call("set_wrapper_attr", name, value)
                    self._undo.callback(self._call, "set_wrapper_attr", name, before[0])
        self.each(_post_judge, reply)
        self._undo.callback(self.each, _dismiss_judge)
        return None

    def follow(self) -> None:
        if self.singles:
            super().follow()
        else:
            self._call("apply", _ask_judge, "follow")

    def runs(self) -> list[Run]:
        return super().runs() if self.singles else list(self._call("apply", _ask_judge, "look"))

    def _masks(self) -> Sequence[Any]:
        for wrapper in self._outer:
            if hasattr(type(wrapper), "action_masks"):
                return list(wrapper.action_masks())
        return super()._masks() if self.singles else self._call("action_masks")


class _GymnasiumCopies(_ManyCopies):
    def __init__(self, env: Any, undo: contextlib.ExitStack) -> None:
        self._outer, core = [], env
        while isinstance(core, gym.vector.VectorWrapper):
            self._outer.append(core)
            core = core.env
        if hasattr(core, "single_env"):
            core = _OneByOne(core)
            if self._outer:
                undo.enter_context(replaced(self._outer[-1], "env", core))
            else:
                env = core
        if not hasattr(core, "call"):
            raise OptionError(f"{type(core).__name__} has no objective to evaluate; make it with mg.make_vec")
        super().__init__(env, undo)
        self.observation_space, self.action_space = env.single_observation_space, env.single_action_space
        self.count, self.singles, self._call = env.num_envs, getattr(core, "envs", []), core.call
        self._resets_itself = core.metadata.get("autoreset_mode") is not gym.vector.AutoresetMode.DISABLED

    def reset(self, seed: int | None) -> Sequence[Any]:
        return self._split(*self.env.reset(seed=seed))

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], Sequence[bool]]:
        empty: Any = create_empty_array(self.action_space, self.count)
        batch = concatenate(self.action_space, actions, empty)
        observations, _, terminated, truncated, info = self.env.step(batch)
        ended = np.logical_or(terminated, truncated)
        if not self._resets_itself and ended.any():
            observations = self.env.reset(options={"reset_mask": ended.copy()})[0]
        return self._split(observations, info), ended.tolist()

    def _split(self, observations: Any, info: Any) -> Sequence[Any]:
        if isinstance(info, dict):
            self._info_masks = info.get("action_mask", [None] * self.count)
        else:
            self._info_masks = [each.get("action_mask") for each in info]
        return list(iterate(self.env.observation_space, observations))


class _OneByOne(gym.vector.SyncVectorEnv):
    """Stands in for our compiled vector env, whose copies behave as its `single_env` does."""

    def __init__(self, compiled: Any) -> None:
        makers = [lambda: copy.deepcopy(compiled.single_env)] * compiled.num_envs
        super().__init__(makers, autoreset_mode=compiled.autoreset_mode)

    def action_masks(self) -> Bools:
        return np.array(self.call("action_masks"))


class _BaselinesCopies(_ManyCopies):
    def __init__(self, env: Any, undo: contextlib.ExitStack) -> None:
        self._outer, core = [], env
        while "venv" in vars(core):
            self._outer.append(core)
            if hasattr(type(core), "normalize_obs"):
                self.normalises = True
                undo.enter_context(replaced(core, "training", False))
            core = core.venv
        if hasattr(core, "single_env"):  # our compiled one, whose copies behave as that env does
            single, (one_by_one,) = core.single_env, loaded("stable_baselines3.common.vec_env", "DummyVecEnv")
            core = one_by_one([lambda: copy.deepcopy(single)] * core.num_envs)
            if self._outer:
                undo.enter_context(replaced(self._outer[-1], "venv", core))
            else:
                env = core
        super().__init__(env, undo)
        self.count, self.singles, self._call = env.num_envs, getattr(core, "envs", []), core.env_method
        self._core = core

    def reset(self, seed: int | None) -> Sequence[Any]:
        if seed is not None:
            self.env.seed(seed)
        return self._split(self.env.reset(), self._core.reset_infos)

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], Sequence[bool]]:
        observations, _, ended, infos = self.env.step(np.array(actions))
        return self._split(observations, infos), ended.tolist()

    def _split(self, batch: Any, infos: Sequence[dict[str, Any]]) -> Sequence[Any]:
        self._info_masks = [info.get("action_mask") for info in infos]
        if isinstance(batch, dict):
            return [dict(zip(batch, values)) for values in zip(*batch.values())]
        return list(zip(*batch)) if isinstance(batch, tuple) else list(batch)


def copies_of(env: Any, undo: contextlib.ExitStack) -> Copies:
    """The copies of any kind of env."""
    if isinstance(env, gym.Env):
        return Copies(env, undo)
    if isinstance(env, gym.vector.VectorEnv):
        return _GymnasiumCopies(env, undo)
    if hasattr(env, "env_method"):
        return _BaselinesCopies(env, undo)
    raise OptionError(f"expected a Gymnasium env, a vector env or an SB3 VecEnv, not {type(env).__name__}")


def _action_masks(env: gym.Env[Any, Any]) -> Any:
    return next(layer for layer in layers(env) if hasattr(layer, "action_masks")).action_masks()


def _post_judge(env: Any, reply: Floats | str | None) -> None:
    env.judge = Judge(env, reply)


def _ask_judge(env: Any, method: str) -> Any:
    return getattr(env.judge, method)()


def _dismiss_judge(env: Any) -> None:
    vars(env).pop("judge").leave()
