"""A finite alphabet for the constructions, so that a set of letters is an int with a bit for each.

A letter stands for all valuations that an automaton's labels cannot tell apart. Never are all 2^n listed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels, spot_process
from mungo_gym.automata.automaton import Automaton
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
