"""The expected discounted reward of a reward machine: E[ r_1 + γ r_2 + γ² r_3 + ... ], until the run ends."""

import math

from mungo_gym.checking.unrolled import unroll
from mungo_gym.env.task import Task
from mungo_gym.solving.rewards.discounted import Returns
from mungo_gym.solving.rewards.returns import SLIGHT_LEAK, solve_returns

_NEAR = 0.01


def optimal_returns(task: Task) -> Returns:
    """By product state: the greatest expected discounted reward, and a choice that attains it."""
    product, key = task.product, (task.paying.scheme.gamma, "machine")
    if key in product.solutions:
        found: Returns = product.solutions[key]
        return found
    unrolled = unroll(product, task.paying.payments, task.model_rewards)
    found = solve_returns(unrolled, starts=len(product.starts))
    if found.accurate or unrolled.leak.min() >= SLIGHT_LEAK:  # otherwise each call must warn
        product.solutions[key] = found
    return found


def reward_shortfall(reward: float, optimal_reward: float) -> str | None:
    """What a strategy loses, or None if that is within 1% of the optimum."""
    if reward >= optimal_reward or math.isclose(reward, optimal_reward, rel_tol=_NEAR, abs_tol=1e-300):
        return None
    return (
        f"The strategy earns {reward:.6g} where {optimal_reward:.6g} is possible. Learn for more steps, "
        "with counterfactual=True and an init_value above the optimum, which makes a learner explore."
    )
