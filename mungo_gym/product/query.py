"""What the parts of a property mean for a model, and `Pmax=? [ ... ]` or `Rmin=? [ F ... ]` as an objective."""

from collections.abc import Callable, Sequence

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.ltl.formula import MOST_STEPS_FOR_SPOT, Formula
from mungo_gym.automata.translation import Needs, Recipe, build
from mungo_gym.core.errors import LimitError, ModelError, OptionError, suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import terms
from mungo_gym.expressions.properties import OBJECTIVES, Operator, leading_operator, parse_objective
from mungo_gym.expressions.scope import Names, Scope
from mungo_gym.expressions.syntax import TEMPORAL, Expression, Name
from mungo_gym.model.model import BUILT_IN_LABELS, STEPS, Model
from mungo_gym.product.objectives.base import Objective
from mungo_gym.product.objectives.cost import Cost
from mungo_gym.product.objectives.probability import Probability

_COST_FORM = "an env's cost objective has the form Rmin=? [ F target ] or Rmax=? [ F target ]"
_CONNECTIVES = {"!": "!", "&": "&", "|": "|", "=>": "->", "<=>": "<->"}


def objective_of_property(
    text: str, model: Model | None, defines: Callable[[str], bool], recipe: Recipe, needs: Needs, limits: Limits
) -> Objective:
    """The objective of a `P` or `R` property. With no model, each label or bare name is a proposition."""
    source = Source.of_text(text, "property")
    query = parse_objective(source, limits, defines)
    operator = _objective_operator(source, query)
    assert operator.argument
    reader = PathReader(source, model, limits, operator.argument)
    require_sense(reader.scope, query, model.type if model else "env")
    players, is_game = (model.players, model.is_game) if model else ((), False)
    wants_translator = bool(recipe.program or recipe.automaton_type)
    if operator.kind == "R":
        if is_game or (operator.coalition and (players or operator.coalition.text.strip() not in ("", "*"))):
            raise source.error(query.position, "rewards in games are not supported, nor an R property with a coalition")
        if wants_translator:
            raise OptionError("a cost objective has its own automaton; leave out automaton_type and translator")
        target = reader.direct(Expression("F", query.position, (operator.argument,)), negated=False)
        assert target
        structure = reward_structure(reader.scope, query, model.reward_names if model else (STEPS,))
        return Cost(target, construction="deterministic Buchi", structure=structure, least=operator.sense != "max")
    minimise = operator.sense == "min"
    coalition = read_coalition(source, operator.coalition, players) if operator.coalition else None
    if not players:
        coalition = None
    elif coalition == frozenset() and not is_game:
        # The only player is the opponent, and so wants the opposite.
        coalition, minimise = None, not minimise
    if (direct := reader.direct(operator.argument, minimise)) and not wants_translator:
        return Probability(direct, minimise, construction="deterministic Buchi", coalition=coalition)
    # For Pmin the formula is the negation, which Max then wants.
    unrolled, brief = (
        Formula(source, "!" * minimise + unwind(reader.formula(operator.argument, briefly)))
        for briefly in (False, True)
    )
    needs = needs._replace(deterministic=needs.deterministic or minimise)
    try:
        # Saved agents depend on the automaton of the unrolled formula, so that comes first.
        built = build(unrolled, recipe, needs, limits)
    except LimitError:
        if brief == unrolled or recipe.program:
            raise
        built = build(brief, recipe, needs, limits)
    return Probability(built.automaton, minimise, construction=built.construction, coalition=coalition)


def is_cost_property(text: object) -> bool:
    """Whether `property=` names an `R` property."""
    return isinstance(text, str) and leading_operator(text) == "R"


