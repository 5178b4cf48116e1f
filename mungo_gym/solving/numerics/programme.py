"""Reachability as a linear programme: minimise `sum v` subject to `P(c) v <= v(s)` for every choice c of a state s.

It only proposes a policy. The bounds are then proved as usual.
"""

import pickle
import subprocess
import sys
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Ints, Mdp, first_best, gather_rows
from mungo_gym.solving.numerics.iteration import LOWER, UPPER, Bounds

_QUICK_TRANSITIONS = 5_000
_SOLVER_PROCESS = """
import pickle, signal, sys
if sys.platform == "win32":  # there the parent cannot heed Ctrl-C until this process ends
    signal.signal(signal.SIGINT, signal.SIG_DFL)
sys.path[:] = pickle.load(sys.stdin.buffer)
from scipy.optimize import linprog
pickle.dump(linprog(**pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


def propose_policy(mdp: Mdp, nodes: Ints, bounds: Bounds) -> None:
    """Set the nodes' policy from the programme's solution, by SciPy's HiGHS. No lower bound may rest on it yet."""
    from scipy import optimize, sparse

    first, choices = gather_rows(mdp.first_choice, nodes)
    shape = mdp.choices, mdp.states
    step = sparse.csr_matrix((mdp.probability, mdp.successor, mdp.first_successor), shape)
    stay = sparse.csr_matrix((np.ones(mdp.choices), mdp.state_of_choice(), np.arange(mdp.choices + 1)), shape)
    programme = {
        "c": np.ones(mdp.states),
        "A_ub": (step - stay)[choices],
        "b_ub": np.zeros(len(choices)),
        "bounds": bounds.value[:, [LOWER, UPPER]],
    }
    answer = optimize.linprog(**programme) if len(mdp.successor) < _QUICK_TRANSITIONS else _interruptibly(programme)
    if answer is not None and answer.success:
        bounds.policy[nodes] = choices[first_best(first, step[choices] @ answer.x)]


def _interruptibly(programme: dict[str, Any]) -> Any:
    """HiGHS does not return to Python while it works, so it runs in a process that Ctrl-C kills. None if that fails."""
    request = pickle.dumps(sys.path) + pickle.dumps(programme)
    done = subprocess.run([sys.executable, "-c", _SOLVER_PROCESS], input=request, capture_output=True, check=False)
    return pickle.loads(done.stdout) if done.returncode == 0 else None
