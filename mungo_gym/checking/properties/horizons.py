"""How far a model must be explored for a property's value in the initial states.

A state may be made to stay put if that changes the truth of the path formula on no run through it: the goal of an `F`,
for one. No strategy of any player then gains or loses. Step bounds also limit the depth.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import terms
from mungo_gym.expressions.scope import Scope
from mungo_gym.expressions.syntax import TEMPORAL, Expression
from mungo_gym.expressions.terms import BOOL, FALSE, INT, TRUE, Term
from mungo_gym.model.model import Model
from mungo_gym.prism.truncated import Horizon
from mungo_gym.product.query import step_bounds

_CONNECTIVES = ("!", "&", "|", "=>", "<=>")
_AT_START = Horizon(TRUE, 0)


class _NeedsAll(Exception):
    """A part of the formula depends on states that may lie behind any horizon."""


def horizon_of(model: Model, source: Source, formula: Expression) -> Horizon:
    """The horizon of a property that uses only the model's names."""
    try:
        return Horizon() if model.type == "bdp" else unwind(_Reader(model, source).at_start(formula))
    except _NeedsAll:
        return Horizon()


def furthest(horizons: Iterable[Horizon]) -> Horizon:
    """A horizon that serves wherever one of these does."""
    every = list(horizons)
    return Horizon(_all(*(each.stop for each in every)), _deepest(*(each.depth for each in every)))


def _deepest(*depths: int | None) -> int | None:
    return None if None in depths else max((depth or 0 for depth in depths), default=0)


def _joined(kind: str, parts: tuple[Term, ...], neutral: Term) -> Term:
    deciding = [part for part in parts if part.is_constant and part.value != neutral.value]
    return terms.shared(reduce(lambda left, right: terms.connective(kind, left, right), deciding or parts, neutral))


def _all(*parts: Term) -> Term:
    return _joined("and", parts, TRUE)


def _any(*parts: Term) -> Term:
    return _joined("or", parts, FALSE)


class _Known(NamedTuple):
    """What one state tells about a path formula, whatever follows it. Each condition is sufficient, not necessary."""

    holds: Term
    """The formula holds from this state on."""
    fails: Term
    settled: Term
    """Its truth here and at every earlier step does not depend on what follows."""
    won: Term = FALSE
    """It holds here and at every earlier step."""
    lost: Term = FALSE
    depth: int | None = 0
    """How many steps ahead it looks."""

    def negated(self) -> "_Known":
        return self._replace(holds=self.fails, fails=self.holds, won=self.lost, lost=self.won)


def _atom(term: Term) -> _Known:
    term = terms.shared(term)
    return _Known(term, terms.negation(term), TRUE)


def _both(left: _Known, right: _Known) -> _Known:
    lost = _any(left.lost, right.lost)
    settled = _any(lost, _all(left.settled, right.settled))
    holds, fails = _all(left.holds, right.holds), _any(left.fails, right.fails)
    return _Known(holds, fails, settled, _all(left.won, right.won), lost, _deepest(left.depth, right.depth))


def _either(left: _Known, right: _Known) -> _Known:
    return _both(left.negated(), right.negated()).negated()


def _until(hold: _Known, goal: _Known, first: int, last: int | None) -> _Known:
    """`hold U[first, last] goal`. Before step `first` the goal does not count, so a run must go on through it."""
    holds = FALSE if first else goal.holds
    fails = hold.fails if first else _all(hold.fails, goal.fails)
    is_eventually = hold.holds.is_constant and hold.holds.value and last is None
    won = holds if is_eventually else FALSE
    settled = _any(won, _all(hold.settled, goal.settled, _any(holds, hold.fails)))
    inner = _deepest(hold.depth, goal.depth)
    return _Known(holds, fails, settled, won, FALSE, None if last is None or inner is None else last + inner)


