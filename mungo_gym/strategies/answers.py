"""What a strategy may answer (actions, distributions or Q-values), read in the same way by `verify` and `evaluate`.

Q-values stand for the uniform distribution over the allowed actions a with Q(a) ≥ Q* − tolerance · |Q*|,
where Q* is the greatest allowed value. In Min's states the signs of the values are turned first.
"""

from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import OptionError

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


def entries(answers: Any, rows: int, actions: range) -> tuple[Array, Array, Array]:
    """The (row, action, probability) triples of a strategy's answers, each an action or a distribution."""
    if isinstance(answers, list):
        _, action, share = zip(*(entries(np.asarray(answer)[None], 1, actions) for answer in answers))
        return np.repeat(np.arange(rows), list(map(len, action))), np.concatenate(action), np.concatenate(share)
    answers = np.asarray(answers)
    if answers.dtype.kind in "biuf" and answers.shape == (rows, len(actions)) and are_distributions(answers):
        row, column = np.nonzero(answers)
        return row, actions.start + column, answers[row, column] / answers.sum(axis=1, dtype=np.float64)[row]
    if answers.dtype.kind not in "biuf" or answers.size != rows:
        raise OptionError(f"a strategy must give an action, or {len(actions)} probabilities that sum to 1")
    chosen = answers.ravel()
    for bad in chosen[(chosen < actions.start) | (chosen >= actions.stop) | (chosen != np.floor(chosen))]:
        raise OptionError(f"the strategy chose the action {bad}, but they run from {actions[0]} to {actions[-1]}")
    return np.arange(rows), chosen.astype(np.int64), np.ones(rows)


def distributions(answers: Any, rows: int, actions: range) -> Floats:
    """[row, action]: the same as a matrix."""
    row, action, share = entries(answers, rows, actions)
    matrix = np.zeros((rows, len(actions)))
    matrix[row, action - actions.start] = share
    return matrix
