"""Leaves a Büchi automaton one accepting arc for each round.

The automaton for `GF a & GF b` may accept both on seeing a and on seeing b. That is the right language, but a reward
scheme then pays twice a round, and `report.period` is half a round. An arc needs no mark if every cycle through it has
another marked arc, for a run that takes it infinitely often is accepted anyway.
"""

from mungo_gym.automata.builtin.bdd import Bdds
from mungo_gym.automata.builtin.deterministic import top_priority
from mungo_gym.automata.builtin.graph import Graph, components_of, explored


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
