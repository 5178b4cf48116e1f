"""The front door for several goals: whether their thresholds can be met together, and the best gain if they can."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mungo_gym.core.arrays import Mdp
from mungo_gym.core.errors import ModelError
from mungo_gym.solving.multi.goals import Cost, Ending, Goal, cost_of, ending_of, is_boundless
from mungo_gym.solving.multi.mixtures import Mixture
from mungo_gym.solving.multi.weights import Budget, Search


class Optimum(NamedTuple):
    """What is known about the thresholds, and about the greatest gain of the strategies that meet them."""

    can_be_met: bool
    is_decided: bool = True
    """Whether that is proved. If not, a threshold is taken to be equal to the best that can be had."""
    lower: float = math.nan
    gain: float = math.nan
    upper: float = math.nan
    mixture: Mixture | None = None


def optimum(mdp: Mdp, goals: Sequence[Goal], precision: float) -> Optimum:
    """Solve from state 0. At most one goal may lack a threshold."""
    goals = [goal for goal in goals if not goal.is_trivial]
    found = _with_finite_costs(mdp, goals, precision)
    asked = next((goal for goal in goals if goal.bound is None), None)
    if found.can_be_met or asked is None or asked.gain is None:
        return found
    # The thresholds may yet be met by strategies that lose without limit.
    other = _with_finite_costs(mdp, [goal for goal in goals if goal is not asked], precision)
    if not other.can_be_met:
        return other
    upper = -math.inf if found.is_decided else math.inf
    return other._replace(
        is_decided=found.is_decided and other.is_decided, lower=-math.inf, gain=-math.inf, upper=upper
    )


def _with_finite_costs(mdp: Mdp, goals: list[Goal], precision: float) -> Optimum:
    ending = ending_of(mdp, goals)
    if ending is None:
        return Optimum(False)
    boundless = {number for number in range(len(goals)) if is_boundless(ending, goals, number)}
    budgets, objective = [], None
    for number, goal in enumerate(goals):
        if number in boundless:
            continue
        cost = cost_of(ending, goals, number)
        if goal.bound is None:
            objective = cost
            continue
        left = cost.offset - Fraction(goal.bound)
        if left + cost.error < 0 or (left + cost.error == 0 and goal.strict):
            return Optimum(False)
        if cost.error or cost.cost.any():
            scale = float(max(left, cost.offset) if cost.error else left) or float(cost.cost.max())
            budgets.append(Budget(cost.cost, left - cost.error, left + cost.error, scale, goal.strict))
    found = _searched(mdp, goals, ending, budgets, objective, precision)
    if not boundless or (found.is_decided and not found.can_be_met):
        return found
    # There is room under every threshold, so a small share of the runs can go and earn without limit.
    if not found.is_decided:
        raise ModelError("multi does not support an infinite reward together with a threshold that leaves no room")
    if any(goals[number].bound is None for number in boundless):
        return Optimum(True, True, math.inf, math.inf, math.inf)
    return found._replace(mixture=None)


def _searched(
    mdp: Mdp, goals: list[Goal], ending: Ending, budgets: list[Budget], objective: Cost | None, precision: float
) -> Optimum:
    search = Search(ending.mdp, budgets, objective, precision)
    proved, likely, shares = search.meet_budgets()
    if not likely:
        return Optimum(False, proved is not None)
    lower = gain = upper = math.nan
    if objective:
        least, most, shares = search.least_cost()
        upper = _rounded(objective.offset + objective.error - least, math.inf)
        lower = _rounded(objective.offset - objective.error - most, -math.inf)
        gain = lower / 2 + upper / 2 if search.inside else min(lower, upper)
        lower = lower if search.inside else -math.inf
    policies = [search.policies[pure] for pure in shares]
    mixture = Mixture(mdp, goals, ending, policies, [float(share) for share in shares.values()])
    return Optimum(True, search.inside is not None, lower, gain, upper, mixture)


def _rounded(number: Fraction, towards: float) -> float:
    near = float(number)
    return near if near == number or (near > number) == (towards > 0) else math.nextafter(near, towards)
