"""PRISM's property syntax, `Pmax=? [ ... ]`, as an objective."""

import re
from typing import NamedTuple

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.ltl.formula import MOST_STEPS_FOR_SPOT, Formula
from mungo_gym.core.errors import LimitError, suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import terms
from mungo_gym.expressions.reader import ExpressionReader, without_comments
from mungo_gym.expressions.scope import Scope
from mungo_gym.expressions.syntax import TEMPORAL, Expression
from mungo_gym.model.model import BUILT_IN_LABELS, Model
from mungo_gym.product.coalition import read_coalition

_HEAD = re.compile(r'\s*(?:"[^"]*"\s*:\s*)?(?:<<(?P<player>[^>]*)>>\s*)?(?P<kind>[A-Za-z_]*)\s*')
_ASKS = re.compile(r"(?P<sense>min|max)?\s*=\s*\?\s*\[")
_CONNECTIVES = {"!": "!", "&": "&", "|": "|", "=>": "->", "<=>": "<->"}


class Query(NamedTuple):
    """What a property asks. For `Pmin` the formula is the negation, which Max then wants."""

    formula: Formula
    direct: Automaton | None
    """A deterministic automaton, where the formula is simple enough to need no translator."""
    minimise: bool
    coalition: frozenset[str] | None
    brief: Formula
    """The same formula with its long deadlines as `F[a:b]`, which the built-in translator takes."""


def read_query(source: Source, model: Model, limits: Limits) -> Query:
    """Parse and type-check a property against the model."""
    text = without_comments(source.text)
    head = _HEAD.match(text)
    assert head
    kind, at = head["kind"], head.start("kind")
    if re.fullmatch("(R|S|T|E|A|LRA|filter|multi)(min|max)?", kind):
        raise source.error(at, f"the {kind} operator is not supported as an objective; see mg.query and mungo check")
    asks = _ASKS.match(text, head.end())
    if kind not in ("P", "Pmax", "Pmin") or not asks:
        place = head.end() if kind in ("P", "Pmax", "Pmin") else at
        raise source.expected(place, "Pmax=? [ ... ], Pmin=? [ ... ] or P=? [ ... ]")
    sense = kind[1:] or asks["sense"]
    if not sense and model.type != "dtmc":
        raise source.error(at, f"P=? needs a Markov chain; on this {model.type} ask for Pmax=? or Pmin=?")
    expression = _path(source, asks.end(), model, limits)
    reader, minimise = PathReader(source, model, limits, expression), sense == "min"
    named = head["player"]
    coalition = None if named is None else read_coalition(source, head.start("player"), named, model.players)
    if not model.players:
        coalition = None
    elif coalition == frozenset() and not model.is_game:
        # The only player is the opponent, and so wants the opposite.
        coalition, minimise = None, not minimise
    direct = reader.direct(expression, minimise)
    formula, brief = (
        Formula(source, "!" * minimise + unwind(reader.formula(expression, briefly))) for briefly in (False, True)
    )
    return Query(formula, direct, minimise, coalition, brief)


def read_target(source: Source, start: int, model: Model, limits: Limits) -> Automaton | None:
    """The automaton of the path that begins at `start` and ends the property, if that is a plain `F target`."""
    expression = _path(source, start, model, limits)
    if expression.operator != "F" or expression.value is not None:
        return None
    return PathReader(source, model, limits, expression).direct(expression, negated=False)


def _path(source: Source, start: int, model: Model, limits: Limits) -> Expression:
    text = without_comments(source.text)
    expression, end = ExpressionReader(source, text, limits, temporal=True, defines=model.defines).read(start)
    for pattern, what in ((r"\s*\]", "an operator or ']'"), (r"[\s;]*\Z", "the end of the property")):
        if not (match := re.compile(pattern).match(text, end)):
            raise source.expected(len(text) - len(text[end:].lstrip()), what)
        end = match.end()
    return expression


def step_bounds(scope: Scope, expression: Expression) -> tuple[int, int | None]:
    """The first and last step that count for a temporal operator; None is no end."""
    if expression.value is None:
        return 0, None
    relation, parts = expression.value
    numbers = [int(scope.value(part, terms.INT, "a step bound")) for part in parts]
    first, last = numbers[0], numbers[-1]
    low, high = {"<=": (0, last), "<": (0, last - 1), ">=": (first, None), ">": (first + 1, None)}.get(
        relation, (first, last)
    )
    if min(numbers) < 0 or (high is not None and high < low) or expression.operator == "X":
        raise scope.error(expression.position, f"these are no step bounds for '{expression.operator}'")
    return low, high