class _Reader:
    def __init__(self, model: Model, source: Source) -> None:
        self.model, self.scope = model, Scope(model.names, source=source)
        self._horizons: dict[Expression, Horizon] = {}
        self._parts: dict[Expression, Term | _Known | None] = {}

    def at_start(self, formula: Expression) -> Recursion[Horizon]:
        """The horizon of a state formula that is asked about in the initial states alone."""
        if formula not in self._horizons:
            operands, found = formula.operands, []
            if formula.operator == "query":
                found.append(self._operator(formula))
            elif formula.operator == "multi":
                raise _NeedsAll  # its strategy is for envs with any objective
            elif formula.operator == "filter":
                if (formula.value.states.operator, formula.value.states.value) != ("label", "init"):
                    raise _NeedsAll
                operands = (formula.value.argument,)
            elif (formula.operator, formula.value) == ("label", "deadlock"):
                found.append(Horizon(FALSE, 1))
            for operand in operands:
                found.append((yield self.at_start(operand)))
            self._horizons[formula] = furthest(found) if found else _AT_START
        return self._horizons[formula]

    def _operator(self, query: Expression) -> Horizon:
        kind, form, argument = query.value.kind, query.value.form, query.value.argument
        if kind == "P":
            known = self._known(argument, unwind(self._part(argument)))
            return Horizon(known.settled, known.depth)
        if form == "F":
            return Horizon(self._known(argument, unwind(self._part(argument))).holds)
        if form in ("C<=", "I="):
            return Horizon(FALSE, max(int(self.scope.value(argument, INT, "a number of steps")), 0))
        raise _NeedsAll

    def _known(self, formula: Expression, part: Term | _Known | None) -> _Known:
        return part if isinstance(part, _Known) else _atom(self._term(formula, part))

    def _term(self, formula: Expression, part: Term | None) -> Term:
        return part or self.scope.check(formula, BOOL, "a condition on states")

    def _part(self, formula: Expression) -> Recursion[Term | _Known | None]:
        """What is known of a path formula, the term of a condition with labels, or None for a plain expression."""
        if formula not in self._parts:
            parts = []
            for operand in formula.operands:
                parts.append((yield self._part(operand)))
            self._parts[formula] = self._combined(formula, parts)
        return self._parts[formula]

    def _combined(self, formula: Expression, parts: list[Term | _Known | None]) -> Term | _Known | None:
        operator, pairs = formula.operator, list(zip(formula.operands, parts))
        if operator in ("query", "filter", "multi"):
            raise _NeedsAll
        if operator == "label":
            if self.model.require_label(formula, self.scope) not in self.model.label_terms:
                raise _NeedsAll
            return terms.shared(self.model.label_terms[formula.value])
        if operator not in TEMPORAL and all(part is None for part in parts):
            return None
        if operator not in (*TEMPORAL, *_CONNECTIVES):
            raise _NeedsAll
        conditions = [(operand, part) for operand, part in pairs if not isinstance(part, _Known)]
        if operator in _CONNECTIVES and len(conditions) == len(pairs):
            return terms.shared(self.scope.apply(formula, [self._term(*each) for each in conditions]))
        known = [self._known(*pair) for pair in pairs]
        steps = step_bounds(self.scope, formula) if operator in TEMPORAL else (0, None)
        return _applied(operator, known[0], known[-1], steps)


def _applied(operator: str, left: _Known, right: _Known, steps: tuple[int, int | None]) -> _Known:
    """An operator on path formulas. As in PRISM, the temporal ones are read through U."""
    if operator == "!":
        return left.negated()
    if operator == "&":
        return _both(left, right)
    if operator in ("|", "=>"):
        return _either(left if operator == "|" else left.negated(), right)
    if operator == "<=>":
        return _either(_both(left, right), _both(left.negated(), right.negated()))
    if operator == "X":
        return _Known(FALSE, FALSE, FALSE, depth=None if left.depth is None else left.depth + 1)
    if operator in ("U", "F"):
        return _until(left if operator == "U" else _atom(TRUE), right, *steps)
    if operator == "W":
        return _until(_both(left, right.negated()), _both(left.negated(), right.negated()), *steps).negated()
    return _until(left.negated() if operator == "R" else _atom(TRUE), right.negated(), *steps).negated()
