"""Narrows the ranges of variables to what a condition allows, by interval arithmetic on many boxes at once.

A pass upwards bounds each term from its operands. A pass downwards bounds the operands from what their term must be.
A truth value is a range within [0, 1]. Rounding is monotone, so bounds computed in doubles hold for the machine too.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.expressions import register_machine as machine
from mungo_gym.expressions.terms import DOUBLE, Term, calculated


class Ranges(NamedTuple):
    """Closed intervals: `[box]` for a term, `[box, variable]` for the variables."""

    low: Floats
    high: Floats

    def among(self, which: Any) -> "Ranges":
        """Some of the boxes."""
        return Ranges(self.low[which], self.high[which])


class Narrower:
    """A condition, ready to narrow boxes."""

    def __init__(self, condition: Term) -> None:
        self.terms = _operands_first(condition)

    def narrowed(self, boxes: Ranges) -> tuple[Ranges, Bools]:
        """The boxes that may hold a solution, narrowed; and [box]: whether it seems to hold nothing else."""
        # A pass carries a bound across one constraint. Where bounds only creep, halving the box is faster.
        with np.errstate(all="ignore"):
            for _ in range(boxes.low.shape[1] + 1):
                ranges = self._upwards(boxes)
                truth = ranges[self.terms[-1]]
                narrower = self._downwards(boxes, ranges)
                kept = (truth.high > 0) & (narrower.low <= narrower.high).all(axis=1)
                before, boxes = boxes.among(kept), narrower.among(kept)
                if np.array_equal(before, boxes):
                    break
        return boxes, truth.low[kept] > 0

    def _upwards(self, boxes: Ranges) -> dict[Term, Ranges]:
        ranges: dict[Term, Ranges] = {}
        for term in self.terms:
            if term.kind == "constant":
                ranges[term] = Ranges(*np.full((2, len(boxes.low)), term.value))
            elif term.kind == "variable":
                ranges[term] = boxes.among((slice(None), int(term.value)))
            else:
                low, high = _bounds(term, *(ranges[operand] for operand in term.operands))
                ranges[term] = Ranges(np.fmax(low, -np.inf), np.fmin(high, np.inf))  # a NaN bounds nothing
        return ranges

    def _downwards(self, boxes: Ranges, ranges: dict[Term, Ranges]) -> Ranges:
        low, high = boxes.low.copy(), boxes.high.copy()
        needed = ranges | {self.terms[-1]: Ranges(*np.ones((2, len(low))))}
        for term in reversed(self.terms):
            if term.kind == "variable":
                variable = int(term.value)
                low[:, variable] = np.maximum(low[:, variable], np.ceil(needed[term].low))
                high[:, variable] = np.minimum(high[:, variable], np.floor(needed[term].high))
            for operand, where, least, most in _demands(term, needed[term], [ranges[each] for each in term.operands]):
                so_far = needed[operand]
                needed[operand] = Ranges(
                    np.where(where, np.fmax(so_far.low, least), so_far.low),
                    np.where(where, np.fmin(so_far.high, most), so_far.high),
                )
        return Ranges(low, high)


def _operands_first(root: Term) -> list[Term]:
    """Each term once, after its operands. Terms may nest deeper than Python recurses."""
    order: dict[Term, None] = {}
    stack = [root]
    while stack:
        missing = [operand for operand in stack[-1].operands if operand not in order]
        if missing:
            stack.extend(missing)
        else:
            order[stack.pop()] = None
    return list(order)


def _bounds(term: Term, *operands: Ranges) -> tuple[Any, Any]:
    """The least and the greatest value of a term."""
    if term.kind == "formula":
        return operands[0]
    if term.kind == "not":
        return 1 - operands[0].high, 1 - operands[0].low
    if term.kind == "if":
        condition, then, otherwise = operands
        may_hold, may_fail = condition.high > 0, condition.low < 1
        return (
            np.minimum(np.where(may_hold, then.low, np.inf), np.where(may_fail, otherwise.low, np.inf)),
            np.maximum(np.where(may_hold, then.high, -np.inf), np.where(may_fail, otherwise.high, -np.inf)),
        )
    left, right = operands
    if term.kind == "less":
        return left.high < right.low, left.low < right.high
    if term.kind == "equal":
        return (left.low == right.high) & (left.high == right.low), (left.low <= right.high) & (right.low <= left.high)
    operation = {"and": machine.MIN, "or": machine.MAX}.get(term.kind, int(term.value))
    return _arithmetic_bounds(operation, left, right)


def _arithmetic_bounds(operation: int, left: Ranges, right: Ranges) -> tuple[Any, Any]:
    if operation in (machine.ADD, machine.ADD_INT):
        return left.low + right.low, left.high + right.high
    if operation in (machine.SUBTRACT, machine.SUBTRACT_INT):
        return left.low - right.high, left.high - right.low
    if operation in (machine.MIN, machine.MAX):
        pick = np.minimum if operation == machine.MIN else np.maximum
        return pick(left.low, right.low), pick(left.high, right.high)
    if operation in (machine.FLOOR, machine.CEIL):
        rounded = np.floor if operation == machine.FLOOR else np.ceil
        return rounded(left.low), rounded(left.high)
    if operation in (machine.MULTIPLY, machine.MULTIPLY_INT):
        corners = [one * other for one in left for other in right]
        return np.min(corners, axis=0), np.max(corners, axis=0)
    if operation == machine.DIVIDE:
        spans_zero = (right.low <= 0) & (right.high >= 0)
        corners = [np.where(spans_zero, np.nan, one / other) for one in left for other in right]
        return np.min(corners, axis=0), np.max(corners, axis=0)
    # Any other operation is known only once its operands are.
    value = np.full(len(left.low), np.nan)
    for box in np.flatnonzero((left.low == left.high) & (right.low == right.high)):
        result, fault = calculated(operation, left.low[box], right.low[box])
        value[box] = result if fault == machine.FINE else np.nan
    return value, value


def _demands(term: Term, needed: Ranges, ranges: list[Ranges]) -> Iterator[tuple[Term, Any, Any, Any]]:
    """What follows from a term's `needed` range: (operand, in which boxes, its least value, its greatest)."""
    operands, holds, fails = term.operands, needed.low > 0, needed.high < 1
    if term.kind == "formula":
        yield operands[0], True, *needed
    elif term.kind == "not":
        yield operands[0], True, 1 - needed.high, 1 - needed.low
    elif term.kind == "if":
        yield operands[1], ranges[0].low > 0, *needed
        yield operands[2], ranges[0].high < 1, *needed
    elif term.kind == "less":
        gap = int(DOUBLE not in (operands[0].type, operands[1].type))
        yield operands[0], holds, -np.inf, ranges[1].high - gap
        yield operands[1], holds, ranges[0].low + gap, np.inf
        yield operands[0], fails, ranges[1].low, np.inf
        yield operands[1], fails, -np.inf, ranges[0].high
    elif term.kind == "arithmetic" and term.value == machine.SUBTRACT_INT:
        yield operands[0], True, needed.low + ranges[1].low, needed.high + ranges[1].high
        yield operands[1], True, ranges[0].low - needed.high, ranges[0].high - needed.low
    elif operands:
        for operand, own, other in zip(operands, ranges, reversed(ranges)):
            if term.kind == "and":
                yield operand, holds, 1, 1
                yield operand, fails & (other.low > 0), 0, 0
            elif term.kind == "or":
                yield operand, fails, 0, 0
                yield operand, holds & (other.high < 1), 1, 1
            elif term.kind == "equal":
                yield operand, holds, *other
                excluded = fails & (other.low == other.high) & (operand.type != DOUBLE)
                yield operand, excluded, own.low + (own.low == other.low), own.high - (own.high == other.low)
            elif term.value == machine.ADD_INT:
                yield operand, True, needed.low - other.high, needed.high - other.low
