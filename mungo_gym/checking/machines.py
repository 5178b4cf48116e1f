"""The expected discounted reward of a reward machine: E[ r_1 + γ r_2 + γ² r_3 + ... ], until the run ends."""

from mungo_gym.checking.unrolled import unroll
from mungo_gym.core.arrays import Floats, Ints, first_best
from mungo_gym.env.task import Task
from mungo_gym.solving.discounted import solve_returns

_NEAR = 0.01


def optimal_returns(task: Task) -> tuple[Floats, Ints]:
    """[product state]: the greatest expected discounted reward, and a choice that attains it."""
    product, key = task.product, (task.paying.scheme.gamma, "machine")
    if key not in product.solutions:
        unrolled = unroll(product, task.paying.payments, task.model_rewards)
        returns = solve_returns(unrolled, starts=len(product.starts))
        product.solutions[key] = returns.value, first_best(product.mdp.first_choice, -returns.regret)
    found: tuple[Floats, Ints] = product.solutions[key]
    return found


def reward_shortfall(reward: float, optimal_reward: float) -> str | None:
    """What a strategy loses, or None if that is within 1% of the optimum."""
    if optimal_reward - reward <= _NEAR * abs(optimal_reward) + 1e-300:
        return None
    return (
        f"The strategy earns {reward:.6g} where {optimal_reward:.6g} is possible. Learn for more steps, "
        "with counterfactual=True and an init_value above the optimum, which makes a learner explore."
    )
