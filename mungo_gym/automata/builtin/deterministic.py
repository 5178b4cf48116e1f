"""Combines and shrinks deterministic parity automata.

Of states with one language, only those in the lowest component are entered (Schewe 2010), and then bisimilar states
are merged. For safety, co-safety and their Boolean combinations this gives the minimal automaton.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.cycles import parity_condition, to_parity
from mungo_gym.automata.builtin.graph import (
    Arc,
    Graph,
    bisimilar,
    components,
    components_of,
    explored,
    reaching,
    redirected,
)

_MOST_PAIRS = 2000
"""Languages are compared only if so few pairs of states may have the same."""
_DEAD = -1


def intersection(parts: Sequence[Graph], bdds: Bdds) -> Graph:
    """The minimised automaton of the words that all accept: their product, with parity acceptance again."""
    acceptance, width = bdds.true, 1 + max(map(top_priority, parts))
    for index in range(len(parts)):
        acceptance &= parity_condition(width, index * width, bdds)

    def step(states: tuple[int, ...]) -> list[tuple[Bdd, tuple[int, ...], int]]:
        arcs: list[tuple[Bdd, tuple[int, ...], int]] = [(bdds.true, (), 0)]
        for index, state in enumerate(states):
            bdds.effort.spend(2 * len(arcs) * len(parts[index][state]))
            arcs = [
                (common, (*targets, target), marks | 1 << (index * width + priority))
                for letters, targets, marks in arcs
                for others, target, priority in parts[index][state]
                if (common := letters & others)
            ]
        return arcs

    return minimised(to_parity(explored((0,) * len(parts), step, bdds), acceptance, bdds), bdds)


def complement(graph: Graph, bdds: Bdds) -> Graph:
    """The minimised automaton of all other words."""
    return minimised([[(on, to, priority + 1) for on, to, priority in arcs] for arcs in _completed(graph, bdds)], bdds)


def minimised(graph: Graph, bdds: Bdds) -> Graph:
    """An automaton with the same language, the fewest priorities, and no state of empty language."""
    graph = _with_fewest_priorities(_completed(graph, bdds), bdds)
    while True:
        size = len(graph)
        for stand_ins in (bisimilar, _lowest_equivalent):
            stand_in = stand_ins(graph, bdds)
            if len(set(stand_in)) < len(graph):
                graph = _with_fewest_priorities(redirected(graph, stand_in, bdds), bdds)
        if len(graph) == size:
            return _without_empty(graph, bdds)


def is_minimal(graph: Graph) -> bool:
    """True only if no automaton is smaller than this minimised one: it has one state, or no component is mixed."""
    component = components_of(graph)
    inner = {
        (component[state], priority)
        for state, arcs in enumerate(graph)
        for _, target, priority in arcs
        if component[state] == component[target]
    }
    return len(graph) == 1 or len(inner) == len({own for own, _ in inner})


def top_priority(graph: Graph) -> int:
    """The greatest priority on an arc."""
    return max((priority for arcs in graph for _, _, priority in arcs), default=0)


def _with_fewest_priorities(graph: Graph, bdds: Bdds) -> Graph:
    used = sorted({priority for arcs in graph for _, _, priority in arcs})
    rank, top = {}, 0
    for priority in used:
        rank[priority] = top = top + (priority - top) % 2
    marked = [[(letters, target, 1 << rank[priority]) for letters, target, priority in arcs] for arcs in graph]
    return to_parity(marked, parity_condition(top + 1, 0, bdds), bdds)


def _completed(graph: Graph, bdds: Bdds) -> Graph:
    """With a rejecting sink for the letters that have no arc."""

    def step(state: int) -> list[Arc]:
        arcs = [] if state == _DEAD else graph[state]
        return [*arcs, (~bdds.union(arc[0] for arc in arcs), _DEAD, 0)]

    return explored(0, step, bdds)


def _with_verdict(graph: Graph, accepted: bool) -> set[int]:
    """The states with a run that is accepted (or rejected), where priorities are the fewest."""
    component = components_of(graph)
    on_cycles = (
        state
        for state, arcs in enumerate(graph)
        if any(priority % 2 == accepted and component[target] == component[state] for _, target, priority in arcs)
    )
    return reaching(graph, on_cycles)


def _without_empty(graph: Graph, bdds: Bdds) -> Graph:
    alive = _with_verdict(graph, True)
    return explored(0, lambda state: (arc for arc in graph[state] if arc[1] in alive), bdds)


def _lowest_equivalent(graph: Graph, bdds: Bdds) -> list[int]:
    """For each state of a complete automaton, one with its language in the lowest component."""
    accepting, rejecting, component = _with_verdict(graph, True), _with_verdict(graph, False), components_of(graph)
    kinds = [(state in accepting, state in rejecting) for state in range(len(graph))]
    blocks = defaultdict(list)
    for state, leader in enumerate(bisimilar(graph, bdds, kinds)):
        blocks[leader].append(state)
    lowest = list(range(len(graph)))

    def offer(state: int, other: int) -> None:
        if component[other] < component[lowest[state]]:
            lowest[state] = other

    # States that accept every word, or none, need no comparison.
    unsure = []
    for states in blocks.values():
        if all(kinds[states[0]]):
            unsure.append(states)
            continue
        best = min(states, key=component.__getitem__)
        for state in states:
            offer(state, best)
    if sum(len(states) * (len(states) - 1) // 2 for states in unsure) <= _MOST_PAIRS:
        pairs = [pair for states in unsure for pair in combinations(states, 2)]
        for first, second in _equivalent(graph, pairs, bdds):
            offer(first, second)
            offer(second, first)
    return lowest


def _equivalent(graph: Graph, pairs: list[tuple[int, int]], bdds: Bdds) -> list[tuple[int, int]]:
    """The pairs from which no word leads to a cycle that accepts on one side only."""
    ordered = [*pairs, *(pair[::-1] for pair in pairs)]
    number = {pair: index for index, pair in enumerate(ordered)}
    width = 1 + top_priority(graph)

    def arcs_of(first: int, second: int) -> Iterator[Arc]:
        bdds.effort.spend(len(graph[first]) * len(graph[second]))
        for letters, target, priority in graph[first]:
            for others, answer, other_priority in graph[second]:
                if (target, answer) in number and letters & others:
                    yield letters, number[target, answer], priority * width + other_priority

    together = [list(arcs_of(*pair)) for pair in ordered]
    witnesses = []
    for odd in range(1, width, 2):
        for even in range(0, width, 2):
            bdds.effort.spend(sum(map(len, together)))
            low = [
                [(to, *divmod(both, width)) for _, to, both in arcs if both // width <= odd and both % width <= even]
                for arcs in together
            ]
            component = components({pair: [arc[0] for arc in arcs] for pair, arcs in enumerate(low)})
            inner = [(at, *arc) for at, arcs in enumerate(low) for arc in arcs if component[at] == component[arc[0]]]
            accept = {component[at] for at, _, first, _ in inner if first == odd}
            witnesses += [at for at, _, _, second in inner if second == even and component[at] in accept]
    differ = reaching(together, witnesses)
    return [pair for pair in pairs if number[pair] not in differ and number[pair[::-1]] not in differ]
