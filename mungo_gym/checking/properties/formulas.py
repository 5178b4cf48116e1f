"""The value of a state formula in each state, from its leaves upwards, and filters: one value from those of many."""

import math

import numpy as np

from mungo_gym.checking.properties import intervals
from mungo_gym.checking.properties.intervals import Values, exact
from mungo_gym.checking.properties.operators import Operators
from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import terms
from mungo_gym.expressions.evaluator import Evaluator
from mungo_gym.expressions.scope import Scope
from mungo_gym.expressions.syntax import TEMPORAL, Expression
from mungo_gym.expressions.terms import BOOL, DOUBLE, INT
from mungo_gym.model.model import Model
from mungo_gym.solving.reachability import Request

_SPECIAL = ("label", "query", "filter")
_RELATIONS = ("=", "!=", "<", "<=", ">", ">=")
OF_TRUTHS = ("count", "forall", "exists")
OF_NUMBERS = ("min", "max", "sum", "avg", "range")
OF_NO_STATE = (*OF_TRUTHS, "sum")
"""Those that have a value when the set is empty."""


class Formulas:
    """Evaluates the formulas of one text on an explored model."""

    def __init__(self, model: Model, source: Source, request: Request) -> None:
        self.model, self.scope = model, Scope(model.names, source=source)
        self._everywhere = np.ones(model.states, np.bool_)
        self.operators = Operators(model, self.scope, request, self.truth)
        self._is_plain: dict[Expression, bool] = {}

    def values(self, formula: Expression, asked: Bools) -> Values:
        """[state]: its value. Only those of the asked states mean anything."""
        unwind(self._mark(formula))
        return unwind(self._values(formula, asked)).spread(self.model.states)

    def truth(self, formula: Expression) -> Values:
        """[state]: whether a formula holds, which must be Boolean."""
        return self._typed(self.values(formula, self._everywhere), True, formula, "a condition on states")

    def _typed(self, values: Values, is_boolean: bool, formula: Expression, role: str) -> Values:
        if (values.type == BOOL) != is_boolean:
            wanted, found = ("a Boolean", "a number") if is_boolean else ("a number", "a Boolean")
            raise self.scope.error(formula.position, f"{role} must be {wanted}, but this is {found}")
        return values

    def _mark(self, formula: Expression) -> Recursion[None]:
        """A plain formula has neither a label nor a query in it, so the model's own evaluator can take it."""
        if formula.operator in TEMPORAL:
            cause = f"the temporal operator '{formula.operator}' cannot be used here"
            raise self.scope.error(formula.position, f"{cause}; only !, &, |, => and <=> combine paths")
        if formula.operator == "multi":
            raise self.scope.error(formula.position, "multi inside another property is not supported")
        if formula not in self._is_plain:
            for operand in formula.operands:
                yield self._mark(operand)
            plain = all(self._is_plain[operand] for operand in formula.operands)
            self._is_plain[formula] = plain and formula.operator not in _SPECIAL

    def _values(self, formula: Expression, asked: Bools) -> Recursion[Values]:
        # The evaluator refuses 0/0, which as a result is NaN.
        if self._is_plain[formula] and formula.operator != "/":
            return self._plain(formula, asked)
        if formula.operator == "label":
            return exact(self.model.truths([self.model.require_label(formula, self.scope)])[0], BOOL)
        if formula.operator == "query":
            return self.operators.values(formula, asked)
        if formula.operator == "filter":
            return self._filter(formula)
        operands: list[Values] = []
        for operand in formula.operands:
            needed = _needed(formula.operator, operands)
            operands.append((yield self._values(operand, asked if needed is None else asked & needed)))
        self._check_types(formula, operands)
        found = _applied(formula.value if formula.operator == "call" else formula.operator, operands)
        return exact(found.value, found.type) if self._is_plain[formula] else found

    def _check_types(self, formula: Expression, operands: list[Values]) -> None:
        """Let the model's type checker see the operator, with a stand-in of the right type for each operand."""
        stand_ins = [terms.Term("variable", operand.type) for operand in operands]
        self.scope.apply(formula, stand_ins)

    def _plain(self, formula: Expression, asked: Bools) -> Values:
        term = self.scope.check(formula, None, "a property")
        if term.is_constant:
            return exact(term.value, term.type)
        keys, values = self.model.explored.keys[: self.model.states], np.zeros(self.model.states)
        values[asked] = Evaluator(self.model.declarations, [term]).values(keys if asked.all() else keys[asked])[0]
        return exact(values, term.type)

    def _filter(self, formula: Expression) -> Values:
        operation, argument, condition = formula.value
        member = self.truth(condition)
        states = np.flatnonzero(member.upper)
        if not len(states) and operation not in OF_NO_STATE:
            raise self.scope.error(condition.position, "no state satisfies the filter")
        if operation == "state" and (count := np.count_nonzero(member.value)) != 1:
            raise self.scope.error(condition.position, f"this filter needs one state, but {count:,} satisfy it")
        if operation == "first":
            states = states[np.lexsort(self.model.valuations(states).T[::-1])]
        values = self.values(argument, member.upper > 0)
        if operation in OF_TRUTHS + OF_NUMBERS:
            self._typed(values, operation in OF_TRUTHS, argument, f"what the filter '{operation}' takes")
        return filtered(operation, values.at(states), member.at(states))._replace(choice=values.choice)


def _needed(operator: str, earlier: list[Values]) -> Bools | None:
    """[state]: whether the next operand can matter, given the earlier ones. None is everywhere."""
    if not earlier or operator not in ("&", "|", "=>", "?:"):
        return None
    return earlier[0].lower == 0 if operator == "|" or len(earlier) == 2 else earlier[0].upper > 0


def _applied(name: str, operands: list[Values]) -> Values:
    """An operator or function, on operands whose types fit it."""
    first, last = operands[0], operands[-1]
    if name in ("&", "min"):
        return intervals.least(*operands)
    if name in ("|", "max"):
        return intervals.greatest(*operands)
    if name == "!":
        return intervals.negated(first)
    if name == "=>":
        return intervals.greatest(intervals.negated(first), last)
    if name == "<=>" or (name == "^" and first.type == BOOL):
        return intervals.compared("=" if name == "<=>" else "!=", first, last)
    if name in _RELATIONS:
        return intervals.compared(name, first, last)
    if name == "?:":
        return intervals.conditional(*operands)
    if name == "neg":
        return intervals.minus(first)
    if name in ("floor", "ceil", "round"):
        return intervals.rounded(name, first)
    return intervals.calculated("pow" if name == "^" else name, first, last)


def filtered(operation: str, values: Values, member: Values) -> Values:
    """One value from those of many states. Whether a state belongs to the set may itself be undecided.

    Both have an entry for each state that may be a member. For `first` they are in the order of the states.
    """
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
