"""Recognises the acceptance conditions that are parity conditions on the edges that an automaton has.

Given a positive Boolean formula over Inf(mark) and Fin(mark), it seeks a priority for each set of marks such that

    a run is accepted  <=>  the greatest priority that it sees infinitely often is odd.

Priorities are given from the top down: each round removes the sets of marks whose recurrence settles the formula,
whichever of the remaining sets recur with them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from mungo_gym.automata import labels

Marks: TypeAlias = frozenset[int]


class Atom(NamedTuple):
    """`Inf(mark)` or `Fin(mark)`; complemented, it is about the edges that lack the mark."""

    infinitely: bool
    mark: int
    complemented: bool

    def counts(self, marks: Marks) -> bool:
        """Whether an edge with these marks is one that the atom is about."""
        return (self.mark in marks) != self.complemented


class Acceptance(NamedTuple):
    """An Emerson-Lei condition: a positive formula over atoms."""

    sets: int
    atoms: tuple[Atom, ...]
    formula: labels.Label

    def to_text(self) -> str:
        """What follows `Acceptance:`."""
        names = [f"{'Inf' if inf else 'Fin'}({'!' * negated}{mark})" for inf, mark, negated in self.atoms]
        return f"{self.sets} {labels.to_text(self.formula, names)}"


class MarkedEdge(NamedTuple):
    """An edge, with its state's label and marks moved onto it."""

    label: labels.Label
    target: int
    marks: Marks


@dataclass
class MarkedAutomaton:
    """An automaton as a HOA file gives it: with marks on its edges, and any condition on them."""

    acceptance: Acceptance
    propositions: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    states: int = 0
    name: str = ""
    state_names: dict[int, str] = field(default_factory=dict)
    edges: dict[int, list[MarkedEdge]] = field(default_factory=dict)


def priorities(acceptance: Acceptance, occurring: Iterable[Marks]) -> dict[Marks, int] | None:
    """A max-odd priority for each set of marks, or None if no such numbering expresses the condition.

    The top priority goes to the edges that decide acceptance whatever else recurs with them, the
    next to those that decide it among the rest, and so on down.
    """
    remaining = set(occurring)
    layers: list[tuple[bool, set[Marks]]] = []
    while remaining:
        possible = [any(atom.counts(marks) for marks in remaining) for atom in acceptance.atoms]
        verdicts = {marks: _verdict(acceptance, marks, possible) for marks in remaining}
        verdict = next((verdict for verdict in verdicts.values() if verdict is not None), None)
        if verdict is None:
            return None
        if not layers or layers[-1][0] != verdict:
            layers.append((verdict, set()))
        layers[-1][1].update(marks for marks in remaining if verdicts[marks] == verdict)
        remaining -= layers[-1][1]
    layers.reverse()
    found = {marks: number + layers[0][0] for number, (_, layer) in enumerate(layers) for marks in layer}
    # A file that is max odd already keeps its numbers, on which some schemes' rewards depend.
    own = sorted((max(marks, default=-1), priority) for marks, priority in found.items())
    ordered = all(low[1] <= high[1] for low, high in pairwise(own))
    coloured = all(len(marks) == 1 for marks in found) and all(mark % 2 == rank % 2 for mark, rank in own)
    if ordered and coloured and acceptance.sets <= 64:
        return {marks: max(marks) for marks in found}
    return found


def _verdict(acceptance: Acceptance, marks: Marks, possible: list[bool]) -> bool | None:
    """Whether every run on which these marks recur is accepted, or every one rejected."""
    # Bit 0 is the atom's worst case and bit 1 its best; the formula is monotone.
    cases = [
        (3 if atom.infinitely else 0) if atom.counts(marks) else 2 if may else (0 if atom.infinitely else 3)
        for atom, may in zip(acceptance.atoms, possible)
    ]
    return {0: False, 3: True}.get(labels.evaluate(acceptance.formula, cases, 3))
