"""One interface to a single env, a Gymnasium vector env and an SB3 `VecEnv`, each copy under a `Judge`."""

import bisect
import contextlib
import copy
import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

from mungo_gym.checking.sampling.judge import WHILE_SAMPLING, Judge, Run, configure, replaced
from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.env.batches import rows_of
from mungo_gym.env.stack.layers import (
    caller_of,
    is_sb3,
    one_by_one,
    reset_each,
    spaces_of,
    step_each,
    vector_layers,
)
from mungo_gym.env.stack.reading import MaskSources, mask_sources
from mungo_gym.env.task import layers
from mungo_gym.strategies.answers import distributions
from mungo_gym.strategies.protocol import Setting, Situations, Strategy

_MOST_REMEMBERED = 100_000


class Copies:
    """The copies of a user's env. What is changed in them is put back when `undo` closes."""

    count = 1
    normalises = False
    """Whether a `VecNormalize` is in the stack."""
    plays_min = False
    """Whether the judges make Min's moves."""

    def __init__(self, env: Any, undo: contextlib.ExitStack) -> None:
        self.env, self._undo = env, undo
        spaces: tuple[Any, Any] = spaces_of(env)
        self.observation_space, self.action_space = spaces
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
        self.plays_min = reply is not None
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
        return self._seen(*reset_each(self.env, seed))

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], Sequence[bool]]:
        """[copy]: the observation, and whether the env has ended the episode."""
        observations, _, terminated, truncated, infos = step_each(self.env, actions)
        return self._seen(observations, infos), [bool(one or other) for one, other in zip(terminated, truncated)]

    def _seen(self, observations: Any, infos: Sequence[dict[str, Any]]) -> Sequence[Any]:
        self._info_masks = [info.get("action_mask") for info in infos]
        return list(observations)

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
    """Those of a vector env. Copies in other processes are reached through `SchemeReward.apply`."""

    def __init__(self, env: Any, undo: contextlib.ExitStack) -> None:
        *self._outer, core = vector_layers(env)
        for wrapper in self._outer:
            if hasattr(type(wrapper), "normalize_obs"):
                self.normalises = True
                undo.enter_context(replaced(wrapper, "training", False))
        if hasattr(core, "single_env"):  # a compiled one of ours, whose copies behave as that env does
            core = one_by_one(core, [copy.deepcopy(core.single_env) for _ in range(core.num_envs)])
            if self._outer:
                undo.enter_context(replaced(self._outer[-1], "venv" if is_sb3(core) else "env", core))
            else:
                env = core
        if not (is_sb3(core) or hasattr(core, "call")):
            raise OptionError(f"{type(core).__name__} has no objective to evaluate; make it with mg.make_vec")
        super().__init__(env, undo)
        self.count, self.singles, self._call = env.num_envs, getattr(core, "envs", []), caller_of(core)
        self._resets_itself = is_sb3(core) or core.metadata.get("autoreset_mode") is not AutoresetMode.DISABLED

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], Sequence[bool]]:
        observations, ended = super().step(actions)
        if not self._resets_itself and any(ended):
            observations = self._rows(self.env.reset(options={"reset_mask": np.array(ended)})[0])
        return observations, ended

    def _seen(self, observations: Any, infos: Sequence[dict[str, Any]]) -> Sequence[Any]:
        return super()._seen(self._rows(observations), infos)

    def _rows(self, batch: Any) -> list[Any]:
        return rows_of(batch) if is_sb3(self.env) else list(iterate(self.env.observation_space, batch))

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
        limit = math.inf
        for name, value in WHILE_SAMPLING.items():
            if all(self._call("has_wrapper_attr", name)):
                before = self._call("get_wrapper_attr", name)
                if len(set(before)) == 1:
                    limit = before[0] if name == "_max_episode_steps" else limit
                    self._call("set_wrapper_attr", name, value)
                    self._undo.callback(self._call, "set_wrapper_attr", name, before[0])
        self.plays_min = reply is not None
        self.each(_post_judge, reply, limit)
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


def copies_of(env: Any, undo: contextlib.ExitStack) -> Copies:
    """The copies of any kind of env."""
    if isinstance(env, gym.Env):
        return Copies(env, undo)
    if isinstance(env, gym.vector.VectorEnv) or is_sb3(env):
        return _ManyCopies(env, undo)
    raise OptionError(f"expected a Gymnasium env, a vector env or an SB3 VecEnv, not {type(env).__name__}")


def _action_masks(env: gym.Env[Any, Any]) -> Any:
    return next(layer for layer in layers(env) if hasattr(layer, "action_masks")).action_masks()


def _post_judge(env: Any, reply: Floats | str | None, limit: float) -> None:
    env.judge = Judge(env, reply, limit)


def _ask_judge(env: Any, method: str) -> Any:
    return getattr(env.judge, method)()


def _dismiss_judge(env: Any) -> None:
    vars(env).pop("judge").leave()


class Actor:
    """A strategy in play. One that `is_fixed` is asked about each situation once."""

    def __init__(self, strategy: Strategy, setting: Setting, copies: Copies) -> None:
        self.strategy, self._copies = strategy, copies
        self._actions, self._random = setting.actions, setting.random
        self._sums: dict[Hashable, list[float]] = {}
        """By situation: the running sums of the actions' probabilities."""

    def act(self, going: Sequence[int], observations: Sequence[Any], runs: Sequence[Run]) -> list[Any]:
        """An action for each of the copies that are `going`. The other two arguments are by copy."""
        masks: Sequence[Any] = [None] * len(runs)
        if self.strategy.heeds:
            masks = self._copies.masks() if self.strategy.heeds == "masks" else self._copies.allowed()

        def ask(copies: Sequence[int]) -> Any:
            shown = [_plain(observations[copy]) for copy in copies]
            indices = np.array([runs[copy].index for copy in copies])
            min_moves = np.array([runs[copy].min_moves for copy in copies])
            heeded = np.array([masks[copy] for copy in copies])
            sampled = tuple(copies), self._copies.each, self._copies.plays_min
            return self.strategy.answer(Situations(shown, heeded, indices, min_moves, *sampled))

        if not self.strategy.is_fixed:
            return [self._action(answer) for answer in ask(going)]
        if len(self._sums) > _MOST_REMEMBERED:
            self._sums.clear()
        keys = [(_key(observations[copy]), _key(masks[copy]), runs[copy].min_moves, runs[copy].index) for copy in going]
        if new := {key: copy for key, copy in zip(keys, going) if key not in self._sums}:
            self._sums.update(zip(new, self._running_sums(ask(list(new.values())), len(new))))
        return [self._draw(self._sums[key]) for key in keys]

    def _action(self, answer: Any) -> Any:
        """The action that an answer names, or one drawn from the distribution that it is."""
        if not self._actions or (type(answer) is int and answer in self._actions):
            return answer
        return self._draw(self._running_sums([answer], 1)[0])

    def _running_sums(self, answers: Any, rows: int) -> Any:
        sums = np.cumsum(distributions(answers, rows, self._actions), axis=1)
        return (sums / sums[:, -1:]).tolist()

    def _draw(self, sums: list[float]) -> int:
        return self._actions[bisect.bisect(sums, self._random.random())]


def _plain(observation: Any) -> Any:
    return observation.item() if isinstance(observation, np.integer) else observation


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, dict | tuple | list):
        return tuple(map(_key, value.values() if isinstance(value, dict) else value))
    plain: Hashable = value
    return plain
