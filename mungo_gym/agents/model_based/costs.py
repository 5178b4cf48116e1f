"""Plans for a cost objective, on the observed frequencies and the observed rewards.

What has hardly been tried is valued with caution. A state in which nothing is known, and a few imagined outcomes of
each choice with few samples, end the run: under `Rmax` with no more reward, and under `Rmin` with the greatest cost
that any state has in the estimate.
"""

import numpy as np

from mungo_gym.agents.model_based.evidence import Evidence, estimate, risk_of_unseen, with_risk
from mungo_gym.core.arrays import Floats, Ints
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import cost_until

_PRECISION = 1e-4


def plan_for_cost(evidence: Evidence, minimise: bool) -> tuple[Floats, Ints]:
    """[state]: the expected cost, which may be infinite, and a choice of the evidence that attains it, or -1."""
    known, states = estimate(evidence), len(evidence.settled)
    risk = np.where(known.origin >= 0, risk_of_unseen(known.samples[known.origin]), 0)
    known = with_risk(known, risk, spares_loops=False)
    ends = known.origin[known.mdp.first_choice[:-1]] < 0
    cost = np.where(known.origin >= 0, np.abs(evidence.reward[known.origin]), 0)
    solution = cost_until(known.mdp, cost, ends, Request(_PRECISION), minimise)
    if minimise:
        unknown = ends & (np.append(evidence.settled, np.nan) != 1)
        # Ending in the unknown must cost something even where all else is free, or it would do as well as arriving.
        penalty = _greatest_finite(solution.upper) + cost.max() or 1.0
        cost = cost + penalty * known.mdp.expectation(unknown.astype(np.float64))
        solution = cost_until(known.mdp, cost, ends, Request(_PRECISION), minimise)
    gives_up = np.isinf(solution.lower) & minimise
    return solution.lower[:states], np.where(gives_up, -1, known.origin[solution.choice])[:states]


def scaled_values(costs: Floats, starts: int, minimise: bool) -> tuple[Floats, float]:
    """Costs as values to explore by, and their unit. That is the start's cost, so they vary as probabilities do."""
    greatest = _greatest_finite(costs)
    unit = _greatest_finite(costs[:starts]) or greatest or 1.0
    values = np.minimum(costs, 2 * (greatest + unit)) / unit
    return -values if minimise else values, unit


def _greatest_finite(costs: Floats) -> float:
    return float(costs[np.isfinite(costs)].max(initial=0))
