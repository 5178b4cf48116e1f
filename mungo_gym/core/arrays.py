"""Flat arrays in compressed rows: the one shape in which models and products travel."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of an array of a `record_type`. Writing to a field writes to the array.

In a kernel `record.name` costs nothing. In Python `record["name"]` and `record.item()` are much faster."""


class Mdp(NamedTuple):
    """States, their choices, and each choice's distribution. State 0 is the initial one."""

    first_choice: Ints
    """[state]: its choices are `first_choice[state]` up to `first_choice[state + 1]`."""
    first_successor: Ints
    """[choice]: its transitions, likewise."""
    successor: Ints
    """[transition]"""
    probability: Floats
    """[transition], positive."""

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.first_choice) - 1

    @property
    def choices(self) -> int:
        """The number of choices."""
        return len(self.first_successor) - 1

    def state_of_choice(self) -> Ints:
        """[choice]: the state that offers it."""
        return row_of(self.first_choice)

    def expectation(self, values: Array) -> Floats:
        """[choice]: the mean of `values[state]` after it."""
        return np.add.reduceat(self.probability * values[self.successor], self.first_successor[:-1])

    def restricted(self, kept: Bools) -> "Mdp":
        """The same states with only the kept choices."""
        first_successor, transitions = gather_rows(self.first_successor, np.flatnonzero(kept))
        first_choice = offsets(kept)[self.first_choice]
        return Mdp(first_choice, first_successor, self.successor[transitions], self.probability[transitions])

    def mixed(self, weight: Floats, separate: Bools | None = None) -> "Mdp":
        """Merge each state's choices into one by their weights, except in the `separate` states."""
        kept = weight > 0
        mdp = self.restricted(kept)
        probability = mdp.probability * np.repeat(weight[kept], np.diff(mdp.first_successor))
        starts = np.zeros(mdp.choices + 1, np.bool_)
        if separate is not None:
            starts[:-1] = separate[mdp.state_of_choice()]
        starts[mdp.first_choice] = True
        first_choice = offsets(starts)[mdp.first_choice]
        return Mdp(first_choice, mdp.first_successor[starts], mdp.successor, probability)


def record_type(**fields: type) -> np.dtype[Any]:
    """A dtype whose elements have these fields as attributes, both in kernels and in Python."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def ints(values: Any) -> Ints:
    """The values as the array type that kernels index with."""
    return np.ascontiguousarray(values, dtype=np.int32)


def narrowed(values: Ints) -> Array:
    """Small whole numbers in a byte each, if they and their successors fit."""
    return values.astype(np.int8) if values.min(initial=0) >= -1 and values.max(initial=0) < 126 else values


def offsets(lengths: Any) -> Ints:
    """Where each row starts, given the rows' lengths, and where the last one ends."""
    first = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=first[1:], dtype=np.int32)
    return first


def row_of(first: Ints) -> Ints:
    """[entry]: the row that it lies in."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def gather_rows(first: Ints, rows: Array) -> tuple[Ints, Ints]:
    """The offsets of the given rows laid end to end, and the old index of each of their entries."""
    starts = first[rows]
    lengths = first[rows + 1] - starts
    gathered = offsets(lengths)
    return gathered, np.repeat(starts - gathered[:-1], lengths) + np.arange(gathered[-1], dtype=np.int32)


def first_best(first: Ints, values: Array) -> Ints:
    """[row]: its first entry of greatest value. No row may be empty."""
    best = np.repeat(np.maximum.reduceat(values, first[:-1]), np.diff(first))
    places = np.where(values == best, np.arange(len(values)), len(values))
    return ints(np.minimum.reduceat(places, first[:-1]))


def grown(array: Array, length: int) -> Array:
    """A copy with room for `length` rows. The new rows are zero and cost no memory until written."""
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
