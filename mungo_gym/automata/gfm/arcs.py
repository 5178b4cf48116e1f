"""Büchi automata over a finite alphabet: the form in which the constructions work.

A set of letters is an int with a bit for each.

A letter stands for all valuations that an automaton's labels cannot tell apart. Never are all 2^n listed.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from mungo_gym.automata import labels, spot_process
from mungo_gym.automata.automaton import Automaton, Edge, nonempty
from mungo_gym.automata.bits import by_successors
from mungo_gym.automata.builtin.bdd import Bdds
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.labels import Label
from mungo_gym.automata.spot_worker import MOST_LETTERS
from mungo_gym.core.arrays import Bools
from mungo_gym.core.limits import Limits


class Alphabet(NamedTuple):
    """The way from labels to sets of letters, and back."""

    everything: int
    letters: dict[Label, int]
    """For each of the automaton's labels, where it holds."""
    labels_of: Callable[[Sequence[int]], list[Label]]


def full_alphabet(automaton: Automaton, limits: Limits, builtin: bool = False) -> Alphabet | None:
    """An alphabet that covers every valuation, by Spot's BDDs or ours. None if that needs too many letters."""
    known = automaton.distinct_labels()
    if builtin or not spot_process.available():
        return _builtin_alphabet(known, limits)
    found = spot_process.run("letters", known, limits=limits)
    if found is None:
        return None

    def labels_of(sets: Sequence[int]) -> list[Label]:
        unions = spot_process.run("unions", known, [hex(each) for each in sets], limits=limits)
        return [labels.joined(labels.OR, map(labels.cube, cubes)) for cubes in unions]

    count, sets = found
    return Alphabet((1 << count) - 1, {label: int(each, 16) for label, each in zip(known, sets)}, labels_of)


def _builtin_alphabet(known: Sequence[Label], limits: Limits) -> Alphabet | None:
    bdds = Bdds(Effort(limits))
    # Each class of valuations, with a bit for each label that holds on it.
    classes = [(bdds.true, 0)]
    for place, holds in enumerate(map(bdds.of_label, known)):
        parts = (((each & holds, bits | 1 << place), (each & ~holds, bits)) for each, bits in classes)
        classes = [part for pair in parts for part in pair if part[0]]
        if len(classes) > MOST_LETTERS:
            return None
    letters = {
        label: sum((bits >> place & 1) << letter for letter, (_, bits) in enumerate(classes))
        for place, label in enumerate(known)
    }

    def labels_of(sets: Sequence[int]) -> list[Label]:
        bdds.effort = Effort(limits)
        unions = (bdds.union(each for letter, (each, _) in enumerate(classes) if own >> letter & 1) for own in sets)
        return list(map(bdds.label, unions))

    return Alphabet((1 << len(classes)) - 1, letters, labels_of)


def shown_alphabet(automaton: Automaton, valuations: Bools) -> Alphabet:
    """An alphabet that covers only `valuations[row, proposition]`: what one model shows."""
    known, everywhere = automaton.distinct_labels(), np.ones(len(valuations), np.bool_)
    holds = np.array([everywhere, *(labels.evaluate(label, valuations.T, everywhere) for label in known)])
    columns, letter = np.unique(holds, axis=1, return_inverse=True)
    sets = [int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in columns]

    def labels_of(wanted: Sequence[int]) -> list[Label]:
        cubes = [(own, labels.cube(enumerate(row))) for own, row in zip(letter.ravel().tolist(), valuations.tolist())]
        return [labels.joined(labels.OR, (cube for own, cube in cubes if each >> own & 1)) for each in wanted]

    return Alphabet(sets[0], dict(zip(known, sets[1:])), labels_of)


JUMP = 0
"""The letters of an epsilon arc."""
K = TypeVar("K", bound=Hashable)
Arc: TypeAlias = tuple[int, int, int]
"""(letters, target, 1 if accepting else 0)"""


