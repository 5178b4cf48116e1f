"""What a strategy may answer (actions, distributions or Q-values), read in the same way by `verify` and `evaluate`.

Q-values stand for the uniform distribution over the allowed actions a with Q(a) ≥ Q* − tolerance · |Q*|,
where Q* is the greatest allowed value. In Min's states the signs of the values are turned first.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import OptionError, warn
from mungo_gym.env.product_env import ProductEnv
from mungo_gym.product.product import Product

TOLERANCE = 0.01
"""The default tolerance for Q-values."""

_SUM_TOLERANCE = 2e-5
"""How far from 1 a distribution may sum: networks compute in single precision."""


def near_best(values: Floats, allowed: Bools, minimising: Bools, tolerance: float) -> Floats:
    """[row, action]: uniform over the allowed actions within `tolerance` times the best value's size."""
    signed = np.where(allowed, np.where(minimising[:, None], -values, values), -np.inf)
    if np.isnan(signed).any():
        raise OptionError("the strategy's values contain NaN")
    best = signed.max(axis=1, keepdims=True)
    good = allowed & (signed >= best - tolerance * np.abs(np.where(np.isfinite(best), best, 0)))
    mixed: Floats = good / good.sum(axis=1, keepdims=True)
    return mixed


def are_distributions(rows: Array) -> bool:
    """Whether each row is non-negative and sums to 1."""
    return bool((rows >= 0).all() and (np.abs(rows.sum(axis=1) - 1) <= _SUM_TOLERANCE).all())


def without_state(answer: Any) -> Any:
    """The action alone, if the answer is the pair of an action and None that `predict` returns."""
    is_prediction = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
    return answer[0] if is_prediction else answer


def refuse_a_class(strategy: Any) -> None:
    """`QLearning` in place of `QLearning(env).learn()` has all the methods of an agent, but nothing to answer with."""
    if isinstance(strategy, type) and hasattr(strategy, "predict"):
        raise OptionError(f"{strategy.__name__} is a class; make an agent of it, let it learn, and pass that agent")


def table_of(strategy: Any, action_space: Any) -> Array:
    """The array that a strategy is or holds: an action, a distribution or Q-values in each row."""
    table = np.asarray(getattr(strategy, "strategy", strategy))
    if table.ndim not in (1, 2) or table.dtype.kind not in "biuf":
        raise OptionError("a strategy is an agent, an SB3 model, a function of the observation, or an array")
    if not isinstance(action_space, gym.spaces.Discrete):
        raise OptionError(f"a strategy array needs Discrete actions, not {action_space}")
    return table


def warn_if_numbered_otherwise(env: Any, strategy: Any) -> None:
    """A result of `check` holds actions by state number, and states are numbered in the order they are found."""
    made_for = getattr(strategy, "product", None)
    if not isinstance(made_for, Product) or not isinstance(env, ProductEnv):
        return
    own = env.product
    if made_for is own or made_for.states != own.states:
        return
    same_places = np.array_equal(made_for.model.valuations(made_for.model_state), own.model.valuations(own.model_state))
    if not (same_places and np.array_equal(made_for.automaton_state, own.automaton_state)):
        warn(
            "this strategy was computed for another env, whose states are numbered otherwise, so its actions are "
            "taken in other states than it meant"
        )


def require_actions(chosen: Array, actions: range) -> None:
    """Raise unless each of the `chosen` numbers is one of the actions."""
    for bad in chosen[~np.isin(chosen, actions)]:
        raise OptionError(f"the strategy chose the action {bad}, but they run from {actions[0]} to {actions[-1]}")
