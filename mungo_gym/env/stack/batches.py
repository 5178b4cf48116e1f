"""Batches of observations as Gymnasium makes them: one array, or a dict or tuple of batches."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def batch_of(rows: Sequence[Any]) -> Any:
    """The batch of one or more observations."""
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