class Buchi(NamedTuple):
    """State 0 is the start."""

    arcs: list[list[Arc]]
    """[state]"""
    final: list[bool]
    """[state]: whether it lies in the deterministic part of a limit-deterministic automaton."""

    @property
    def is_deterministic(self) -> bool:
        """Whether no state has a choice."""
        return not any(map(has_choice, self.arcs))


def has_choice(arcs: Iterable[Arc]) -> bool:
    """Whether the arcs hold a jump, or two for one letter."""
    seen = 0
    for letters, _, _ in arcs:
        if letters == JUMP or letters & seen:
            return True
        seen |= letters
    return False


def reachable(
    start: K, step: Callable[[K], Iterable[tuple[int, K, int]]], effort: Effort | None = None
) -> tuple[list[list[Arc]], list[K]]:
    """The arcs of the states that `step` reaches, and those states. Parallel arcs are merged."""
    keys, number, rows = [start], {start: 0}, []
    for key in keys:
        merged: dict[tuple[int, int, bool], int] = {}
        for letters, target, accepting in step(key):
            if (found := number.get(target)) is None:
                found = number[target] = len(keys)
                keys.append(target)
            merged[found, accepting, letters == JUMP] = merged.get((found, accepting, letters == JUMP), 0) | letters
        rows.append([(letters, target, accepting) for (target, accepting, _), letters in merged.items()])
        if effort:
            effort.spend(2 + len(merged), len(keys))
    return rows, keys


def rewired(buchi: Buchi, step: Callable[[int], Iterable[Arc]], start: int = 0) -> Buchi:
    """The automaton with other arcs, less the states that they no longer reach."""
    rows, old = reachable(start, step)
    return Buchi(rows, [buchi.final[state] for state in old])


def without_empty(buchi: Buchi) -> Buchi:
    """Drop the states with empty language: a missing arc stands for them all."""
    alive = nonempty([[arc[1:] for arc in arcs] for arcs in buchi.arcs]).tolist()
    return rewired(buchi, lambda state: (arc for arc in buchi.arcs[state] if alive[arc[1]]))


def without_jumps(buchi: Buchi) -> Buchi:
    """Replace each epsilon arc by the arcs that can follow it."""

    def step(state: int) -> Iterator[Arc]:
        _, closure = reachable(state, lambda at: (arc for arc in buchi.arcs[at] if arc[0] == JUMP))
        for source in closure:
            # An arc that leaves the initial part is taken once at most, so it need not accept.
            counts = buchi.final[source] == buchi.final[state]
            yield from ((letters, target, good * counts) for letters, target, good in buchi.arcs[source] if letters)

    return rewired(buchi, step)


def buchi_of(automaton: Automaton, alphabet: Alphabet) -> Buchi:
    """A Büchi automaton's arcs, with no epsilon and no empty state."""
    rows = [
        [
            (JUMP if label is None else alphabet.letters[label], target, priority)
            for label, target, priority in edges
            if label is None or alphabet.letters[label]
        ]
        for edges in automaton.edges
    ]
    whole = Buchi(rows, [False] * len(rows))
    return without_empty(without_jumps(rewired(whole, rows.__getitem__, automaton.start)))


def automaton_of(buchi: Buchi, alphabet: Alphabet, like: Automaton) -> Automaton:
    """Back to labels, with the propositions and name of `like`."""
    sets = list({letters: None for arcs in buchi.arcs for letters, _, _ in arcs if letters != JUMP})
    label = dict(zip(sets, alphabet.labels_of(sets)))
    edges = tuple(tuple(Edge(label.get(letters), *rest) for letters, *rest in arcs) for arcs in buchi.arcs)
    return Automaton(like.propositions, edges, name=like.name)


def split(arcs: Sequence[Arc], everything: int) -> list[tuple[int, int, int]]:
    """The letters in groups that the arcs treat alike: (letters, targets, targets of accepting arcs), all as bits."""
    groups = by_successors([(letters, 1 << target, accepting) for letters, target, accepting in arcs], everything)
    return [(group, targets, good) for (targets, good), group in groups.items()]
