"""Batches of observations of any space: one array, or a dict or tuple of batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def batch_of(rows: Sequence[Any]) -> Any:
    """One or more observations as Gymnasium batches them: one array, or a dict or tuple of batches."""
    if isinstance(rows[0], Mapping):
        return {name: batch_of([row[name] for row in rows]) for name in rows[0]}
    return tuple(map(batch_of, zip(*rows))) if isinstance(rows[0], tuple) else np.array(rows)


def rows_of(batch: Any) -> list[Any]:
    """The inverse of `batch_of`. Single numbers come as Python's own."""
    if isinstance(batch, Mapping):
        return [dict(zip(batch, row)) for row in zip(*map(rows_of, batch.values()))]
    if isinstance(batch, tuple):
        return list(zip(*map(rows_of, batch)))
    return list(batch.tolist() if np.ndim(batch) == 1 else batch)


def taken(batch: Any, rows: Any) -> Any:
    """A batch of these rows. A single number gives that one observation."""
    if isinstance(batch, Mapping):
        return {name: taken(part, rows) for name, part in batch.items()}
    return tuple(taken(part, rows) for part in batch) if isinstance(batch, tuple) else batch[rows]


def leaves_of(observation: Any) -> list[Any]:
    """The arrays and numbers in one observation or a batch."""
    if not isinstance(observation, Mapping | tuple):
        return [observation]
    parts = observation.values() if isinstance(observation, Mapping) else observation
    return [leaf for part in parts for leaf in leaves_of(part)]