def _objective_operator(source: Source, query: Expression) -> Operator:
    """The query's operator, if a strategy can be after it."""
    at, is_plain = query.position, query.operator == "query" and not query.value.relation
    if is_cost_property(source.text):
        if not is_plain or query.value.form != "F":
            raise source.error(at, f"{_COST_FORM}, with no step bound and no temporal operator in the target")
    elif query.operator == "unsupported":
        raise source.error(at, query.value)
    elif (kind := query.value.kind if query.operator == "query" else "filter") != "P":
        raise source.error(at, f"the {kind} operator is not supported as an objective; see mg.query and mungo check")
    elif not is_plain:
        raise source.expected(source.text.rindex(query.value.relation, 0, query.value.threshold.position), OBJECTIVES)
    operator: Operator = query.value
    assert operator.argument
    if nested := operator.argument.find("query", "filter", "unsupported"):
        if nested.operator == "unsupported":
            raise source.error(nested.position, nested.value)
        kind = nested.value.kind if nested.operator == "query" else "filter"
        raise source.error(nested.position, f"a nested {kind} operator is not supported here; mg.query answers it")
    return operator


def require_sense(scope: Scope, query: Expression, model_type: str) -> None:
    """Refuse `=?` with neither min nor max, unless there is nothing to choose."""
    kind = query.value.kind
    if not (query.value.sense or query.value.relation or model_type == "dtmc"):
        cause = f"{kind}=? needs a Markov chain; on this {model_type} ask for {kind}max=? or {kind}min=?"
        raise scope.error(query.position, cause)


def reward_structure(scope: Scope, query: Expression, names: Sequence[str]) -> int:
    """The index, from 0, of an `R` operator's reward structure. A property counts them from 1."""
    named = query.value.structure
    if not names:
        raise scope.error(query.position, "the model has no 'rewards ... endrewards'")
    if named is None:
        return 0
    if named.operator == "label":
        if named.value not in names:
            hint = suggestion(named.value, filter(None, names))
            raise scope.error(named.position, f'the model has no reward structure "{named.value}"{hint}')
        return names.index(named.value)
    number = int(scope.value(named, terms.INT, "the number of a reward structure"))
    if not 1 <= number <= len(names):
        raise scope.error(
            named.position, f"there is no reward structure {number}: the reward structures run from 1 to {len(names)}"
        )
    return number - 1


def read_coalition(source: Source, coalition: Name, players: tuple[str, ...]) -> frozenset[str]:
    """The players that PRISM-games' `<<p,q>>` gives by name, by number from 1, or as `*`."""
    text, position = coalition
    if not players and text.strip() not in ("", "*"):
        raise source.error(position, "the model has no players", ModelError)
    if text.strip() == "*":
        return frozenset(players)
    known = {str(number): name for number, name in enumerate(players, 1)} | {name: name for name in players}
    members = set()
    for written in text.split(",") if text.strip() else ():
        word = written.strip()
        if word not in known:
            hint = suggestion(word, players) or f"; its players are {', '.join(players)}"
            raise source.error(position + written.index(word), f"'{word}' is no player of the game{hint}", ModelError)
        members.add(known[word])
        position += len(written) + 1
    return frozenset(members)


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

    def __init__(self, source: Source, model: Model | None, limits: Limits, whole: Expression) -> None:
        self.source, self.model, self.limits = source, model, limits
        self.scope = Scope(model.names if model else Names(source, False), source=source)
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
        """A model evaluates a whole condition on its variables. Without one, only leaves are propositions."""
        is_condition = self.model is not None and expression not in self.labelled
        return is_condition or expression.operator not in (*_CONNECTIVES, *TEMPORAL)

    def _is_constant(self, expression: Expression) -> bool:
        """Whether it is `true` or `false`, with no model to evaluate that as a proposition."""
        return self.model is None and isinstance(expression.value, bool)

    def _proposition(self, expression: Expression) -> str:
        if self.model is None:
            if expression.operator not in ("label", "name"):
                cause = "this env has no variables to compute with; let its labels say this, and write the label here"
                raise self.scope.error(expression.position, cause)
            return str(expression.value)
        if expression.operator == "label":
            return self.model.require_label(expression, self.scope)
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
        if self._is_constant(expression):
            return str(int(expression.value))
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
        if self._is_constant(expression):
            return (labels.TRUE if expression.value else labels.FALSE,)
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
