"""Shrinks a (generalised) Büchi automaton and keeps its language.

State q *simulates* p if for each arc of p and each of its letters, q has an arc with at least the same marks to a state
that simulates the target. States that simulate each other are merged, and an arc gives up the letters on which a
better one can be taken.
"""

from collections import defaultdict
from collections.abc import Iterator

from mungo_gym.automata.bits import members
from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.deterministic import top_priority
from mungo_gym.automata.builtin.graph import (
    Arc,
    Graph,
    bisimilar,
    components_of,
    explored,
    is_deterministic,
    reaching,
    redirected,
)

_MOST_SIMULATED_ARCS = 1500
"""Simulation takes time quadratic in the arcs. A larger automaton gets bisimulation only."""


def reduced(graph: Graph, sets: int, bdds: Bdds) -> Graph:
    """The automaton has `sets` acceptance sets, and a run must visit each infinitely often."""
    while True:
        size = len(graph), sum(map(len, graph))
        for mark_passages in (True, False):
            graph = pruned(graph, sets, bdds, mark_passages)
            graph = redirected(graph, bisimilar(graph, bdds), bdds)
            graph = _by_simulation(graph, bdds)
        if (len(graph), sum(map(len, graph))) >= size:
            return pruned(graph, sets, bdds)


def pruned(graph: Graph, sets: int, bdds: Bdds, mark_passages: bool = False) -> Graph:
    """Without the states of empty language, and without marks in components that cannot accept.

    A run takes only finitely many arcs between components, so these *passages* may have all marks or none.
    """
    component, every = components_of(graph), (1 << sets) - 1
    seen: dict[int, int] = defaultdict(int)
    for state, arcs in enumerate(graph):
        for _, target, marks in arcs:
            if component[state] == component[target]:
                seen[component[state]] |= marks
    accepting = {own for own, marks in seen.items() if marks == every}
    alive = reaching(graph, (state for state, own in component.items() if own in accepting))

    def step(state: int) -> Iterator[Arc]:
        for letters, target, marks in graph[state]:
            if target not in alive:
                continue
            if component[state] != component[target]:
                yield letters, target, every if mark_passages else 0
            else:
                yield letters, target, marks if component[state] in accepting else 0

    return explored(0, step, bdds)


def simulating(graph: Graph, bdds: Bdds) -> list[int]:
    """[state]: a bit for each state that simulates it."""
    if sum(map(len, graph)) > _MOST_SIMULATED_ARCS or len(graph) > _MOST_SIMULATED_ARCS // 8:
        return [1 << state for state in range(len(graph))]
    above = [(1 << len(graph)) - 1] * len(graph)
    answered: dict[tuple[int, int, int], Bdd] = {}

    def answers(state: int, targets: int, marks: int) -> Bdd:
        """The letters on which the state can go to one of the targets with at least these marks."""
        if (state, targets, marks) not in answered:
            answered[state, targets, marks] = bdds.union(
                letters for letters, target, own in graph[state] if targets >> target & 1 and not marks & ~own
            )
        return answered[state, targets, marks]

    changed = True
    while changed:
        changed = False
        for state, arcs in reversed(list(enumerate(graph))):
            bdds.effort.spend(above[state].bit_count() * (1 + len(arcs)))
            for other in members(above[state] & ~(1 << state)):
                if not all(letters <= answers(other, above[target], marks) for letters, target, marks in arcs):
                    above[state] &= ~(1 << other)
                    changed = True
    return above


def _by_simulation(graph: Graph, bdds: Bdds) -> Graph:
    if len(graph) > 1 and is_deterministic(graph, bdds):
        return graph
    above = simulating(graph, bdds)
    leader = [next(other for other in members(own) if above[other] >> state & 1) for state, own in enumerate(above)]

    def step(state: int) -> Iterator[Arc]:
        arcs = [(letters, leader[target], marks) for letters, target, marks in graph[state]]
        bdds.effort.spend(len(arcs) ** 2 // 4)
        for letters, target, marks in arcs:
            better = (
                others
                for others, to, own in arcs
                if above[target] >> to & 1 and not marks & ~own and (to, own) != (target, marks)
            )
            yield letters & ~bdds.union(better), target, marks

    return explored(leader[0], step, bdds)


# Leaves a Büchi automaton one accepting arc for each round.
# The automaton for `GF a & GF b` may accept both on seeing a and on seeing b. That is the right language, but a reward
# scheme then pays twice a round, and `report.period` is half a round. An arc needs no mark if every cycle through it
# has another marked arc, for a run that takes it infinitely often is accepted anyway.


def accepting_once_a_round(graph: Graph, bdds: Bdds) -> Graph:
    """The same runs are accepted. A component whose arcs all accept stays so, and so does a parity automaton."""
    if top_priority(graph) > 1:
        return graph
    component = components_of(graph)
    inner = {
        (state, target, marks)
        for state, arcs in enumerate(graph)
        for _, target, marks in arcs
        if component[state] == component[target]
    }
    mixed = {component[state] for state, _, marks in inner if not marks}
    # Unmarked arcs come first, and arcs that lead back towards the start last, so that those keep their marks.
    candidates = sorted(
        (marks, target <= state, state, target) for state, target, marks in inner if component[state] in mixed
    )
    reaches = [1 << state for state in range(len(graph))]  # [state]: a bit for each state that unmarked arcs lead to
    unmarked = set()
    for marks, _, state, target in candidates:
        if marks and reaches[target] >> state & 1:
            continue
        if marks:
            unmarked.add((state, target))
        if not reaches[state] >> target & 1:
            bdds.effort.spend(len(graph) // 8)
            reaches = [own | reaches[target] if own >> state & 1 else own for own in reaches]

    return explored(0, lambda at: ((on, to, 0 if (at, to) in unmarked else marks) for on, to, marks in graph[at]), bdds)
