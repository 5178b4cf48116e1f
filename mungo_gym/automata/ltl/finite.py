"""LTL on finite traces (LTLf; De Giacomo and Vardi, IJCAI 2013), as a deterministic automaton that ends in a verdict.

A finite trace stands for the infinite word in which a new proposition, *alive*, holds on the trace and never after it.
The formula is rewritten for that word, so either translator can take it. A state of the translator's automaton is
final if it accepts the letters that follow a trace. The result is minimised and numbered in a fixed order, so both
translators give the same automaton.
"""

from collections.abc import Sequence

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.builtin import syntax
from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.graph import Graph, bisimilar, explored, reaching, redirected
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.ltl.formula import Formula
from mungo_gym.core.errors import LimitError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source

LAST = "(last)"
"""The proposition that the env has ended the trace at this state."""
_ALIVE = "alive"
_LONGEST_TEXT = 1_000_000
_WIDEST_WINDOW_FOR_SPOT = 10
"""Spot's time grows exponentially with k in G (a -> F[0:k] b), and ours does not."""
_DEAD = -1
_DUAL = {"X": "WX", "F": "G", "&": "|", "U": "R", "W": "M"}
_DUAL |= {dual: operator for operator, dual in _DUAL.items()}
_ON_ALIVE = {
    "&": "({0} & {1})",
    "|": "({0} | {1})",
    "U": "({0} U (alive & {1}))",
    "W": "({0} U (!alive | {1}))",
    "M": "((alive & {0}) M {1})",
    "R": "((!alive | {0}) M (!alive | {1}))",
}
"""No operator on the right asks for anything to go on for ever, which makes determinisation easy."""


def finite_automaton(formula: Formula, horizon: int | None, may_end: bool, limits: Limits, builtin: bool) -> Automaton:
    """An automaton that enters its accepting sink, or has no edge, as soon as the formula's verdict is certain.

    Args:
        formula: it may have `WX`.
        horizon: the steps after which a trace ends. With n states for each time, state t * n + q is q after t steps.
        may_end: whether a trace also ends where `LAST` holds, which is then the last proposition.
        limits: on the translation and the states.
        builtin: use our translator even where Spot is installed.
    """
    formula.require_no_epsilon()
    code, bdds = formula.parsed_as_finite(), Bdds(Effort(limits))
    names = list(dict.fromkeys(item.name for item in code if item.operator == "name"))
    text = _on_infinite_words(code, names)
    builtin |= any(item.high - item.low > _WIDEST_WINDOW_FOR_SPOT for item in code if item.high is not None)
    translated = Formula(Source.of_text(text, "formula"), text).translated(True, limits, builtin)
    graph = _minimal(_on_traces(translated, bdds), bdds)
    edges = _with_verdicts(graph, horizon, bdds.variable(len(names)) if may_end else bdds.false, bdds)
    return Automaton((*names, *[LAST] * may_end), edges, name=" ".join(formula.text.split()))


def _on_infinite_words(code: Sequence[syntax.Item], names: list[str]) -> str:
    """The formula in LTL over *alive* and p0, p1, ... The stack holds each part and its negation."""
    stack: list[tuple[str, str]] = []
    for item in code:
        operator = item.operator
        if operator in ("name", "true", "false"):
            atom = f"p{names.index(item.name)}" if operator == "name" else operator
            stack.append((atom, f"(!{atom})"))
        elif operator == "!":
            stack.append(stack.pop()[::-1])
        elif operator in ("X", "WX", "F", "G"):
            holds, fails = stack.pop()
            stack.append((_prefixed(operator, item, holds), _prefixed(_DUAL[operator], item, fails)))
        else:
            right = stack.pop()
            stack.append(_infixed(operator, stack.pop(), right))
        if len(stack[-1][0]) > _LONGEST_TEXT:
            raise LimitError(f"the LTLf formula has over {_LONGEST_TEXT:,} characters once xor and <-> are written out")
    return stack[0][0]


def _prefixed(operator: str, item: syntax.Item, operand: str) -> str:
    """X and F need the state that they speak of to exist. WX and G hold where it does not."""
    guarded = f"(alive & {operand})" if operator in ("X", "F") else f"(!alive | {operand})"
    if item.high is not None:
        return f"({operator}[{item.low}:{item.high}] {guarded})"
    later = {"F": f"(F {guarded})", "G": f"({operand} U !alive)"}.get(operator, guarded)
    return f"(X[{item.low}] {later})" if item.low else later


