"""The expected cost until the target, for an objective `Rmin=? [ F target ]` or `Rmax=? [ F target ]`.

As in PRISM, the cost is infinite under a strategy that may miss the target.
"""

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Mdp
from mungo_gym.core.errors import PrecisionWarning, warn
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.product import Product
from mungo_gym.solving.reachability import Request, Solution
from mungo_gym.solving.rewards.costs import cost_until


def optimal_costs(product: Product, precision: float) -> Solution:
    """By product state: bounds on the least or greatest expected cost, and a choice that attains it."""
    cost = product.objective.cost
    assert cost
    if (precision, "cost") not in product.solutions:
        reward = product.model_rewards(cost.structure)
        solution = cost_until(product.mdp, reward, product.arrived, Request(precision), cost.minimise)
        product.solutions[precision, "cost"] = solution
    found: Solution = product.solutions[precision, "cost"]
    return found


def strategy_costs(product: Product, weight: Floats, precision: float) -> Solution:
    """By product state: bounds on the expected cost when each choice is taken with its `weight`."""
    cost, mdp = product.objective.cost, product.mdp
    assert cost
    reward = np.add.reduceat(weight * product.model_rewards(cost.structure), mdp.first_choice[:-1])
    chain = mdp.mixed(weight, separate=np.zeros(mdp.states, np.bool_))
    return cost_until(chain, reward, product.arrived | ~_before_arrival(product, chain), Request(precision), True)


def _before_arrival(product: Product, chain: Mdp) -> Bools:
    return reachable(chain, np.arange(len(product.starts)), ~product.arrived)[0]


def reported_cost(product: Product, solution: Solution, precision: float, what: str) -> tuple[float, float, float]:
    """The cost and its bounds from the start, with a warning if they are wide relative to it."""
    if np.isinf(solution.lower[: len(product.starts)]).any():
        return np.inf, np.inf, np.inf
    lower, upper = (float(bound[: len(product.starts)] @ product.starts) for bound in solution[:2])
    if len(product.starts) > 1:
        rounding = (len(product.starts) + 1) * float(np.finfo(np.float64).eps)
        lower, upper = lower * (1 - rounding), upper * (1 + rounding)
    if upper - lower > 2 * precision * max(lower, 1):
        warn(
            f"the precision {precision:g} could not be reached: {what} lies between {lower:.12g} and {upper:.12g}",
            PrecisionWarning,
        )
    return (lower + upper) / 2, lower, upper


def cost_shortfall(minimise: bool, reward: float, optimal: float, arrival: float) -> str | None:
    """Why a strategy with this cost and this probability of `arrival` falls short. None within 1% of the optimum."""
    if reward == optimal or (np.isfinite(optimal) and abs(reward - optimal) <= 0.01 * optimal):
        return None
    if np.isinf(optimal):
        return "Another strategy may miss the target, which makes the greatest expected reward infinite."
    if np.isinf(reward):
        return (
            f"The strategy may miss the target (it arrives with probability {arrival:.6g}), so its expected cost is "
            "infinite. Learn for longer; where a cycle costs nothing, use ModelBased or QLearning.auto."
        )
    gap = (
        f"costs {reward - optimal:.3g} more than the least" if minimise else f"earns {optimal - reward:.3g} too little"
    )
    return (
        f"The strategy arrives surely, but {gap}. Learn for longer, or verify a Q-table with tolerance=0: "
        "the default mixes all actions within 1% of the best value."
    )
