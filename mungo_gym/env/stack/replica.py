"""A steered copy of a stack, with one interface for single envs and both kinds of vector env."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import concatenate, create_empty_array

from mungo_gym.env.stack.batches import rows_of
from mungo_gym.env.stack.chance import ExtremeGenerators
from mungo_gym.env.stack.copying import Copier
from mungo_gym.env.stack.layers import is_sb3, loaded, spaces_of, vector_layers
from mungo_gym.env.stack.steering import Paid, SteeredScheme, Steering, passing_on, steered_base
from mungo_gym.env.task import Task, layers
from mungo_gym.rewards.wrapper import SchemeReward


class Result(NamedTuple):
    """What came out of one sub-env."""

    observation: Any
    info: dict[str, Any]
    paid: Paid = Paid(0.0, 1.0, False)
    truncated: bool = False


class _SyncWithMasks(gym.vector.SyncVectorEnv):
    """Stands for a `ProductVectorEnv`."""

    def action_masks(self) -> Any:
        return np.array(self.call("action_masks"))


def _our_class(layer: Any) -> type:
    """The layer's class without the user's subclasses."""
    return next(kind for kind in type(layer).__mro__ if kind.__module__.startswith("mungo_gym."))


def _displays() -> tuple[type, ...]:
    """Wrappers that open windows or encode videos. They are left out of a copy, which cannot run them unnoticed."""
    names = ("RecordVideo", "HumanRendering")
    modules = (gym.wrappers, gym.wrappers.vector)
    of_gymnasium = (getattr(module, name) for module in modules for name in names if hasattr(module, name))
    return (*of_gymnasium, *loaded("stable_baselines3.common.vec_env", "VecVideoRecorder"))


def copier_for(env: Any, generators: ExtremeGenerators, classes: dict[type, type]) -> Copier:
    """A copier for a single env, which leaves out its displays and its cache of visited states."""
    copier = Copier(generators, classes)
    if "_nodes" in vars(env.unwrapped):
        copier.replace(env.unwrapped._nodes, {})
    for layer in reversed(list(layers(env))):
        if type(layer) in _displays():
            stand_in: Any = copier.replace(layer, gym.Wrapper(layer.env))
            stand_in.env = copier(layer.env)
    return copier


class Replica:
    """Copies `env`, whose sub-envs hold the `tasks`. Build it and use it within `running_a_copy`."""

    def __init__(self, env: Any, tasks: Sequence[Task], generators: ExtremeGenerators) -> None:
        self.generators = generators
        self.observation_space, self.action_space = spaces_of(env)
        self.steerings = [Steering(tasks[0].product, number) for number in range(len(tasks))]
        self.singles: list[Any] = []
        self.bases: list[Any] = []
        copiers: list[Copier] = []
        classes = self._steered_classes(tasks)
        originals = vector_layers(env)
        for task, steering in zip(tasks, self.steerings):
            # Sub-envs that stand for one and the same env need a copier each.
            if not self.singles or task.env is tasks[0].env:
                copiers.append(copier_for(task.env, self.generators, classes))
            self._add(copiers[-1], task, steering)
        self.env = self._vector(copiers[-1], originals) if originals else self.singles[0]
        self.layers = vector_layers(self.env) + [layer for single in self.singles for layer in layers(single)]
        self.holders = [holder for copier in copiers for holder in copier.holders()]
        """Where the copy may keep counts."""

    @staticmethod
    def _steered_classes(tasks: Sequence[Task]) -> dict[type, type]:
        classes: dict[type, type] = {SchemeReward: SteeredScheme}
        for task in tasks:
            classes.setdefault(_our_class(task.base), steered_base(_our_class(task.base)))
            if opponent := task.opponent:
                classes.setdefault(_our_class(opponent), passing_on(_our_class(opponent)))
        return classes

    def _add(self, copier: Copier, task: Task, steering: Steering) -> None:
        self.singles.append(copier(task.env))
        self.bases.append(copier(task.base))
        self.bases[-1].steering, steering.hides_min = steering, task.opponent is not None
        self.bases[-1].unwrapped.np_random = self.generators.generator
        if task.wrapper:
            scheme = copier(task.wrapper)
            scheme.steering, scheme.model_rewards = steering, task.model_rewards

    def _vector(self, copier: Copier, originals: list[Any]) -> Any:
        """The vector wrappers over the copied single envs, which are all stepped in this process."""
        *wrappers, inner = originals
        makers = [lambda single=single: single for single in self.singles]
        if not hasattr(inner, "envs"):
            if is_sb3(inner):
                stand_in = loaded("stable_baselines3.common.vec_env", "DummyVecEnv")[0](makers)
            else:
                kind = _SyncWithMasks if hasattr(inner, "action_masks") else gym.vector.SyncVectorEnv
                stand_in = kind(makers, autoreset_mode=getattr(inner, "autoreset_mode", AutoresetMode.NEXT_STEP))
            copier.replace(inner, stand_in)
        copy = copier(inner)
        for layer in reversed(wrappers):
            copy = copier.replace(layer, copy) if type(layer) in _displays() else copier(layer)
            if is_sb3(copy, "VecNormalize"):
                copy.training = False  # as Stable-Baselines3 evaluates: with the statistics as they stand
        return copy

    def replace_new_generators(self) -> None:
        """A wrapper may make itself a new generator when it is reset."""
        for layer in self.layers:
            for name, value in vars(layer).items():
                if isinstance(value, np.random.Generator) and name != "_np_random":
                    vars(layer)[name] = self.generators.generator

    def reset(self, seed: int | None) -> list[Result]:
        """Reset every sub-env."""
        env = self.env
        if isinstance(env, gym.Env):
            return [Result(*env.reset(seed=seed))]
        if is_sb3(env):
            if seed is not None:
                env.seed(seed)
            return list(map(Result, rows_of(env.reset()), vector_layers(env)[-1].reset_infos))
        observations, infos = env.reset(seed=seed)
        return list(map(Result, rows_of(observations), self._infos(infos)))

    def step(self, actions: Sequence[Any]) -> list[Result]:
        """Step every sub-env."""
        env = self.env
        if isinstance(env, gym.Env):
            return [_result(*env.step(actions[0]))]
        empty: Any = create_empty_array(self.action_space, len(actions))
        batch = concatenate(self.action_space, actions, empty)
        if is_sb3(env):
            observations, rewards, over, infos = env.step(batch)
            truncated = np.array([info.get("TimeLimit.truncated", False) for info in infos], np.bool_)
            terminated = over & ~truncated
        else:
            observations, rewards, terminated, truncated, infos = env.step(batch)
            infos = [info.get("final_info", info) for info in self._infos(infos)]
        return list(map(_result, rows_of(observations), rewards, terminated, truncated, infos))

    def masks(self) -> Sequence[Any]:
        """[sub-env]: what `action_masks` gives now, found as a user of this kind of env would find it."""
        if is_sb3(self.env):
            return list(self.env.env_method("action_masks"))
        for layer in vector_layers(self.env):
            if hasattr(layer, "action_masks"):
                return list(layer.action_masks())
        return [single.get_wrapper_attr("action_masks")() for single in self.singles]

    def _infos(self, infos: Any) -> list[dict[str, Any]]:
        return infos if isinstance(infos, list) else [_info_of(infos, number) for number in range(len(self.steerings))]


def _info_of(infos: dict[str, Any], number: int) -> dict[str, Any]:
    """The entries that we read, from the info of one of Gymnasium's vector envs."""
    present = [name for name in ("action_mask", "discount", "event", "final_info") if name in infos]
    return {
        name: _info_of(infos[name], number) if name == "final_info" else infos[name][number]
        for name in present
        if f"_{name}" not in infos or infos[f"_{name}"][number]
    }


def _result(observation: Any, reward: Any, terminated: Any, truncated: Any, info: dict[str, Any]) -> Result:
    return Result(observation, info, Paid(reward, info.get("discount", np.nan), bool(terminated)), bool(truncated))
