"""Solves `x = P x + b` for a sparse substochastic `P` under which every run ends.

Then P^n tends to 0, so I - P is a nonsingular M-matrix and x = (I - P)^-1 b. It is factorised once by SciPy's sparse
LU, without pivoting. A large matrix whose bandwidth stays wide in reverse Cuthill-McKee order would fill in too much,
and is solved by the Krylov method LGMRES. Neither gives an error bound: the caller must check the result.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array, Floats

_HUB = 200
"""A node with this many neighbours."""
_ALWAYS_DIRECT = 10_000
_WIDEST_BAND = 4_000


def solver(size: int, rows: Array, columns: Array, probability: Floats) -> Callable[[Floats], Floats]:
    """A function from `b` to `x`. It may be inexact, or give NaN if `P` is too near stochastic."""
    # SciPy takes longer to import than most models take to check.
    from scipy import sparse
    from scipy.sparse import linalg

    diagonal = np.arange(size, dtype=np.int32)
    places = np.append(rows, diagonal), np.append(columns, diagonal)
    matrix = sparse.csc_matrix((np.append(-probability, np.ones(size)), places), (size, size))
    if (
        size > _ALWAYS_DIRECT
        and np.abs(rows - columns).max(initial=0) > _WIDEST_BAND
        and _bandwidth(matrix) > _WIDEST_BAND
    ):
        return lambda constant: _krylov(matrix.tocsr(), constant)
    # Minimum degree fills in least, but is slow to compute around hubs, and not worth it for a small matrix.
    plain = size > _ALWAYS_DIRECT and max(np.bincount(ends).max(initial=0) for ends in (rows, columns)) < _HUB
    ordering = "MMD_AT_PLUS_A" if plain else "COLAMD"
    try:
        # An M-matrix needs no pivoting, which keeps the ordering that limits fill.
        factors = linalg.splu(
            matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return lambda constant: np.full(size, np.nan)
    solve: Callable[[Floats], Floats] = factors.solve
    return solve


def _krylov(matrix: Any, constant: Floats) -> Floats:
    """For matrices whose factors would not fit in memory."""
    from scipy.sparse import linalg

    scale = np.abs(constant).max() or 1.0
    solution: Floats = linalg.lgmres(matrix, constant / scale, rtol=1e-8, maxiter=200)[0] * scale
    return solution


def _bandwidth(matrix: Any) -> int:
    """A measure of how much a factorisation fills in. Hubs are left out: they are eliminated last."""
    from scipy.sparse import csgraph

    pattern = (abs(matrix) + abs(matrix.T)).tocsr()
    ordinary = np.flatnonzero(np.diff(pattern.indptr) < _HUB)
    hubs, pattern = matrix.shape[0] - len(ordinary), pattern[ordinary][:, ordinary]
    if not len(ordinary):
        return int(hubs)
    place = np.argsort(csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    entries = pattern.tocoo()
    return int(hubs + np.abs(place[entries.row] - place[entries.col]).max(initial=0))
