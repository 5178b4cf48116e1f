"""An agent's table: a row for each situation, with an entry for each action enabled there."""

import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, gather_rows, grown, offsets, row_of
from mungo_gym.core.errors import OptionError
from mungo_gym.env.task import Task


class Table(NamedTuple):
    """The arrays that kernels work on."""

    first: Ints
    """[row]: where its entries start."""
    sign: Floats
    """[row]: 1 where Max moves and -1 where Min does."""
    action: Ints
    """[entry]"""
    values: Floats
    """[entry]"""
    auxiliary: Floats
    """[entry]: a column for the rule's own use, such as Double Q-learning's other table or Sarsa's eligibility."""
    visits: Longs
    """[entry]"""


class Listed(NamedTuple):
    """Some rows as the user and a file see them."""

    first: Ints
    """[row]: where its actions start."""
    sign: Floats
    action: Ints
    entry: Array
    """[action]: its place in the table."""


class Rows:
    """A table, and the way from observations to its rows."""

    def __init__(self, actions: int, initial: tuple[float, float], first: Ints, sign: Floats, action: Ints) -> None:
        self.actions, self.initial = actions, initial
        values, auxiliary = (np.full(len(action), float(value)) for value in initial)
        self.table = Table(first, sign, action, values, auxiliary, np.zeros(len(action), np.int64))

    def find(self, observations: Array, masks: Bools | None) -> Array:
        """[observation]: its row, or -1."""
        raise NotImplementedError

    def observations(self, rows: Array) -> Array:
        """[row]: its observation."""
        raise NotImplementedError

    def claim(self, observations: Array, masks: Bools, sign: Floats) -> Array:
        """[observation]: its row, which is made if it is not there."""
        return self.find(observations, masks)

    def copy(self) -> "Rows":
        """The rows as they are now, which later learning leaves alone."""
        twin = copy.copy(self)
        arrays: tuple[Array, ...] = self.table
        twin.table = Table(*(array.copy() for array in arrays))
        return twin

    def visited(self) -> Array:
        """The rows in which something was learned."""
        table = self.table
        touched = np.flatnonzero(
            (table.visits > 0) | (table.values != self.initial[0]) | (table.auxiliary != self.initial[1])
        )
        return np.unique(row_of(table.first[: self.count + 1])[touched[touched < table.first[self.count]]])

    @property
    def count(self) -> int:
        """The number of rows in use."""
        return len(self.table.sign)

    def listed(self, rows: Array) -> Listed:
        """The actions of these rows."""
        first, entries = gather_rows(self.table.first, rows)
        return Listed(first, self.table.sign[rows], self.table.action[entries], entries)

    def dense(self, rows: Array, values: Floats) -> Floats:
        """[row, action] from `values[entry]`: NaN for a disabled action, and the initial value in row -1."""
        known = np.flatnonzero(rows >= 0)
        first, _, action, entries = self.listed(rows[known])
        dense = np.full((len(rows), self.actions), np.nan)
        dense[rows < 0] = self.initial[0]
        dense[known[row_of(first)], action] = values[entries]
        return dense


class ProductRows(Rows):
    """A row for each index of a task, and an entry for each choice that its shield and its opponent leave."""

    def __init__(self, task: Task, initial: tuple[float, float]) -> None:
        self.task, product = task, task.posed.product
        copies = task.size // product.states
        first = offsets(np.tile(np.diff(product.mdp.first_choice), copies))
        sign = np.tile(np.where(product.min_moves, -1.0, 1.0), copies)
        super().__init__(product.actions.count, initial, first, sign, np.tile(product.action, copies))

    def find(self, observations: Array, masks: Bools | None) -> Array:
        rows = self.task.indices(observations)
        if rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= self.count)).any():
            raise OptionError(f"an observation is a whole number from 0 to {self.count - 1}")
        return rows.astype(np.int64)

    def observations(self, rows: Array) -> Array:
        return self.task.observations(rows)

    def listed(self, rows: Array) -> Listed:
        """Where an opponent has left Min one entry, all her actions share it. So the table fits the plain game."""
        product = self.task.shielded.product
        first, choices = gather_rows(product.mdp.first_choice, rows % product.states)
        row = row_of(first)
        start, end = self.table.first[rows][row], self.table.first[rows + 1][row]
        entries = np.minimum(start + np.arange(len(choices)) - first[row], end - 1)
        return Listed(
            first, np.where(product.min_moves[rows % product.states], -1.0, 1.0), product.action[choices], entries
        )


