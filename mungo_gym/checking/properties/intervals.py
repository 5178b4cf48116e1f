"""Interval arithmetic on the values that a formula has in each state (Moore 1966).

A truth value is a number too: [1, 1] is true, [0, 0] is false, and [0, 1] is undecided.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints
from mungo_gym.expressions.terms import BOOL, DOUBLE, INT
from mungo_gym.solving.reachability import Solution

_TIE = 1e-9
"""Estimates this near to each other, relatively, count as equal where the bounds cannot tell them apart."""
_ROUNDED_STEPS = 4
"""How many doubles away from the exact result a library's power or quotient of logarithms may lie."""


class Values(NamedTuple):
    """[state]: sound bounds, and the best estimate between them. Arrays of one entry stand for every state."""

    lower: Floats
    value: Floats
    upper: Floats
    type: str = DOUBLE
    choice: Ints | None = None
    """[state]: a strategy that attains the values, where one that needs no memory does."""
    knows_ends: bool = False
    """For probabilities: whether both bounds are 0 wherever the value is, and likewise 1. Graph searches find those."""

    @property
    def is_exact(self) -> bool:
        """Whether the bounds meet everywhere."""
        return np.array_equal(self.lower, self.upper)

    def at(self, states: Any) -> "Values":
        """The values of some states."""
        return Values(self.lower[states], self.value[states], self.upper[states], self.type)

    def spread(self, states: int) -> "Values":
        """With one entry for each state."""
        lower, value, upper = (np.broadcast_to(part, states) for part in self[:3])
        return Values(lower, value, upper, self.type, self.choice)


def exact(values: Any, kind: str) -> Values:
    """Values that are known."""
    known = np.atleast_1d(np.asarray(values, np.float64))
    return Values(known, known, known, kind)


def solved(solution: Solution, has_strategy: bool = True) -> Values:
    """A solver's bounds, with their middle."""
    lower, upper = solution.lower, solution.upper
    return Values(lower, lower / 2 + upper / 2, upper, DOUBLE, solution.choice if has_strategy else None)


def _each(function: Callable[..., Array], kind: str, *operands: Values) -> Values:
    """A function that is exact and never falls as an operand grows."""
    lower, value, upper = (function(*parts) for parts in zip(*(operand[:3] for operand in operands)))
    return Values(lower, value, upper, kind)


def _common_type(*operands: Values) -> str:
    kinds = {operand.type for operand in operands}
    return kinds.pop() if len(kinds) == 1 else DOUBLE


def least(*operands: Values) -> Values:
    """`min`, which on truth values is `&`."""
    return _each(lambda *parts: functools.reduce(np.minimum, parts), _common_type(*operands), *operands)


def greatest(*operands: Values) -> Values:
    """`max`, which on truth values is `|`."""
    return _each(lambda *parts: functools.reduce(np.maximum, parts), _common_type(*operands), *operands)


def negated(truth: Values) -> Values:
    """`!truth`"""
    return Values(1 - truth.upper, 1 - truth.value, 1 - truth.lower, BOOL)


def minus(number: Values) -> Values:
    """`-number`"""
    return Values(0 - number.upper, 0 - number.value, 0 - number.lower, number.type)


def conditional(condition: Values, then: Values, otherwise: Values) -> Values:
    """`condition ? then : otherwise`"""

    def bound(one: Floats, other: Floats, either: Floats) -> Floats:
        return np.where(condition.lower > 0, one, np.where(condition.upper > 0, either, other))

    return Values(
        bound(then.lower, otherwise.lower, np.minimum(then.lower, otherwise.lower)),
        np.where(condition.value > 0, then.value, otherwise.value),
        bound(then.upper, otherwise.upper, np.maximum(then.upper, otherwise.upper)),
        _common_type(then, otherwise),
    )


