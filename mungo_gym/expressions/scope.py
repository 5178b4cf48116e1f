"""Type checking: resolves the names in an expression and turns it into a `Term`."""

import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mungo_gym.core.errors import ModelError, MungoError, OptionError, suggestion, warn
from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import register_machine as machine
from mungo_gym.expressions import syntax, terms
from mungo_gym.expressions.syntax import Expression
from mungo_gym.expressions.terms import BOOL, DOUBLE, INT, Term

# For each operator, the machine's operation on two ints and on other numbers.
_ARITHMETIC = {
    "+": (machine.ADD_INT, machine.ADD),
    "-": (machine.SUBTRACT_INT, machine.SUBTRACT),
    "*": (machine.MULTIPLY_INT, machine.MULTIPLY),
    "/": (machine.DIVIDE_INT, machine.DIVIDE),
    "^": (machine.POWER_INT, machine.POWER),
    "pow": (machine.POWER_INT, machine.POWER),
    "min": (machine.MIN, machine.MIN),
    "max": (machine.MAX, machine.MAX),
}
_ROUNDING = {"floor": machine.FLOOR, "ceil": machine.CEIL, "round": machine.ROUND}
_ARITY = {"min": 1, "max": 1, "pow": 2, "mod": 2, "log": 2, "floor": 1, "ceil": 1, "round": 1}
_A = {BOOL: "a Boolean", INT: "an int", DOUBLE: "a double"}


@dataclass
class Names:
    """Everything that a model's expressions can name."""

    source: Source
    integer_division: bool
    constants: dict[str, syntax.Constant] = field(default_factory=dict)
    formulas: dict[str, syntax.Definition] = field(default_factory=dict)
    variables: dict[str, Term] = field(default_factory=dict)
    values: dict[str, Term] = field(default_factory=dict)
    """The constants whose value is known so far."""
    open: list[str] = field(default_factory=list)
    """The definitions being resolved, outermost first; `open_set` holds the same."""
    open_set: set[str] = field(default_factory=set)
    warned: set[str] = field(default_factory=set)
    labels: set[str] = field(default_factory=set)
    """Only a property can use these, in quotes. They are here for the error when the quotes are missing."""

    def define(self, given: Mapping[str, object]) -> None:
        """Set constants from `-D` or `constants=`. A value may be given as text."""
        for name, value in given.items():
            if name not in self.constants:
                hint = suggestion(str(name), self.constants)
                raise OptionError(f"{self.source.name} has no constant '{name}'{hint}")
            wanted = self.constants[name].type
            number = _given_value(value, wanted)
            if number is None:
                raise OptionError(f"the constant '{name}' of {self.source.name} is {_A[wanted]}, not {value!r}")
            self.values[name] = terms.constant(number, wanted)

    def lack_of_value(self, needed: str) -> str:
        """The complaint about an open constant. It names all the others too, so that one more run is enough."""
        lacking = [name for name, each in self.constants.items() if each.value is None and name not in self.values]
        flag, keys = ",".join(f"{name}=VALUE" for name in lacking), ", ".join(f"'{name}': ..." for name in lacking)
        others = " or ".join(f"'{name}'" for name in lacking if name != needed)
        rest = f", nor has {others}; give them" if others else "; give it"
        return f"the constant '{needed}' has no value{rest} with -D {flag} or constants={{{keys}}}"


def _given_value(value: object, wanted: str) -> float | None:
    if isinstance(value, str):
        text = value.strip().lower()
        numerator, slash, denominator = text.partition("/")
        try:
            if text in ("true", "false"):
                value = text == "true"
            elif wanted == INT:
                value = int(text)
            else:
                value = float(numerator) / float(denominator) if slash else float(text)
        except (ValueError, ZeroDivisionError):
            return None
    if isinstance(value, bool | np.bool_):
        return float(value) if wanted == BOOL else None
    if wanted == INT and isinstance(value, numbers.Integral):
        return float(value) if machine.INT_MIN <= int(value) <= machine.INT_MAX else None
    if wanted == DOUBLE and isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    return None


