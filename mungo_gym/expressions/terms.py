"""Typed expressions with their names resolved and their constant parts folded."""

from dataclasses import dataclass

import numpy as np

from mungo_gym.core.text import Source
from mungo_gym.expressions import register_machine as machine

BOOL, INT, DOUBLE = "bool", "int", "double"
PYTHON_TYPES = {BOOL: bool, INT: int, DOUBLE: float}


@dataclass(slots=True, eq=False, repr=False)
class Term:
    """A node of a typed expression.

    `kind` is `constant`, `variable`, `formula` (shared, and evaluated once in a state), `arithmetic`,
    `equal`, `less`, `not`, `and`, `or` or `if`.
    """

    kind: str
    type: str
    operands: tuple["Term", ...] = ()
    value: float = 0
    """A constant's value, a variable's index, or the machine's arithmetic operation."""
    place: tuple[Source, int] | None = None
    truncated: "Term | None" = None
    """For a quotient of integers and what is built on one: the same with `/` truncating."""
    cause: str = ""
    """For the operation FAIL: what is wrong."""

    @property
    def is_constant(self) -> bool:
        """Whether the value is known without a state."""
        return self.kind == "constant"

    @property
    def as_int(self) -> "Term | None":
        """The term as Mungojerrie reads it where an integer is wanted, if it can."""
        return self if self.type == INT else self.truncated


def constant(value: float, type: str) -> Term:
    """A known value."""
    return Term("constant", type, value=float(value))


TRUE, FALSE = constant(1, BOOL), constant(0, BOOL)


def calculated(operation: int, left: float, right: float) -> tuple[float, int]:
    """What the machine would compute, and its fault."""
    with np.errstate(all="ignore"):
        return machine.calculate(operation, np.float64(left), np.float64(right))


def arithmetic(operation: int, type: str, left: Term, right: Term, place: tuple[Source, int]) -> Term:
    """An operation of the machine. One that faults is left unfolded: it may never be reached."""
    if left.is_constant and right.is_constant:
        value, fault = calculated(operation, left.value, right.value)
        if fault == machine.FINE:
            return constant(value, type)
    return Term("arithmetic", type, (left, right), operation, place)


def negation(term: Term) -> Term:
    """`!term`"""
    if term.is_constant:
        return FALSE if term.value else TRUE
    return term.operands[0] if term.kind == "not" else Term("not", BOOL, (term,))


def comparison(relation: str, left: Term, right: Term) -> Term:
    """Any of the six comparisons, through `equal` and `less`: the machine never holds a NaN."""
    if relation in (">", "<="):
        left, right = right, left
    kind = "equal" if relation in ("=", "!=") else "less"
    if left.is_constant and right.is_constant:
        term = constant(left.value == right.value if kind == "equal" else left.value < right.value, BOOL)
    else:
        term = Term(kind, BOOL, (left, right))
    return negation(term) if relation in ("!=", "<=", ">=") else term


def connective(kind: str, left: Term, right: Term) -> Term:
    """`and` or `or`, which evaluate their right side only when they must."""
    neutral = kind == "and"
    if left.is_constant:
        return right if bool(left.value) == neutral else left
    if right.is_constant and bool(right.value) == neutral:
        return left
    return Term(kind, BOOL, (left, right))


def conditional(condition: Term, then: Term, otherwise: Term, type: str) -> Term:
    """`condition ? then : otherwise`"""
    if condition.is_constant:
        taken = then if condition.value else otherwise
        if taken.is_constant:
            return constant(taken.value, type)
        if taken.type == type:
            return Term(taken.kind, type, taken.operands, taken.value, taken.place)
    return Term("if", type, (condition, then, otherwise))


def unless(condition: Term, term: Term, cause: str, place: tuple[Source, int]) -> Term:
    """The term, but an error in each state in which the condition holds."""
    failure = Term("arithmetic", term.type, (FALSE, FALSE), machine.FAIL, place, cause=cause)
    return Term("if", term.type, (condition, failure, term))


def shared(term: Term) -> Term:
    """A formula's body, marked so that its code is written and run once however often it is used."""
    simple = all(not operand.operands for operand in term.operands)
    if simple or term.kind == "formula":
        return term
    return Term("formula", term.type, (term,), truncated=term.truncated and shared(term.truncated))


def conjuncts(term: Term) -> list[Term]:
    """The terms whose conjunction `term` is, in the order of evaluation."""
    found, stack, opened = [], [term], set()
    while stack:
        top = stack.pop()
        if top.kind == "and" or (top.kind == "formula" and top.operands[0].kind == "and"):
            if top not in opened:
                opened.add(top)
                stack.extend(reversed(top.operands))
        else:
            found.append(top)
    return found


def simple_test(term: Term) -> tuple[int, float, float, bool] | None:
    """For a test of one variable against a constant: (variable, low, high, inside).

    It holds when `low <= variable <= high` is `inside`.
    """
    inside = term.kind != "not"
    term = term if inside else term.operands[0]
    if term.kind == "variable":
        return int(term.value), 1, 1, inside
    if term.kind not in ("equal", "less"):
        return None
    left, right = term.operands
    variable, bound = (left, right) if right.is_constant else (right, left)
    if variable.kind != "variable" or not bound.is_constant:
        return None
    low, high = np.ceil(bound.value), np.floor(bound.value)
    if term.kind == "less":
        low, high = (-np.inf, low - 1) if variable is left else (high + 1, np.inf)
    return int(variable.value), low, high, inside