def _infixed(operator: str, left: tuple[str, str], right: tuple[str, str]) -> tuple[str, str]:
    if operator == "->":
        return _infixed("|", left[::-1], right)
    if operator == "xor":
        return _infixed("<->", left, right)[::-1]
    if operator != "<->":
        return _ON_ALIVE[operator].format(left[0], right[0]), _ON_ALIVE[_DUAL[operator]].format(left[1], right[1])
    if _ALIVE not in left[0] + right[0]:
        return f"({left[0]} <-> {right[0]})", f"({left[0]} xor {right[0]})"
    return _infixed("|", _infixed("&", left, right), _infixed("&", left[::-1], right[::-1]))


def _on_traces(automaton: Automaton, bdds: Bdds) -> Graph:
    """The complete automaton on the letters of a trace. An arc's mark is 1 if a trace that ends with it is accepted."""
    meaning = [bdds.true if name == _ALIVE else bdds.variable(int(name[1:])) for name in automaton.propositions]
    nothing = [False] * len(meaning)
    rows = [[(label, to, priority) for label, to, priority in edges if label] for edges in automaton.edges]
    afterwards = [next((edge[1:] for edge in row if labels.evaluate(edge[0], nothing, True)), None) for row in rows]

    def is_final(state: int) -> bool:
        priorities: dict[int, int] = {}
        while state not in priorities:
            if (move := afterwards[state]) is None:
                return False
            priorities[state], state = move[1], move[0]
        return max(list(priorities.values())[list(priorities).index(state) :]) % 2 == 1

    final = [is_final(state) for state in range(automaton.states)]

    def step(state: int) -> list[tuple[Bdd, int, int]]:
        row = [] if state == _DEAD else rows[state]
        arcs = [(labels.evaluate(label, meaning, bdds.true), to, int(final[to])) for label, to, _ in row]
        return [*arcs, (~bdds.union(letters for letters, _, _ in arcs), _DEAD, 0)]

    return explored(automaton.start, step, bdds)


def _minimal(graph: Graph, bdds: Bdds) -> Graph:
    graph = redirected(graph, bisimilar(graph, bdds), bdds)
    return explored(0, lambda state: sorted(graph[state], key=lambda arc: bdds.label(arc[0])), bdds)


def _with_verdicts(graph: Graph, horizon: int | None, last: Bdd, bdds: Bdds) -> tuple[tuple[Edge, ...], ...]:
    """The edges of the states that leave the verdict open, for each time, and then those of the accepting sink.

    `possible[state]` is the set of the verdicts, 0 and 1, that a trace may still get from there.
    """
    marks = [{mark for _, _, mark in arcs} for arcs in graph]
    leads_to = [reaching(graph, [state for state, own in enumerate(marks) if mark in own]) for mark in (0, 1)]
    possible = [{mark for mark in (0, 1) if state in leads_to[mark]} for state in range(len(graph))]
    kept = [state for state in range(len(graph)) if state == 0 or len(possible[state]) == 2]
    number = {state: place for place, state in enumerate(kept)}
    sink = len(kept) * (1 if horizon is None else horizon + 1)
    bdds.effort.spend(0, sink + 1)

    def edges(state: int, ends: Bdd, later: list[set[int]], first: int) -> tuple[Edge, ...]:
        to_each: dict[int, Bdd] = {sink: bdds.union(letters & ends for letters, _, mark in graph[state] if mark)}
        for letters, to, _ in graph[state]:
            if 1 in later[to]:
                target = first + number[to] if 0 in later[to] else sink
                to_each[target] = to_each.get(target, bdds.false) | (letters & ~ends)
        return tuple(Edge(bdds.label(letters), to, int(to == sink)) for to, letters in to_each.items() if letters)

    if horizon is None:
        layers = [[edges(state, last, possible, 0) for state in kept]]
    else:
        layers, possible = [[edges(state, bdds.true, [set()] * len(graph), 0) for state in kept]], marks
        for time in reversed(range(horizon)):
            layers.append([edges(state, last, possible, (time + 1) * len(kept)) for state in kept])
            possible = [
                set().union(own if last else (), *(possible[to] for _, to, _ in arcs))
                for arcs, own in zip(graph, marks)
            ]
    return (*(row for layer in reversed(layers) for row in layer), (Edge(labels.ALWAYS, sink, 1),))
