"""The built-in translator's tasks, from formulas and automata to automata."""

import contextlib
import functools
from collections.abc import Callable, Sequence

from mungo_gym.automata import labels
from mungo_gym.automata.acceptance import Acceptance, MarkedAutomaton
from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.builtin import nondeterministic
from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.cycles import to_parity
from mungo_gym.automata.builtin.deterministic import complement, intersection, is_minimal, minimised, top_priority
from mungo_gym.automata.builtin.formulas import AND, DISTRIBUTES_OVER, OR, Formulas, Node
from mungo_gym.automata.builtin.graph import Graph, automaton_of, explored, graph_of, is_deterministic
from mungo_gym.automata.builtin.nondeterministic import accepting_once_a_round
from mungo_gym.automata.builtin.safra import safra
from mungo_gym.automata.builtin.syntax import Item
from mungo_gym.automata.builtin.tableau import tableau
from mungo_gym.automata.effort import Effort
from mungo_gym.core.errors import LimitError

_ALLOWANCE = 300_000
"""The work that one way to an automaton may take if there is another."""
_DEEPEST_SPLIT = 8


def translate(code: Sequence[Item], wants_deterministic: bool, name: str, effort: Effort) -> Automaton:
    """A small Büchi automaton, or a deterministic parity one."""
    formulas = Formulas(Bdds(effort))
    formula, translator = formulas.read(code), _Translator(formulas)
    graph = translator.parity(formula) if wants_deterministic else translator.small_buchi(formula)
    return automaton_of(accepting_once_a_round(graph, formulas.bdds), list(formulas.propositions), name, formulas.bdds)


def determinise(buchi: Automaton, effort: Effort) -> Automaton:
    """A deterministic parity automaton for a Büchi automaton without epsilon edges."""
    bdds = Bdds(effort)
    graph = _determinised(nondeterministic.reduced(graph_of(buchi, bdds), 1, bdds), bdds)
    return automaton_of(accepting_once_a_round(graph, bdds), buchi.propositions, buchi.name, bdds)


def has_no_choice(automaton: Automaton, effort: Effort) -> bool:
    """Whether it is deterministic. Unlike `Automaton.is_deterministic`, this is exact over many propositions too."""
    bdds = Bdds(effort)
    return not automaton.has_epsilon and is_deterministic(graph_of(automaton, bdds), bdds)


def with_parity_acceptance(file: MarkedAutomaton, name: str, effort: Effort) -> Automaton:
    """A parity automaton with the same branching, for a file with one start and any acceptance condition."""
    bdds, atoms = Bdds(effort), file.acceptance.atoms

    def step(state: int) -> list[tuple[Bdd, int, int]]:
        return [
            (bdds.of_label(label), target, sum(atom.counts(marks) << place for place, atom in enumerate(atoms)))
            for label, target, marks in file.edges.get(state, [])
        ]

    graph = to_parity(explored(file.starts[0], step, bdds), _condition(file.acceptance, bdds), bdds)
    return automaton_of(graph, file.propositions, name, bdds)


def _condition(acceptance: Acceptance, bdds: Bdds) -> Bdd:
    """Over one variable for each atom, which says that edges that it counts recur."""
    atoms = [bdds.variable(at) if atom.infinitely else ~bdds.variable(at) for at, atom in enumerate(acceptance.atoms)]
    condition: Bdd = labels.evaluate(acceptance.formula, atoms, bdds.true)
    return condition


def _determinised(buchi: Graph, bdds: Bdds) -> Graph:
    return minimised(buchi if is_deterministic(buchi, bdds) else safra(buchi, bdds), bdds)


class _Translator:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.bdds = formulas, formulas.bdds
        self.buchi = functools.cache(self._buchi)

    def _buchi(self, formula: Node) -> Graph:
        graph, sets = tableau(formula, self.formulas)
        graph = nondeterministic.reduced(graph, sets, self.bdds)
        if sets == 1:
            return graph
        all_recur = functools.reduce(Bdd.__and__, map(self.bdds.variable, range(sets)), self.bdds.true)
        return nondeterministic.reduced(to_parity(graph, all_recur, self.bdds), 1, self.bdds)

    def small_buchi(self, formula: Node) -> Graph:
        """The tableau's automaton, unless a deterministic Büchi automaton is found that is no larger."""
        buchi = self.buchi(formula)
        if is_deterministic(buchi, self.bdds):
            return minimised(buchi, self.bdds)
        parity = self._attempt(lambda: self.parity(formula))
        return parity if parity and len(parity) <= len(buchi) and top_priority(parity) <= 1 else buchi

    def parity(self, formula: Node, depth: int = 0) -> Graph:
        """The smallest of three: by Safra's construction, by that of the negation, and as a product of parts.

        Each gets a little work at first. If none is done by then, the likeliest gets all that is left.
        """
        bdds, (kind, parts) = self.bdds, self._split(formula)

        def whole() -> Graph:
            return _determinised(self.buchi(formula), bdds)

        def by_negation() -> Graph:
            return complement(_determinised(self.buchi(self.formulas.negated(formula)), bdds), bdds)

        def in_parts() -> Graph:
            graphs = [self.parity(part, depth + 1) for part in parts]
            if kind == AND:
                return intersection(graphs, bdds)
            return complement(intersection([complement(graph, bdds) for graph in graphs], bdds), bdds)

        ways = [whole, by_negation, *[in_parts] * (len(parts) > 1 and depth < _DEEPEST_SPLIT)]
        found = []
        for way in ways:
            if graph := self._attempt(way):
                if is_minimal(graph):
                    return graph
                found.append(graph)
        if not found:
            return in_parts() if in_parts in ways else whole()
        return min(found, key=lambda graph: (len(graph), top_priority(graph)))

    def _split(self, formula: Node) -> tuple[str, Sequence[Node]]:
        """The formula as a conjunction or disjunction."""
        for temporal, junction in DISTRIBUTES_OVER.items():
            if (inner := self.formulas.under(temporal, formula)) and inner.kind == junction:
                return junction, [self.formulas.unary(temporal, each) for each in inner.operands]
        kind = OR if formula.kind == OR else AND
        return kind, formula.parts(kind)

    def _attempt(self, build: Callable[[], Graph]) -> Graph | None:
        """The automaton, if it takes little work. Work is counted in steps, so every machine decides alike."""
        effort = self.bdds.effort
        reserve = effort.allowance - _ALLOWANCE if effort.allowance > _ALLOWANCE else 0
        effort.allowance = min(effort.allowance, _ALLOWANCE)
        graph = None
        with contextlib.suppress(LimitError):
            graph = build()
        effort.allowance += reserve
        effort.spend(0)  # Running out of time is no reason to settle for another automaton.
        return graph
