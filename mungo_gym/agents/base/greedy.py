"""The best entry of a table's row, for kernels. Max's rows maximise and Min's minimise."""

import numpy as np

from mungo_gym.agents.base.table import Table
from mungo_gym.core.arrays import Floats
from mungo_gym.core.kernels.jit import inlined
from mungo_gym.core.kernels.sampling import below, draws

ACT, STEP, LEARN, PLAN, PURPOSES = range(5)
"""Each step has its own random numbers for each purpose."""


@inlined
def draws_for(purpose: int, seed: int, steps: int) -> tuple[int, int]:
    """The two draws that the step after `steps` others has for this purpose."""
    return draws(seed, steps * PURPOSES + purpose)


@inlined
def best_entry(table: Table, values: Floats, row: int, draw: int, auxiliary_weight: float = 0.0) -> int:
    """The row's best entry by `values + auxiliary_weight * table.auxiliary`. Ties break at random."""
    first, end = np.uint64(table.first[np.uint64(row)]), np.uint64(table.first[np.uint64(row + 1)])
    sign = table.sign[np.uint64(row)]
    best, pick, ties = -np.inf, first, 0
    for entry in range(first, end):
        value = sign * (values[entry] + auxiliary_weight * table.auxiliary[entry])
        ties = 1 if value > best else ties + (value == best)
        pick = np.uint64(entry) if value > best else pick
        best = value if value > best else best
    skipped = below(ties, draw)
    while skipped > 0:
        pick += np.uint64(1)
        skipped -= sign * (values[pick] + auxiliary_weight * table.auxiliary[pick]) == best
    return np.int64(pick)  # type: ignore[return-value]


@inlined
def best_value(table: Table, row: int) -> float:
    """The value of the row's best entry."""
    sign, best = table.sign[np.uint64(row)], -np.inf
    for entry in range(np.uint64(table.first[np.uint64(row)]), np.uint64(table.first[np.uint64(row + 1)])):
        value = sign * table.values[entry]
        best = value if value > best else best
    signed: float = sign * best
    return signed
