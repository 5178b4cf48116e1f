"""Automata whose edges carry BDDs: the form in which the built-in translator works."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.builtin.bdd import Bdd, Bdds

K = TypeVar("K", bound=Hashable)
Arc: TypeAlias = tuple[Bdd, int, int]
"""(letters, target, marks). The marks are a priority, or a bit for each acceptance set. For Büchi the two agree."""
Graph: TypeAlias = list[list[Arc]]
"""[state]: the arcs that leave it. State 0 is the start."""


def explored(start: K, step: Callable[[K], Iterable[tuple[Bdd, K, int]]], bdds: Bdds) -> Graph:
    """The states that `step` reaches, in breadth-first order. Parallel arcs are merged and empty ones dropped."""
    keys, number, graph = [start], {start: 0}, []
    for key in keys:
        merged: dict[tuple[int, int], Bdd] = {}
        for letters, target, marks in step(key):
            if letters is not bdds.false:
                if target not in number:
                    number[target] = len(keys)
                    keys.append(target)
                move = number[target], marks
                merged[move] = merged[move] | letters if move in merged else letters
        graph.append([(letters, *move) for move, letters in merged.items()])
        bdds.effort.spend(2 + 2 * len(merged), len(keys))
    return graph


def redirected(graph: Graph, stand_in: Sequence[int], bdds: Bdds) -> Graph:
    """Every arc, and the start, goes to the stand-in of its target."""
    return explored(stand_in[0], lambda state: ((on, stand_in[to], marks) for on, to, marks in graph[state]), bdds)


def is_deterministic(graph: Graph, bdds: Bdds) -> bool:
    """Whether no letter offers a choice."""
    return not any(shared_letters((arc[0] for arc in arcs), bdds) for arcs in graph)


def shared_letters(sets: Iterable[Bdd], bdds: Bdds) -> Bdd:
    """The letters that lie in two of the sets or more."""
    once = twice = bdds.false
    for letters in sets:
        once, twice = once | letters, twice | (once & letters)
    return twice


def components(successors: Mapping[int, Iterable[int]]) -> dict[int, int]:
    """Each state's strongly connected component, by Tarjan's algorithm. Successors get the lower numbers.

    The compiled search in `graphs` is for one large graph; here there are thousands of tiny ones.
    """
    component: dict[int, int] = {}
    low: dict[int, int] = {}
    open_states: list[int] = []
    for root in successors:
        if root in low:
            continue
        low[root] = 0
        open_states.append(root)
        path = [(root, 0, iter(successors[root]))]
        while path:
            state, place, targets = path[-1]
            for target in targets:
                if target not in low:
                    low[target] = len(open_states)
                    path.append((target, low[target], iter(successors.get(target, ()))))
                    open_states.append(target)
                    break
                if target not in component:
                    low[state] = min(low[state], low[target])
            else:
                path.pop()
                if low[state] == place:
                    component.update(dict.fromkeys(open_states[place:], len(component)))
                    del open_states[place:]
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[state])
    return component


def components_of(graph: Graph) -> dict[int, int]:
    """The components of a whole automaton."""
    return components({state: [arc[1] for arc in arcs] for state, arcs in enumerate(graph)})


def reaching(graph: Graph, goals: Iterable[int]) -> set[int]:
    """The states with a path to one of the goals."""
    sources, queue = _predecessors(graph), list(goals)
    found = set(queue)
    while queue:
        fresh = sources[queue.pop()] - found
        found |= fresh
        queue += fresh
    return found


def _predecessors(graph: Graph) -> list[set[int]]:
    sources: list[set[int]] = [set() for _ in graph]
    for state, arcs in enumerate(graph):
        for _, target, _ in arcs:
            sources[target].add(state)
    return sources


def bisimilar(graph: Graph, bdds: Bdds, kinds: Sequence[Hashable] | None = None) -> list[int]:
    """For each state, the first that moves alike: with the same marks, or else through states of the same `kinds`.

    Partition refinement. Only a state with a successor that has changed its block is looked at again.
    """
    numbers: dict[Hashable, int] = {}
    block = [numbers.setdefault(kind, len(numbers)) for kind in kinds or [0] * len(graph)]
    sizes = [block.count(number) for number in range(len(numbers))]
    sources, stale = _predecessors(graph), set(range(len(graph)))
    while stale:
        parts: dict[int, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        for state in sorted(stale):
            moves: dict[tuple[int, int], Bdd] = {}
            for letters, target, marks in graph[state]:
                move = block[target], 0 if kinds else marks
                moves[move] = moves[move] | letters if move in moves else letters
            parts[block[state]][frozenset(moves.items())].append(state)
            bdds.effort.spend(2 + len(graph[state]))
        stale = set()
        for old, by_moves in parts.items():
            leaving = sorted(by_moves.values(), key=len)
            if sum(map(len, leaving)) == sizes[old]:
                leaving.pop()
            for states in leaving:
                for state in states:
                    block[state] = len(sizes)
                    stale |= sources[state]
                sizes[old] -= len(states)
                sizes.append(len(states))
    first: dict[int, int] = {}
    return [first.setdefault(own, state) for state, own in enumerate(block)]


def graph_of(automaton: Automaton, bdds: Bdds) -> Graph:
    """An automaton without epsilon edges, with its priorities as marks."""
    letters = {label: bdds.of_label(label) for label in automaton.distinct_labels()}
    rows = [[(letters[label], to, priority) for label, to, priority in edges if label] for edges in automaton.edges]
    return explored(automaton.start, rows.__getitem__, bdds)


def automaton_of(graph: Graph, propositions: Sequence[str], name: str, bdds: Bdds) -> Automaton:
    """Back to labels. Propositions that no edge reads are left out."""
    label_of = {letters: bdds.label(letters) for arcs in graph for letters, _, _ in arcs}
    used = sorted({code for label in label_of.values() for code in label if code >= 0})
    number = {old: new for new, old in enumerate(used)}

    @functools.cache
    def renumbered(letters: Bdd) -> labels.Label:
        return tuple(number.get(code, code) for code in label_of[letters])

    edges = tuple(tuple(Edge(renumbered(letters), to, marks) for letters, to, marks in arcs) for arcs in graph)
    return Automaton(tuple(propositions[old] for old in used), edges, name=name)
