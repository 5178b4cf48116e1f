"""How long an env's episodes may last, and whether its table shows what they pay."""

import copy
import math
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.env.any_env.transition_table import is_toy_text
from mungo_gym.env.task import is_patched, layers, role_of, steps_as_ours
from mungo_gym.rewards.wrapper import SchemeReward

_TRIAL_STEPS = 20_000


def step_limit(env: gym.Env[Any, Any]) -> int | None:
    """The fewest steps after which a `TimeLimit` or a scheme's `episode_length` truncates."""
    cuts = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, gym.wrappers.TimeLimit)]
    cuts += [layer.episode_length for layer in layers(env) if isinstance(layer, SchemeReward) and layer.episode_length]
    return min((int(each) for each in cuts if each < math.inf), default=None)


def may_truncate(layer: Any) -> bool:
    """Whether a wrapper has a `step` of its own, which may end an episode at a limit that `step_limit` cannot see."""
    definer = next(kind for kind in type(layer).__mro__ if "step" in vars(kind))
    is_known = role_of(definer) or definer in (gym.ObservationWrapper, gym.ActionWrapper) or steps_as_ours(layer)
    return not is_known or is_patched(layer)


def unlike_its_table(env: gym.Env[Any, Any], limit: int | None) -> str | None:
    """Why the return of an env whose steps follow its table may not be that of the table, within `limit` steps."""
    for layer in layers(env):
        if isinstance(layer, gym.RewardWrapper | gym.wrappers.NormalizeReward):
            return f"{type(layer).__name__} changes the rewards"
    return None if is_toy_text(env.unwrapped) else _in_trial(env.unwrapped, limit)


def _in_trial(base: Any, limit: int | None) -> str | None:
    """A copy plays at random. Every other run is steered away from terminating, so that it meets any limit."""
    trial, random = copy.deepcopy(base, {id(base.P): base.P}), np.random.default_rng(0)
    vars(trial)["render_mode"] = None
    name, actions = type(base).__name__, (base.action_space.start + np.arange(base.action_space.n)).tolist()
    state, steps, is_steered = int(trial.reset(seed=0)[0]), 0, False
    for number, draw in enumerate(random.random(_TRIAL_STEPS).tolist()):
        row = base.P[state]
        risks = [is_steered and sum(chance for chance, _, _, over in row[each] if over) for each in actions]
        safest = [each for each, risk in zip(actions, risks) if risk == min(risks)]
        action = safest[int(draw * len(safest))]
        following, reward, terminated, truncated, _ = trial.step(action)
        if not any(to == following and math.isclose(due, reward, rel_tol=1e-6) for _, to, due, _ in row[action]):
            return f"{name} paid {float(reward):g} for the action {action} in the state {state}, which P does not list"
        state, steps = int(following), steps + 1
        if truncated and not terminated and steps != limit:
            return f"{name} truncated a run after {steps} steps (if that is its limit, give it as episode_length)"
        if terminated or steps == limit or number == _TRIAL_STEPS // 4:
            state, steps, is_steered = int(trial.reset()[0]), 0, not is_steered
    return None
