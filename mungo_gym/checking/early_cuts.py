"""A step limit that cuts a finite trace where the automaton cannot see it."""

import math
from typing import Any

import gymnasium as gym

from mungo_gym.core.errors import warn
from mungo_gym.env.task import layers
from mungo_gym.rewards.wrapper import SchemeReward


def warn_of_early_cut(env: gym.Env[Any, Any], base: Any) -> None:
    """Warn if a wrapper around `base`, the layer that runs the automaton, truncates before the trace has ended."""
    if not base.objective.ends_with_episode:
        return
    stack = list(layers(env))
    outside = stack[: stack.index(base)]
    cuts = [layer._max_episode_steps for layer in outside if isinstance(layer, gym.wrappers.TimeLimit)]
    cuts += [layer.episode_length for layer in outside if isinstance(layer, SchemeReward) and layer.episode_length]
    if min(cuts, default=math.inf) < (base.objective.horizon or math.inf):
        warn(
            f"a step limit outside the objective cuts runs after {min(cuts)} steps with no verdict, and this result is "
            f"for runs that are not cut there. To end the LTLf trace there, give horizon={min(cuts)}"
        )
