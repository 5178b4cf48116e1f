"""A steered copy of a stack, be it a single env or a vector env."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.env.batches import rows_of
from mungo_gym.env.stack.copying import Copier
from mungo_gym.env.stack.layers import is_sb3, one_by_one, reset_each, spaces_of, step_each, vector_layers
from mungo_gym.env.stack.stand_ins import ExtremeGenerators
from mungo_gym.env.stack.steering import Paid, SteeredScheme, Steering, passing_on, steered_base
from mungo_gym.env.task import Task, layers, role_of
from mungo_gym.rewards.wrapper import SchemeReward


class Result(NamedTuple):
    """What came out of one sub-env."""

    observation: Any
    info: dict[str, Any]
    paid: Paid = Paid(0.0, 1.0, False)
    truncated: bool = False


def _our_class(layer: Any) -> type:
    """The layer's class without the user's subclasses."""
    return next(kind for kind in type(layer).__mro__ if kind.__module__.startswith("mungo_gym."))


def copier_for(env: Any, generators: ExtremeGenerators, classes: dict[type, type]) -> Copier:
    """A copier for a single env, which leaves out its cache of visited states, and displays, which would be seen."""
    copier = Copier(generators, classes)
    if "_nodes" in vars(env.unwrapped):
        copier.replace(env.unwrapped._nodes, {})
    copier.leave_out([layer for layer in layers(env) if role_of(type(layer)) == "displays"])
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
        if not hasattr(inner, "envs"):
            copier.replace(inner, one_by_one(inner, self.singles))
        copy = copier(inner)
        for layer in reversed(wrappers):
            copy = copier.replace(layer, copy) if role_of(type(layer)) == "displays" else copier(layer)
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
        observations, infos = reset_each(self.env, seed)
        return list(map(Result, self._rows(observations), infos))

    def step(self, actions: Sequence[Any]) -> list[Result]:
        """Step every sub-env."""
        observations, *rest = step_each(self.env, actions)
        return list(map(_result, self._rows(observations), *rest))

    def _rows(self, observations: Any) -> Any:
        return observations if isinstance(self.env, gym.Env) else rows_of(observations)

    def masks(self) -> Sequence[Any]:
        """[sub-env]: what `action_masks` gives now, found as a user of this kind of env would find it."""
        if is_sb3(self.env):
            return list(self.env.env_method("action_masks"))
        for layer in vector_layers(self.env):
            if hasattr(layer, "action_masks"):
                return list(layer.action_masks())
        return [single.get_wrapper_attr("action_masks")() for single in self.singles]


def _result(observation: Any, reward: Any, terminated: Any, truncated: Any, info: dict[str, Any]) -> Result:
    return Result(observation, info, Paid(reward, info.get("discount", np.nan), bool(terminated)), bool(truncated))
