"""Filters: one value from those of many states. Whether a state belongs to the set may itself be undecided."""

import math

import numpy as np

from mungo_gym.checking.properties import intervals
from mungo_gym.checking.properties.intervals import Values, exact
from mungo_gym.core.arrays import Floats
from mungo_gym.expressions.terms import BOOL, DOUBLE, INT

OF_TRUTHS = ("count", "forall", "exists")
OF_NUMBERS = ("min", "max", "sum", "avg", "range")
OF_NO_STATE = (*OF_TRUTHS, "sum")
"""Those that have a value when the set is empty."""


def filtered(operation: str, values: Values, member: Values) -> Values:
    """Both have an entry for each state that may be a member. For `first` they are in the order of the states."""
    if operation == "forall":
        return intervals.negated(filtered("exists", intervals.negated(values), member))
    if operation in ("count", "exists"):
        count = _sum(intervals.least(values, member)._replace(type=INT))
        return count if operation == "count" else intervals.compared(">", count, exact(0, INT))
    if operation == "sum":
        return _sum(intervals.conditional(member, values, exact(0, values.type)))
    if operation == "min":
        return intervals.minus(filtered("max", intervals.minus(values), member))
    if operation == "max":
        counted = intervals.conditional(member, values, exact(-np.inf, values.type))
        return _single(counted.lower.max(), counted.value.max(), counted.upper.max(), values.type)
    if operation == "avg":
        count = filtered("count", exact(1, BOOL), member)
        return intervals.calculated("/", filtered("sum", values, member), count)
    if operation == "range":
        return _range(filtered("min", values, member), filtered("max", values, member))
    # `state` and `first`: any state up to the first sure member may be the one.
    candidates = values.at(slice(int(member.lower.argmax()) + 1 if member.lower.any() else None))
    return _single(candidates.lower.min(), values.value[member.value.argmax()], candidates.upper.max(), values.type)


def _single(lower: float, value: float, upper: float, kind: str) -> Values:
    return Values(np.array([lower]), np.array([value]), np.array([upper]), kind)


def _range(least: Values, greatest: Values) -> Values:
    """Bounds on all the values. There is no one estimate, unless they may all be the same."""
    may_agree = greatest.lower[0] <= least.upper[0]
    value = least.value[0] / 2 + greatest.value[0] / 2 if may_agree else math.nan
    return _single(least.lower[0], value, greatest.upper[0], DOUBLE)


def _sum(values: Values) -> Values:
    return _single(_sum_towards(values.lower, -1), values.value.sum(), _sum_towards(values.upper, 1), values.type)


def _sum_towards(numbers: Floats, direction: int) -> float:
    """The sum, rounded downwards for the direction -1 and upwards for 1."""
    if not np.isfinite(numbers).all():
        return float(numbers.sum())
    terms = numbers[numbers != 0].tolist()
    total = math.fsum(terms)
    lacking = math.fsum([*terms, -total])
    return math.nextafter(total, direction * math.inf) if lacking * direction > 0 else total
