"""Finishes a small sub-MDP in decimal arithmetic, where its runs are too long for doubles.

The upper bound solves `u = max P u + bonus`. Once no choice gains half the bonus, `max P u <= u` holds. It exceeds
the values by the bonus times the length of a run, so the number of digits doubles until that is negligible. The lower
bound is the value of the same policy with no bonus.

A probability of reaching an exit is a ratio of sums of products with one factor for each of the n nodes (the Markov
chain tree theorem). So errors of the share e in the probabilities move it by at most the share (1 + e)^2n - 1.
"""

import decimal
import itertools
from decimal import Decimal

import numpy as np

from mungo_gym.core.arrays import ints
from mungo_gym.solving.numerics.elimination import ZERO, Choice, OutOfWork, Work, context, evaluate, optimise
from mungo_gym.solving.numerics.iteration import LOWER, UPPER
from mungo_gym.solving.numerics.rounding import INPUT_ERROR, UNDERFLOW, UNIT_ROUNDOFF
from mungo_gym.solving.numerics.sub_mdp import SubMdp

_FIRST_DIGITS = 60
_GUARD_DIGITS = 25
"""Rounding at this many digits beyond the bonus cannot add up to it within any affordable work."""


def least_gap(part: SubMdp) -> float:
    """The relative gap that the rounding of the model's own numbers leaves to this method."""
    return 2 * _allowance(part)


def _allowance(part: SubMdp) -> float:
    return 2.01 * (part.mdp.states + 1) * (INPUT_ERROR + UNIT_ROUNDOFF)


def solve_precisely(part: SubMdp, work: Work) -> bool:
    """Close the bounds to `least_gap` beyond the gap at the exits. Returns False if that takes too much work."""
    first_choice = part.mdp.first_choice[:-1]
    policy, digits = (part.bounds.policy - first_choice).tolist(), _FIRST_DIGITS
    if 40 * len(part.mdp.successor) > work.left:
        return False
    try:
        while (found := _attempt(part, policy, digits, work)) is None:
            digits *= 2
    except (OutOfWork, ArithmeticError):  # the latter from a policy whose runs do not end
        return False
    lower, upper = (np.array([float(value) for value in side]) for side in found)
    part.tighten_upper(upper + (np.abs(upper) * _allowance(part) + UNDERFLOW))
    part.adopt(ints(first_choice + policy), lower - (np.abs(lower) * _allowance(part) + UNDERFLOW))
    return True


def _attempt(part: SubMdp, policy: list[int], digits: int, work: Work) -> tuple[list[Decimal], list[Decimal]] | None:
    """Both bounds, unless a bonus of 10^-digits still shows in them. `policy` is improved in place."""
    with decimal.localcontext(context(digits + _GUARD_DIGITS)):
        work.spend(20 * len(part.mdp.successor))

        def values_of_policy(side: int) -> list[Decimal]:
            return evaluate([offered[place] for offered, place in zip(_choices(part, side, ZERO), policy)], work)

        if part.mdp.choices == part.mdp.states:
            upper = plain = values_of_policy(UPPER)
        else:
            scale = Decimal(
                np.abs(part.bounds.value[part.mdp.states :]).max() + np.abs(part.bounds.reward).max(initial=0)
            )
            bonus = scale.scaleb(-digits)

            def least_gain(value: Decimal) -> Decimal:
                # Values far above the scale show that the bonus is too large. They must not make rounding a gain.
                return max(bonus / 2, abs(value).scaleb(-digits - 5))

            upper = optimise(_choices(part, UPPER, bonus), policy, [False] * len(policy), least_gain, work)
            plain = values_of_policy(UPPER)
        floor, negligible = Decimal(part.floor), Decimal(UNIT_ROUNDOFF)
        if any(high - low > negligible * (abs(low) + floor) for high, low in zip(upper, plain)):
            return None
        return values_of_policy(LOWER), upper


def _choices(part: SubMdp, side: int, bonus: Decimal) -> list[list[Choice]]:
    """[node]: its choices, whose payments are their rewards, a bonus, and the exits' bounds on that side."""
    size, worth = part.mdp.states, part.bounds.value[:, side].tolist()
    first_choice, first_successor, successor, probability = (array.tolist() for array in part.mdp)
    choices = []
    rewards = part.bounds.reward.tolist() or itertools.repeat(0.0)
    for (first, end), reward in zip(itertools.pairwise(first_successor), rewards):
        weights: dict[int, Decimal] = {}
        leaving, payment = ZERO, bonus + Decimal(reward)
        for reached, chance in zip(successor[first:end], map(Decimal, probability[first:end])):
            if reached < size:
                weights[reached] = weights.get(reached, ZERO) + chance
            else:
                leaving, payment = leaving + chance, payment + chance * Decimal(worth[reached])
        choices.append(Choice(weights, leaving, payment))
    return [choices[first:end] for first, end in itertools.pairwise(first_choice)]
