"""Measures of where a strategy loses, and of what can be had with short episodes or few states.

All probabilities here are of acceptance by the automaton, which for `Pmin` is one for the negated objective.
"""

from collections.abc import Iterator

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.problem import PRECISION
from mungo_gym.core.arrays import Bools, Floats, ints, row_of
from mungo_gym.product.product import Product
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.numerics.linear import solver
from mungo_gym.solving.reachability import Request

_DISCOUNT = 1 - 1e-9
_NEGLIGIBLE = 1e-6


def optima_by_length(product: Product, optimum: Floats, restarts: bool) -> Iterator[float]:
    """For 1, 2, ... steps: the optimum, if a run counts only when it takes an accepting step by then.

    `optimum` is by state. Unless accepting steps restart the clock, the step must also make the objective sure.
    """
    mdp, first = product.mdp, product.mdp.first_choice[:-1]
    after = mdp.expectation(optimum)
    counts = (product.priority % 2 == 1) & (restarts | (after > 1 - _NEGLIGIBLE))
    value = np.zeros(mdp.states)
    while True:
        by_choice = np.where(counts, after, mdp.expectation(value))
        least, most = np.minimum.reduceat(by_choice, first), np.maximum.reduceat(by_choice, first)
        value = np.where(product.min_moves, least, most)
        yield float(product.starts @ value[: len(product.starts)])


def optimum_avoiding(product: Product, avoided: Bools) -> float:
    """The optimum, if a run that enters an avoided state is lost."""
    mdp, source = product.mdp, product.mdp.state_of_choice()
    here = source[row_of(mdp.first_successor)]
    stuck = mdp._replace(successor=ints(np.where(avoided[here], here, mdp.successor)))
    priority = np.where(avoided[source], 0, product.priority).astype(product.priority.dtype)
    solution = solve(Arena(stuck, priority, product.min_moves), Request(PRECISION))
    return sum(solution.at_start(product.starts)) / 2


def loss_by_state(chain: Chain, optimum: Floats, achieved: Floats) -> Floats:
    """[state of the chain]: its part of the shortfall, d(s) · (V(s) − β Σ P(s, t) V(t)).

    V is the optimum, and d(s) the discounted number of visits before the strategy is optimal from there on. The
    discount β, just below 1, charges a run that goes round for ever with what it could have had.
    """
    mdp, starts = chain.mdp.mixed(chain.weight), chain.product.starts
    losing = np.zeros(mdp.states, np.bool_)
    losing[chain.reached()] = True
    losing &= achieved < optimum - _NEGLIGIBLE
    here = row_of(mdp.first_successor)
    inner = losing[here] & losing[mdp.successor] & (mdp.probability > 0)
    entering = np.zeros(mdp.states)
    entering[: len(starts)] = starts
    occupancy = solver(mdp.states, mdp.successor[inner], here[inner], _DISCOUNT * mdp.probability[inner])(entering)
    regret = optimum - _DISCOUNT * mdp.expectation(optimum)
    return np.where(losing, np.maximum(occupancy * regret, 0), 0)
