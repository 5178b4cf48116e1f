"""From any acceptance condition to parity, by the alternating cycle decomposition (ACD).

A *cycle* is a strongly connected set of arcs; it accepts if a run that takes just these arcs for ever does. Each
component is the root of a tree, in which the children of a cycle are its largest subcycles with the opposite verdict.
The parity automaton pairs a state with a leaf. An arc takes its priority from the lowest cycle above that leaf that
holds the arc, and moves on to that cycle's next child. So the highest cycle that gives a priority for ever has the
run's verdict. The branching does not change, generalised Büchi becomes Büchi, and parity gets the fewest priorities.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.graph import Graph, components, explored

_Arc: TypeAlias = tuple[int, int, int]
"""(source, target, marks)"""


@dataclass(eq=False)
class _Cycle:
    arcs: frozenset[_Arc]
    states: frozenset[int]
    marks: int
    accepts: bool
    parent: "_Cycle | None" = None
    children: list["_Cycle"] = field(default_factory=list)
    priority: int = 0

    def leaf(self, state: int, after: "_Cycle | None" = None) -> "_Cycle":
        """The first leaf below that holds the state, going round the children from the one after `after`."""
        cycle, first = self, self.children.index(after) + 1 if after else 0
        while below := [each for each in cycle.children[first:] + cycle.children[:first] if state in each.states]:
            cycle, first = below[0], 0
        return cycle


def to_parity(graph: Graph, acceptance: Bdd, bdds: Bdds) -> Graph:
    """`acceptance` tells from the marks that recur, as its variables, whether a run is accepted."""
    root_of = {state: root for root in _Decomposition(acceptance, bdds).trees(graph) for state in root.states}

    def entered(state: int) -> tuple[int, _Cycle | None]:
        return state, root_of[state].leaf(state) if state in root_of else None

    def step(key: tuple[int, _Cycle | None]) -> Iterator[tuple[Bdd, tuple[int, _Cycle | None], int]]:
        state, leaf = key
        for letters, target, marks in graph[state]:
            cycle, left = leaf, None
            while cycle and (state, target, marks) not in cycle.arcs:
                cycle, left = cycle.parent, cycle
            if cycle:
                yield letters, (target, cycle.leaf(target, after=left)), cycle.priority
            else:
                yield letters, entered(target), 0

    return explored(entered(0), step, bdds)


def parity_condition(priorities: int, first_mark: int, bdds: Bdds) -> Bdd:
    """That the greatest recurring priority is odd, where priority p is the mark `first_mark + p`."""
    condition = bdds.false
    for priority in range(priorities):
        recurs = bdds.variable(first_mark + priority)
        condition = condition | recurs if priority % 2 else condition & ~recurs
    return condition


class _Decomposition:
    def __init__(self, acceptance: Bdd, bdds: Bdds) -> None:
        self.acceptance, self.effort = acceptance, bdds.effort
        self.deciding = functools.cache(self._deciding)

    def trees(self, graph: Graph) -> list[_Cycle]:
        roots = self._cycles((state, target, marks) for state, arcs in enumerate(graph) for _, target, marks in arcs)
        every = list(roots)
        for cycle in every:
            cycle.children = self._children(cycle)
            for child in cycle.children:
                child.parent = cycle
            every += cycle.children
        for cycle in reversed(every):
            cycle.priority = max((child.priority + 1 for child in cycle.children), default=int(cycle.accepts))
        return roots

    def _cycles(self, given: Iterable[_Arc]) -> list[_Cycle]:
        """The largest cycles among these arcs."""
        arcs, successors, inside = sorted(given), defaultdict(list), defaultdict(list)
        self.effort.spend(10 + len(arcs))
        for source, target, _ in arcs:
            successors[source].append(target)
        component = components(successors)
        for arc in arcs:
            if component[arc[0]] == component[arc[1]]:
                inside[component[arc[0]]].append(arc)
        cycles = []
        for own in inside.values():
            marks = functools.reduce(operator.or_, (arc[2] for arc in own))
            cycles.append(_Cycle(frozenset(own), frozenset(arc[0] for arc in own), marks, self.acceptance.holds(marks)))
        return cycles

    def _children(self, parent: _Cycle) -> list[_Cycle]:
        found: list[_Cycle] = []
        searched, seen = [parent], set()
        for cycle in searched:
            for avoided in self.deciding(cycle.marks):
                for smaller in self._cycles(arc for arc in cycle.arcs if not arc[2] & avoided):
                    if smaller.arcs not in seen:
                        seen.add(smaller.arcs)
                        (searched if smaller.accepts == parent.accepts else found).append(smaller)
        self.effort.spend(len(found) ** 2 // 8)
        return [cycle for cycle in found if not any(cycle.arcs < other.arcs for other in found)]

    def _deciding(self, marks: int) -> list[int]:
        """The least subsets of the marks without which the verdict is the opposite."""

        def branch(mark: int, without: list[int], kept: list[int]) -> list[int]:
            if not marks >> mark & 1:
                return without
            self.effort.spend(1 + len(without) * len(kept) // 8)
            return [each | 1 << mark for each in without if all(other & ~each for other in kept)] + kept

        verdict = self.acceptance.holds(marks)
        return self.acceptance.fold(lambda value: [0] if value != verdict else [], branch)