def compared(relation: str, left: Values, right: Values) -> Values:
    """Any of the six comparisons."""
    if relation in (">", ">="):
        return compared(relation.replace(">", "<"), right, left)
    if relation in ("=", "!="):
        equal = least(compared("<=", left, right), compared("<=", right, left))
        return equal if relation == "=" else negated(equal)
    holds = operator.lt if relation == "<" else operator.le
    surely, possibly = holds(left.upper, right.lower), holds(left.lower, right.upper)
    tied = np.isclose(left.value, right.value, rtol=_TIE, atol=0)
    likely = surely | (possibly & np.where(tied, relation == "<=", holds(left.value, right.value)))
    return Values(surely.astype(np.float64), likely.astype(np.float64), possibly.astype(np.float64), BOOL)


def rounded(function: str, number: Values) -> Values:
    """`floor`, `ceil` or `round`, which takes a half upwards."""
    half = np.round(2 * number.value) / 2
    on_edge = (number.lower <= half) & (half <= number.upper) & np.isclose(number.value, half, rtol=_TIE, atol=0)
    whole: dict[str, Callable[[Floats], Floats]] = {
        "floor": np.floor,
        "ceil": np.ceil,
        "round": lambda x: np.floor(x) + (x - np.floor(x) >= 0.5),
    }
    return _each(whole[function], INT, number._replace(value=np.where(on_edge, half, number.value)))


def _is_short(numbers: Floats) -> Bools:
    """Whether single precision holds them."""
    short: Bools = numbers.astype(np.float32) == numbers
    return short


def _by_corners(function: Callable[..., Floats], kind: str, left: Values, right: Values, smooth: Any = True) -> Values:
    """A function that is monotone in each operand where `smooth`, so that its extremes lie at the box's corners."""
    lows, highs = [], []
    for first in (left.lower, left.upper):
        for second in (right.lower, right.upper):
            result = function(first, second)
            if function is np.add:
                is_exact = (result - first == second) & (result - second == first)
            else:
                is_exact = _is_short(first) & _is_short(second) & _is_short(result) & (result != 0)
                is_exact |= (first == 0) | (second == 0)
            is_exact |= np.isinf(first) | np.isinf(second) | np.isnan(result)
            low = high = result
            for _ in range(1 if function in (np.add, np.multiply, np.divide) else _ROUNDED_STEPS):
                low, high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
            lows.append(np.where(is_exact, result, low))
            highs.append(np.where(is_exact, result, high))
    lower, upper = functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)
    is_point = (left.lower == left.upper) & (right.lower == right.upper)
    unknown = ~is_point & ~(smooth & ~np.isnan(lower))
    value = function(left.value, right.value)
    return Values(np.where(unknown, -np.inf, lower), value, np.where(unknown, np.inf, upper), kind)


def _avoids(number: Values, point: float) -> Bools:
    apart: Bools = (number.lower > point) | (number.upper < point)
    return apart


def _logarithm(number: Floats, base: Floats) -> Floats:
    result: Floats = np.log(number) / np.log(base)
    return result


def calculated(name: str, left: Values, right: Values) -> Values:
    """`+`, `-`, `*`, `/`, `pow`, `mod` or `log`. As in PRISM, 1/0 is infinite."""
    kind = _common_type(left, right)
    if name in ("+", "-"):
        return _by_corners(np.add, kind, left, right if name == "+" else minus(right))
    if name == "*":
        return _by_corners(np.multiply, kind, left, right)
    if name == "/":
        return _by_corners(np.divide, DOUBLE, left, right, _avoids(right, 0) | (right.lower == right.upper))
    if name == "log":
        return _by_corners(_logarithm, DOUBLE, left, right, _avoids(right, 1))
    if name == "mod":
        is_point = (left.lower == left.upper) & (right.lower == right.upper)
        value = np.where(right.value > 0, np.mod(left.value, right.value), np.nan)
        return Values(np.where(is_point, value, 0), value, np.where(is_point, value, right.upper - 1), INT)
    smooth = (left.lower >= 0) | ((left.upper < 0) & (right.lower == right.upper))
    return _by_corners(np.power, kind if (right.lower >= 0).all() else DOUBLE, left, right, smooth)