class Scope:
    """Checks the expressions of one text under one module's renaming.

    A `source` is a text about the model, such as a property. There a division by zero is infinite, as in PRISM, also
    within the model's formulas. In the model itself it is an error.
    """

    def __init__(self, names: Names, renaming: Mapping[str, str] | None = None, source: Source | None = None) -> None:
        self.names = names
        self.renaming = renaming or {}
        self.source = source or names.source
        self._formulas: dict[str, Term] = {}
        self._plain: Scope = Scope(names) if renaming or source else self
        self._may_divide_by_zero: bool = source is not None
        self._plain._may_divide_by_zero = self._may_divide_by_zero

    def error(self, position: int, cause: str) -> MungoError:
        """A fault of meaning at a place in this scope's text."""
        return self.source.error(position, cause, ModelError)

    def renamed(self, name: str) -> str:
        """What the module calls `name`."""
        return self.renaming.get(name, name)

    def check(self, expression: Expression, wanted: str | None, role: str) -> Term:
        """The expression's term, which must have the wanted type to serve as `role`."""
        term = unwind(self._term(expression))
        return term if wanted is None else self._as(term, wanted, expression.position, role)

    def value(self, expression: Expression, wanted: str, role: str) -> float:
        """The value of an expression that must be constant."""
        return self._known(self.check(expression, wanted, role), expression.position, role).value

    def lookup(self, name: syntax.Name) -> Term:
        """The term of a constant, formula or variable."""
        return unwind(self._name(Expression("name", name.position, value=name.text)))

    def _as(self, term: Term, wanted: str, position: int, role: str) -> Term:
        if term.type == wanted or (term.type, wanted) == (INT, DOUBLE):
            return term
        if wanted == INT and term.truncated:
            self._warn(position, f"'/' is real division in PRISM, but {role} must be an int: truncating")
            return term.truncated
        kind = "a number" if wanted == DOUBLE else _A[wanted]
        raise self.error(position, f"{role} must be {kind}, but this is {_A[term.type]}")

    def _known(self, term: Term, position: int, role: str) -> Term:
        """A constant term, or the reason why `term` is none."""
        part = term
        while unknown := [operand for operand in part.operands if not operand.is_constant]:
            part = unknown[0]
        if part.is_constant:
            return term
        if part.kind == "arithmetic" and part.place:
            _, fault = terms.calculated(int(part.value), *(operand.value for operand in part.operands))
            raise part.place[0].error(part.place[1], machine.FAULTS[fault], ModelError)
        raise self.error(position, f"{role} must be constant, but this depends on a variable")

    def _warn(self, position: int, cause: str) -> None:
        key = f"{self.source.name}:{position}"
        if key not in self.names.warned and len(self.names.warned) < 20:
            self.names.warned.add(key)
            warn(self.source.point(position, cause))

    def _term(self, expression: Expression) -> Recursion[Term]:
        if expression.operator == "literal":
            return self._literal(expression)
        if expression.operator == "name":
            return (yield from self._name(expression))
        if expression.operator == "label":
            raise self.error(expression.position, "a label in quotes cannot be used here; use a formula")
        operands = []
        for operand in expression.operands:
            if expression.operator == "neg" and operand.value == -machine.INT_MIN and type(operand.value) is int:
                return terms.constant(machine.INT_MIN, INT)
            operands.append((yield self._term(operand)))
        return self.apply(expression, operands)

    def _literal(self, expression: Expression) -> Term:
        value = expression.value
        kind = BOOL if isinstance(value, bool) else INT if isinstance(value, int) else DOUBLE
        if kind == INT and value > machine.INT_MAX:
            raise self.error(expression.position, machine.FAULTS[machine.OVERFLOW])
        return terms.constant(value, kind)

    def _name(self, expression: Expression) -> Recursion[Term]:
        names = self.names
        # Formulas are expanded before renaming, so their bodies are renamed and their names are not.
        name = expression.value if expression.value in names.formulas else self.renamed(expression.value)
        if known := names.variables.get(name) or names.values.get(name) or self._formulas.get(name):
            return known
        if name not in names.formulas and name not in names.constants:
            hint = suggestion(name, [*names.variables, *names.constants, *names.formulas])
            hint = f'; a property writes that label in quotes, as "{name}"' if name in names.labels else hint
            raise self.error(expression.position, f"unknown name '{name}'{hint}")
        if name in names.open_set:
            cycle = " -> ".join([*names.open[names.open.index(name) :], name])
            raise self.error(expression.position, f"cyclic definition: {cycle}")
        names.open.append(name)
        names.open_set.add(name)
        if name in names.formulas:
            scope = self if self.source is names.source else self._plain
            term = self._formulas[name] = terms.shared((yield scope._term(names.formulas[name].value)))
        else:
            term = names.values[name] = yield self._plain._constant(names.constants[name])
        names.open_set.remove(names.open.pop())
        return term

    def _constant(self, declared: syntax.Constant) -> Recursion[Term]:
        name = declared.name.text
        if declared.value is None:
            raise self.error(declared.name.position, self.names.lack_of_value(name))
        role, position = f"the value of '{name}'", declared.value.position
        term = self._as((yield self._term(declared.value)), declared.type, position, role)
        return terms.constant(self._known(term, position, role).value, declared.type)

    def apply(self, expression: Expression, operands: list[Term]) -> Term:
        """The term of the expression's operator on these operands, whose types must fit it."""
        operator = self._function(expression) if expression.operator == "call" else expression.operator
        place = (self.source, expression.position)

        def all_as(wanted: str, skip: int = 0) -> list[Term]:
            pairs = zip(operands[skip:], expression.operands[skip:])
            return [self._as(term, wanted, part.position, f"an operand of '{operator}'") for term, part in pairs]

        if operator == "?:":
            condition = self._as(operands[0], BOOL, expression.operands[0].position, "the condition")
            return _conditional(condition, *all_as(BOOL if operands[1].type == BOOL else DOUBLE, skip=1))
        if operator == "!":
            return terms.negation(*all_as(BOOL))
        if operator in ("&", "|", "=>"):
            left, right = all_as(BOOL)
            left = terms.negation(left) if operator == "=>" else left
            return terms.connective("and" if operator == "&" else "or", left, right)
        if operator == "<=>" or (operator in ("=", "!=", "^") and operands[0].type == BOOL):
            return terms.comparison("=" if operator in ("=", "<=>") else "!=", *all_as(BOOL))
        if operator == "mod":
            left, right = all_as(INT)
            return terms.arithmetic(machine.MOD, INT, left, right, place)
        numeric = all_as(DOUBLE)
        if operator in _ROUNDING:
            return terms.arithmetic(_ROUNDING[operator], INT, numeric[0], terms.FALSE, place)
        if operator == "log":
            return terms.arithmetic(machine.LOG, DOUBLE, numeric[0], numeric[1], place)
        if operator == "neg":
            return _arithmetic("-", place, terms.constant(0, INT), numeric[0])
        if operator == "/" and self._may_divide_by_zero:
            return _quotient_or_infinity(place, *numeric)
        if operator in _ARITHMETIC:
            return functools.reduce(functools.partial(_arithmetic, operator, place), numeric)
        if operator in ("=", "!=", "<", "<=", ">", ">="):
            return self._comparison(expression, *numeric)
        raise self.error(expression.position, f"the temporal operator '{operator}' cannot be used here")

    def _function(self, call: Expression) -> str:
        name: str = call.value
        if name not in _ARITY:
            raise self.error(call.position, f"unknown function '{name}'{suggestion(name, _ARITY)}")
        count, more = len(call.operands), name in ("min", "max")
        if count < _ARITY[name] or (count > _ARITY[name] and not more):
            wanted = f"{_ARITY[name]}{' or more' if more else ''}"
            raise self.error(call.position, f"'{name}' takes {wanted} argument(s), not {count}")
        return name

    def _comparison(self, expression: Expression, left: Term, right: Term) -> Term:
        if left.as_int and right.as_int:
            if self.names.integer_division:
                return terms.comparison(expression.operator, left.as_int, right.as_int)
            for whole, other in ((left, right), (right, left)):
                if expression.operator in ("=", "!=") and whole.type == INT and other.is_constant and other.value % 1:
                    self._warn(
                        expression.position,
                        f"'/' is real division, so an int is compared with {other.value:g} and equality can "
                        "never hold; --integer-division (integer_division=True) truncates as Mungojerrie does",
                    )
        return terms.comparison(expression.operator, left, right)


