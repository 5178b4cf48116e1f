"""Values within a number of steps, by backward induction (Puterman 1994, section 4.5).

    v_0 = final,    v_k+1(s) = min or max over choices c of s: reward(c) + sum P(c, t) v_k(t).

One vector is iterated, and its rounding error is bounded afterwards: each step is off by at most the share e of its
terms' sizes, so k steps are off by the share (1 + e)^k - 1.
"""

import math

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, ints
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.core.kernels.threads import in_parallel, thread_count
from mungo_gym.core.progress_bar import running_count
from mungo_gym.solving.numerics.rounding import UNIT_ROUNDOFF, mean_error
from mungo_gym.solving.reachability import Solution

_WORTH_A_THREAD = 200_000
"""Transitions."""
_TINY = 1e-250
"""A positive value is kept at least this large, so that 0 always means exactly 0."""


@kernel
def _step(
    mdp: Mdp, states: Ints, minimising: Bools, reward: Floats, top: float, values: Floats, new: Floats, pick: Ints
) -> bool:
    """One step back. Returns whether a value changed. Only a mean of values that are all `top` is `top`."""
    changed, below_top = False, top * (1 - 2 * UNIT_ROUNDOFF)
    for at in range(len(states)):
        state = index(states[at])
        sign, best, chosen = -1.0 if minimising[state] else 1.0, -np.inf, index(mdp.first_choice[state])
        for choice in range(index(mdp.first_choice[state]), index(mdp.first_choice[state + 1])):
            total, least = reward[index(choice)] if len(reward) else 0.0, np.inf
            for move in range(index(mdp.first_successor[choice]), index(mdp.first_successor[index(choice + 1)])):
                after = values[index(mdp.successor[index(move)])]
                total, least = total + mdp.probability[index(move)] * after, min(least, after)
            total = sign * (top if least == top else min(total, below_top))
            chosen = index(choice) if total > best else chosen
            best = max(total, best)
        best = sign * best
        new[state], pick[state] = _TINY if 0 < best < _TINY else best, chosen
        changed |= new[state] != values[state]
    return changed


def within(
    mdp: Mdp,
    steps: int,
    minimising: Bools,
    reward: Floats | None = None,
    final: Floats | None = None,
    fixed: Bools | None = None,
) -> Solution:
    """The values with `steps` steps left, and the best first choice. The `fixed` states keep their `final` value."""
    final = np.zeros(mdp.states) if final is None else np.asarray(final, np.float64)
    reward = np.empty(0) if reward is None else np.asarray(reward, np.float64)
    one_sign = final.min() >= 0 and reward.min(initial=0) >= 0
    top = float(final.max()) if one_sign and not len(reward) and final.any() else np.inf
    fixed = np.zeros(mdp.states, np.bool_) if fixed is None else fixed
    states, choice = ints(np.flatnonzero(~fixed)), mdp.first_choice[:-1].copy()
    values, new = final.copy(), final.copy()
    # Each state's new value depends on the old ones alone, so any split gives the same result.
    parts = np.array_split(states, max(min(thread_count(), len(mdp.successor) // _WORTH_A_THREAD), 1))

    def step(part: Ints) -> bool:
        return _step(mdp, part, minimising, reward, top, values, new, choice)

    with running_count("solving", " steps") as show:
        for done in range(steps):
            if not any(in_parallel(step, parts)):
                break
            values, new = new, values
            show(done)
    share = math.expm1(min(1.01 * steps * mean_error(int(np.diff(mdp.first_successor).max()) + 1), 700))
    if one_sign:
        exact = fixed | (values == 0) | (values == top) | (steps == 0)
        lower = np.maximum(values * (1 - share) - steps * _TINY, 0.0)
        upper = np.minimum(values * (1 + share) + _TINY, top)
    else:
        exact = fixed | (steps == 0)
        error = share * (np.abs(final).max() + steps * np.abs(reward).max(initial=0)) + steps * _TINY
        lower, upper = values - error, values + error
    return Solution(np.where(exact, values, lower), np.where(exact, values, upper), choice)
