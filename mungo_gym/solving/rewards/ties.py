"""Which choices earn most: the question on which an audit rests.

Two choices tie if their returns differ by less than a small share of their size. The share must be less than what
one step of waiting costs. Where doubles cannot resolve that, or the returns underflow, decimal arithmetic takes over.
"""

import decimal
import itertools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.solving.numerics.elimination import ZERO, Choice, OutOfWork, Work, context, optimise
from mungo_gym.solving.rewards.discounted import SMALLEST_RETURN, Returns, Unrolled

_NARROWEST_IN_DOUBLES = 1e-14
_SPARE_DIGITS = 30


class Ties(NamedTuple):
    """The choices that earn most."""

    near: Bools
    """[choice]: whether it is within the share of the best."""
    exact: Bools | None
    """[choice]: whether it equals the best; None if the arithmetic cannot tell."""
    value: Floats
    """[state]"""


def _least_leak(unrolled: Unrolled) -> float:
    return float(unrolled.leak[unrolled.leak > 0].min(initial=1.0))


def _tie_width(unrolled: Unrolled) -> float:
    widest = 1e-11 if unrolled.leak.min() > 0 else 1e-9
    return min(widest, _least_leak(unrolled) / 1e3)


def ties_in_doubles(unrolled: Unrolled, returns: Returns) -> Ties:
    """The ties by `returns`, which are right if `doubles_suffice`."""
    tied = returns.regret <= _tie_width(unrolled) + _NARROWEST_IN_DOUBLES
    return Ties(tied, None, returns.value)


def doubles_suffice(unrolled: Unrolled, returns: Returns) -> bool:
    """Whether `returns` can tell waiting from going on, and every return from none."""
    # Beside undiscounted steps, a tie is wider, and must still be far below what the discounted ones cost.
    narrowest = _NARROWEST_IN_DOUBLES if unrolled.leak.min() > 0 else 1e-9
    if not returns.accurate or _tie_width(unrolled) < narrowest:
        return False
    small, mdp = np.abs(returns.value) < 1e20 * SMALLEST_RETURN, unrolled.mdp
    # A return falls to 0 by way of small ones, unless a single step or reward is tiny.
    factors = np.abs(np.append(unrolled.carried, unrolled.reward))
    if not returns.value[small].any() and factors[factors > 0].min(initial=1) > 1e-30:
        return True
    # Some returns are near underflow, so a zero is trusted only where no reward can be reached.
    earning = attract(graph_of(mdp), np.ones(mdp.choices, np.bool_), choices=unrolled.reward != 0).inside
    return not (earning & small).any()


def ties_in_decimals(unrolled: Unrolled, returns: Returns) -> Ties | None:
    """The ties, with enough digits for the least return to show beside the largest. None if it is too much work."""
    mdp, work = unrolled.mdp, Work()
    if 100 * len(mdp.successor) > work.left:
        return None
    policy = (returns.choice - mdp.first_choice[:-1]).tolist()
    digits = _SPARE_DIGITS - math.floor(math.log10(_least_leak(unrolled)))
    try:
        ties, spread = _solved(unrolled, policy, digits, work)
    except OutOfWork:
        return None
    try:
        return _solved(unrolled, policy, digits + spread, work)[0] if spread > _SPARE_DIGITS // 2 else ties
    except OutOfWork:
        return ties._replace(exact=None)


def _solved(unrolled: Unrolled, policy: list[int], digits: int, work: Work) -> tuple[Ties, int]:
    """The ties to this many digits, and how many powers of ten lie between the smallest return and the largest."""
    undiscounted = unrolled.leak.min() == 0
    with decimal.localcontext(context((3 if undiscounted else 1) * digits + 50)):
        work.spend(20 * len(unrolled.mdp.successor))
        choices = decimal_choices(unrolled, least_leak=Decimal(1).scaleb(-2 * digits))
        resolution, width = Decimal(1).scaleb(-digits), Decimal(_tie_width(unrolled))
        # Rewards of both signs may cancel, which leaves a value with fewer digits than the largest reward has.
        both_signs = unrolled.reward.min() < 0 < unrolled.reward.max()
        floor = Decimal(np.abs(unrolled.reward).max()) if both_signs else ZERO
        noise = Decimal(1).scaleb(20 - decimal.getcontext().prec)
        values = optimise(
            choices, policy, unrolled.min_moves.tolist(), lambda value: noise * (abs(value) + floor), work
        )
        near, exact = [], []
        for offered, value in zip(choices, values):
            for choice in offered:
                # A step back to the same state is left out of the choice, so this is the regret of one step.
                regret = abs(choice.value(values) - value) * sum(choice.weights.values(), choice.leaving)
                near.append(regret <= width * (abs(value) + floor))
                exact.append(regret <= resolution * (abs(value) + floor))
        exponents = [value.adjusted() for value in values if value]
    ties = Ties(np.array(near), np.array(exact), np.array([float(value) for value in values]))
    return ties, max(exponents, default=0) - min(exponents, default=0)


def decimal_choices(unrolled: Unrolled, least_leak: Decimal) -> list[list[Choice]]:
    """[state]: its choices. The weights are scaled so that with the leak they sum to exactly 1."""
    first_choice, first_successor, successor = (array.tolist() for array in unrolled.mdp[:3])
    carried, choices = [Decimal(each) for each in unrolled.carried.tolist()], []
    columns = unrolled.mdp.state_of_choice().tolist(), unrolled.leak.tolist(), unrolled.reward.tolist()
    for state, leak, reward, first, end in zip(*columns, first_successor, first_successor[1:]):
        leaving, total = Decimal(leak) or least_leak, sum(carried[first:end])
        weights: dict[int, Decimal] = {}
        for reached, share in zip(successor[first:end], carried[first:end]):
            if share and reached != state and leaving < 1:
                weights[reached] = weights.get(reached, ZERO) + share / total * (1 - leaving)
        choices.append(Choice(weights, leaving, Decimal(reward)))
    return [choices[first:end] for first, end in itertools.pairwise(first_choice)]