class SeenRows(Rows):
    """Rows that are made as observations are met. One observation with two masks has two rows."""

    def __init__(self, actions: int, initial: tuple[float, float]) -> None:
        super().__init__(actions, initial, np.zeros(1, np.int32), np.zeros(0), np.zeros(0, np.int32))
        self._observations: list[Any] = []
        self._rows: dict[Any, dict[bytes, int]] = {}

    @property
    def count(self) -> int:
        return len(self._observations)

    def find(self, observations: Array, masks: Bools | None) -> Array:
        rows = np.full(len(observations), -1)
        for index, observation in enumerate(observations):
            if by_mask := self._rows.get(_key(observation)):
                rows[index] = by_mask.get(b"" if masks is None else masks[index].tobytes(), min(by_mask.values()))
        return rows

    def observations(self, rows: Array) -> Array:
        return np.array([self._observations[row] for row in rows])

    def claim(self, observations: Array, masks: Bools, sign: Floats) -> Array:
        return np.array([self.row(*situation) for situation in zip(observations, masks, sign)], np.int64)

    def copy(self) -> Rows:
        twin = super().copy()
        assert isinstance(twin, SeenRows)
        twin._observations = self._observations.copy()
        twin._rows = {key: by_mask.copy() for key, by_mask in self._rows.items()}
        return twin

    def row(self, observation: Any, mask: Bools, sign: float) -> int:
        """The row of one situation, which is made if it is not there."""
        if isinstance(observation, dict | tuple):
            observation = np.concatenate([np.ravel(part) for part in _parts(observation)])
        by_mask = self._rows.setdefault(_key(observation), {})
        if (row := by_mask.get(mask.tobytes())) is not None:
            return row
        row, table = self.count, self.table
        enabled = np.flatnonzero(mask) if mask.any() else np.arange(self.actions)
        start = table.first[row]
        end = start + len(enabled)
        if row == len(table.sign) or end > len(table.action):
            lengths = 2 * row + 2, 2 * row + 1, *[2 * end] * 4
            arrays: tuple[Array, ...] = table
            table = self.table = Table(
                *(grown(array, max(length, len(array))) for array, length in zip(arrays, lengths))
            )
        table.first[row + 1], table.sign[row], table.action[start:end] = end, sign, enabled
        table.values[start:end], table.auxiliary[start:end] = self.initial
        self._observations.append(np.array(observation))
        by_mask[mask.tobytes()] = row
        return row


def _key(observation: Any) -> Any:
    if observation.__class__ is int:
        return observation
    flat = np.ravel(observation).tolist()
    return flat[0] if len(flat) == 1 else tuple(flat)


def observation_shape(space: gym.Space[Any], any_numbers: bool = False) -> tuple[int, ...]:
    """The shape of one observation in a table. A dict or a tuple is kept as one row of numbers.

    Args:
        space: it must be discrete, unless `any_numbers`.
        any_numbers: the env is known to have finitely many states, so floats will do.
    """
    if isinstance(space, gym.spaces.Dict | gym.spaces.Tuple):
        parts = space.values() if isinstance(space, gym.spaces.Dict) else space
        return (sum(math.prod(observation_shape(part, any_numbers)) for part in parts),)
    if space.shape is None or space.dtype is None or space.dtype.kind not in ("biuf" if any_numbers else "biu"):
        raise OptionError(f"a tabular agent needs discrete observations, not {space}")
    return space.shape


def as_numbers(observations: Any, shape: tuple[int, ...]) -> Array:
    """One observation, a list of them or a batch, as an array in which each has this `observation_shape`."""
    if isinstance(observations, list) and observations and isinstance(observations[0], Mapping | tuple):
        return np.array([as_numbers(one, shape) for one in observations])
    if not isinstance(observations, Mapping | tuple) or len(shape) != 1:
        return np.asarray(observations)
    parts = [np.asarray(part) for part in _parts(observations)]
    count, rest = divmod(sum(part.size for part in parts), shape[0])
    if rest or not count:
        raise OptionError(f"an observation is made of {shape[0]} numbers, unlike {observations!r}")
    if all(part.ndim == 0 for part in parts):  # one observation, or a tuple of several
        return np.array(parts).reshape(shape if count == 1 else (count, *shape))
    rows = np.hstack([part.reshape(count, -1) for part in parts])
    is_batch = count > 1 or all(part.shape[:1] == (1,) for part in parts)
    return rows if is_batch else rows[0]


def _parts(observation: Any) -> Iterator[Any]:
    """The numbers and arrays within dicts and tuples, a dict's in the order of their names."""
    if isinstance(observation, Mapping):
        observation = tuple(observation[name] for name in sorted(observation, key=str))
    if isinstance(observation, tuple):
        for part in observation:
            yield from _parts(part)
    else:
        yield observation