class PathReader:
    """Turns a path formula into LTL or an automaton, over propositions for its state formulas."""

    def __init__(self, source: Source, model: Model, limits: Limits, whole: Expression) -> None:
        self.source, self.model, self.limits = source, model, limits
        self.scope = Scope(model.names, source=source)
        self.temporal: set[Expression] = set()
        self.labelled: set[Expression] = set()
        unwind(self._mark(whole))

    def _mark(self, expression: Expression) -> Recursion[None]:
        for operand in expression.operands:
            yield self._mark(operand)
        for marked, operators in ((self.temporal, TEMPORAL), (self.labelled, ("label", *TEMPORAL))):
            if expression.operator in operators or not marked.isdisjoint(expression.operands):
                marked.add(expression)

    def _is_atom(self, expression: Expression) -> bool:
        return expression not in self.labelled or expression.operator not in (*_CONNECTIVES, *TEMPORAL)

    def _proposition(self, expression: Expression) -> str:
        if expression.operator == "label":
            name, known = str(expression.value), [*self.model.labels, *BUILT_IN_LABELS]
            if name not in known:
                raise self.scope.error(expression.position, f'unknown label "{name}"{suggestion(name, known)}')
            return name
        self.scope.check(expression, terms.BOOL, "a proposition")
        text = unwind(_text(expression))
        return f"({text})" if text in self.model.labels or text in BUILT_IN_LABELS else text

    def _bounds(self, expression: Expression) -> tuple[int, int | None]:
        low, high = step_bounds(self.scope, expression)
        if expression.value and (high or low) + 3 > self.limits.max_automaton_states:
            raise self._too_long(expression)
        return low, high

    def _too_long(self, bounded: Expression) -> Exception:
        refusal = self.limits.refusal("the number of automaton states for this bound", "max_automaton_states")
        return self.source.error(bounded.position, refusal, LimitError)

    def formula(self, expression: Expression, briefly: bool) -> Recursion[str]:
        """In Spot's syntax. Step bounds are unrolled, except `briefly` those of a long F or G on a state formula."""
        if self._is_atom(expression):
            return f'"{self._proposition(expression)}"'
        operator, operands = expression.operator, []
        for operand in expression.operands:
            operands.append((yield self.formula(operand, briefly)))
        if operator in _CONNECTIVES or self._bounds(expression) == (0, None):
            symbol = _CONNECTIVES.get(operator, operator)
            return f"({symbol} {operands[0]})" if len(operands) == 1 else f"({operands[0]} {symbol} {operands[1]})"
        # PRISM reads the other bounded operators through U.
        left, right = operands[0], operands[-1]
        hold, goal, negated = {
            "U": (left, right, False),
            "F": ("1", right, False),
            "G": ("1", f"!{right}", True),
            "R": (f"!{left}", f"!{right}", True),
            "W": (f"({left} & !{right})", f"(!{left} & !{right})", True),
        }[operator]
        low, high = self._bounds(expression)
        is_plain = hold == "1" and expression.operands[-1] not in self.temporal
        if briefly and is_plain and (high or low) > MOST_STEPS_FOR_SPOT:
            return "!" * negated + f"(F[{low}:{'$' if high is None else high}] {goal})"
        # Nested bounds multiply the formula's length.
        if (high or low) * (len(hold) + len(goal)) > 100 * self.limits.max_automaton_states:
            raise self._too_long(expression)
        window = (
            f"({hold} U {goal})"
            if high is None
            else f"({goal} | ({hold} & X" * (high - low) + goal + "))" * (high - low)
        )
        return "!" * negated + f"({hold} & X" * low + window + ")" * low

    def _label(self, expression: Expression, names: dict[str, int]) -> Recursion[labels.Label]:
        if self._is_atom(expression):
            return (names.setdefault(self._proposition(expression), len(names)),)
        parts = []
        for operand in expression.operands:
            parts.append((yield self._label(operand, names)))
        if expression.operator == "<=>":
            return labels.joined(
                labels.OR, (labels.joined(labels.AND, each) for each in (parts, map(labels.negated, parts)))
            )
        if expression.operator in ("!", "=>"):
            parts[0] = labels.negated(parts[0])
        return labels.joined(labels.AND if expression.operator == "&" else labels.OR, parts)

    def direct(self, expression: Expression, negated: bool) -> Automaton | None:
        """One F, G or U over state formulas is a counter, which stays cheap where a translator would take minutes."""
        if expression.operator not in ("F", "G", "U") or not self.temporal.isdisjoint(expression.operands):
            return None
        names: dict[str, int] = {}
        *hold, goal = (unwind(self._label(operand, names)) for operand in expression.operands)
        if expression.operator == "G":
            goal, negated = labels.negated(goal), not negated
        edges = _until(hold[0] if hold else None, goal, *self._bounds(expression), negated)
        return Automaton(tuple(names), edges, name=" ".join(self.source.text.split()))


def _until(
    hold: labels.Label | None, goal: labels.Label, low: int, high: int | None, negated: bool
) -> tuple[tuple[Edge, ...], ...]:
    """The edges for `hold U[low, high] goal`, or for its negation. The last state is the accepting sink."""
    last = low if high is None else high
    rows, sink, holding = [], last + 1, [hold] if hold else []
    for step in range(last + 1):
        waiting = [labels.negated(goal)] if step >= low else []
        goes_on = step < last or high is None
        edges = [Edge(labels.joined(labels.AND, waiting + holding), min(step + 1, last), int(negated))] * goes_on
        if negated and (hold or not goes_on):
            edges.append(Edge(labels.joined(labels.AND, waiting + [*map(labels.negated, holding)] * goes_on), sink, 1))
        elif not negated and step >= low:
            edges.append(Edge(goal, sink, 1))
        rows.append(tuple(edges))
    entered = any(edge.target == sink for edges in rows for edge in edges)
    return (*rows, *[(Edge(labels.ALWAYS, sink, 1),)] * entered)


def _text(expression: Expression) -> Recursion[str]:
    """The expression as PRISM text, bracketed where it could be read otherwise."""
    operator, parts = expression.operator, []
    if not expression.operands:
        return expression.value if operator == "name" else repr(expression.value).lower()
    for index, operand in enumerate(expression.operands):
        text = yield _text(operand)
        chained = index == 0 and operand.operator == operator and operator in "&|+*"
        compared = operator in ("&", "|") and operand.operator in ("=", "!=", "<", "<=", ">", ">=")
        parts.append(
            text
            if not operand.operands or "call" in (operator, operand.operator) or chained or compared
            else f"({text})"
        )
    if operator == "call":
        return f"{expression.value}({', '.join(parts)})"
    if operator == "?:":
        return "{} ? {} : {}".format(*parts)
    return f"{operator.replace('neg', '-')}{parts[0]}" if len(parts) == 1 else f" {operator} ".join(parts)