def _arithmetic(operator: str, place: tuple[Source, int], left: Term, right: Term) -> Term:
    on_ints, on_doubles = _ARITHMETIC[operator]
    whole = terms.arithmetic(on_ints, INT, left.as_int, right.as_int, place) if left.as_int and right.as_int else None
    if whole and operator != "/" and left.type == right.type == INT:
        return whole
    term = terms.arithmetic(on_doubles, DOUBLE, left, right, place)
    term.truncated = whole
    return term


def _quotient_or_infinity(place: tuple[Source, int], left: Term, right: Term) -> Term:
    """Over 0, the quotient is the dividend times infinity: that keeps its sign, and makes 0/0 no number."""
    left, right = terms.shared(left), terms.shared(right)
    quotient = _arithmetic("/", place, left, right)
    infinity = terms.arithmetic(machine.MULTIPLY, DOUBLE, left, terms.constant(math.inf, DOUBLE), place)
    term = terms.conditional(terms.comparison("=", right, terms.constant(0, INT)), infinity, quotient, DOUBLE)
    term.truncated = quotient.truncated
    return term


def _conditional(condition: Term, then: Term, otherwise: Term) -> Term:
    term = terms.conditional(condition, then, otherwise, then.type if then.type == otherwise.type else DOUBLE)
    if term.type == DOUBLE and then.as_int and otherwise.as_int:
        term.truncated = terms.conditional(condition, then.as_int, otherwise.as_int, INT)
    return term
