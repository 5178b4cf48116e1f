"""The least of one cost under budgets for others, by a search over weights (Forejt, Kwiatkowska and Parker 2012).

The cost vectors of all strategies are the mixtures of those of the pure ones. A small linear programme finds the best
mixture of the pure strategies that are known, and its dual prices w are the weights under which the solver looks for
another (column generation). Neither bound trusts the programme:

- a mixture counts only if the upper bounds on its costs keep to the budgets b, in exact fractions;
- for any w >= 0, no strategy within the budgets costs less than `min (cost + w . costs) - w . b` (weak duality).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Mdp
from mungo_gym.core.errors import ModelError
from mungo_gym.solving.multi.goals import Cost, reached_part
from mungo_gym.solving.numerics.rounding import mean_error
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import cost_until

_FINEST, _MOST_ROUNDS = 1e-13, 400
_TIE = 1e-9
"""A budget that is missed by this share may be met exactly."""
_LARGEST_ENTRY = 1e12
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}

Shares = dict[int, Fraction]
"""A mixture: the positive probabilities of some of the pure strategies, by their numbers."""


class Budget(NamedTuple):
    """A threshold on a cost: it is surely met below `least`, and surely missed above `most`."""

    cost: Floats
    least: Fraction
    most: Fraction
    scale: float
    """The size against which an excess is measured."""
    strict: bool


class Search:
    """The pure strategies found so far on an MDP whose last state is the end, with bounds on their costs."""

    def __init__(self, mdp: Mdp, budgets: Sequence[Budget], objective: Cost | None, precision: float) -> None:
        self.mdp, self.budgets, self.objective, self.precision = mdp, budgets, objective, precision
        self.costs = np.array(
            [*(each.cost for each in budgets), objective.cost if objective else np.zeros(mdp.choices)]
        )
        """[cost, choice]: the objective's comes last."""
        self.policies: list[Ints] = []
        self.totals: list[Floats] = []
        """[pure strategy][cost]: an upper bound."""
        self.inside: Shares | None = None
        """A mixture that is proved to stay below every budget."""
        self._scale = np.array([each.scale for each in budgets])
        self._limit = np.array([float(each.least) for each in budgets])
        self._fineness = max(precision / 10, _FINEST)

    def meet_budgets(self) -> tuple[bool | None, bool, Shares]:
        """Whether the budgets can be met, or None if that is too close to call; the likelier answer; and a mixture."""
        self._probe(np.append(1 / self._scale, 0.0 if self.budgets else 1.0))
        if not self.totals:
            raise ModelError("multi cannot bound the costs: the runs last too long for double precision")
        for _ in range(_MOST_ROUNDS):
            shares, prices, excess = self._least_excess()
            if all(over < 0 for over in self._overruns(shares)):
                self.inside = shares
                return True, True, shares
            least, is_new = self._probe(np.append(prices, 0.0))
            if least > self._priced(prices):
                return False, False, shares
            if not (is_new or self._refine()):
                break
        binds_strictly = any(each.strict and price > 0 for each, price in zip(self.budgets, prices))
        return None, excess <= _TIE and not binds_strictly, shares

    def least_cost(self) -> tuple[Fraction, Fraction, Shares]:
        """A lower bound on the objective's cost, an upper bound on that of a mixture, and the mixture.

        Unless there is one `inside` the budgets, the mixture may overrun them by a tie.
        """
        assert self.objective
        lower, is_new = Fraction(0), True
        if self.budgets:
            lower = self._probe(np.append(np.zeros(len(self.budgets)), 1.0))[0]
        for _ in range(_MOST_ROUNDS):
            shares, prices = self._cheapest()
            upper = self._mean(shares, -1)
            if self._is_near(lower, upper) or not (is_new or self._refine()):
                break
            least, is_new = self._probe(np.append(prices, 1.0))
            lower = max(lower, least - self._priced(prices))
        return lower, upper, shares

    def _is_near(self, lower: Fraction, upper: Fraction) -> bool:
        assert self.objective
        size = min(abs(self.objective.offset - lower), abs(self.objective.offset - upper))
        return upper - lower <= 0.9 * self.precision * size

    def _probe(self, weights: Floats) -> tuple[Fraction, bool]:
        """A lower bound on the least weighted cost, and whether the strategy for it beats all that are known."""
        is_end = np.arange(self.mdp.states) == self.mdp.states - 1
        known = min((float(weights @ totals) for totals in self.totals), default=math.inf)
        request = Request(self._fineness, floor=1e-3 * min(known or 1.0, 1.0))
        solution = cost_until(self.mdp, weights @ self.costs, is_end, request, minimise=True)
        least = Fraction(max(solution.lower[0], 0.0)) * (1 - Fraction(mean_error(len(weights))))
        if known <= solution.lower[0] * (1 + self._fineness):
            return least, False
        totals = self._evaluated(solution.choice)
        is_new = bool(np.isfinite(totals).all() and weights @ totals < known * (1 - self._fineness / 10))
        if is_new:
            self.policies.append(solution.choice)
            self.totals.append(totals)
        return least, is_new

    def _evaluated(self, policy: Ints) -> Floats:
        """[cost]: an upper bound on its total."""
        taken = np.zeros(self.mdp.choices, np.bool_)
        taken[policy] = True
        chain, states, choices = reached_part(self.mdp, taken)
        is_end = states == self.mdp.states - 1
        requests = [Request(self._fineness, floor=floor) for floor in (*self._scale / 10, self._fineness)]
        return np.array(
            [
                cost_until(chain, cost[choices], is_end, request, minimise=True).upper[0]
                for cost, request in zip(self.costs, requests)
            ]
        )

    def _refine(self) -> bool:
        """Solve more precisely from now on, if that is possible."""
        if self._fineness <= _FINEST:
            return False
        self._fineness = max(self._fineness / 100, _FINEST)
        self.totals = [np.minimum(old, self._evaluated(policy)) for old, policy in zip(self.totals, self.policies)]
        return True

    def _priced(self, prices: Floats) -> Fraction:
        return sum((Fraction(price) * each.most for price, each in zip(prices, self.budgets)), Fraction(0))

    def _mean(self, shares: Shares, cost: int) -> Fraction:
        return sum((share * Fraction(self.totals[pure][cost]) for pure, share in shares.items()), Fraction(0))

    def _overruns(self, shares: Shares) -> list[Fraction]:
        return [self._mean(shares, cost) - each.least for cost, each in enumerate(self.budgets)]

    def _excesses(self) -> Floats:
        """[budget, pure strategy]: by what share it overruns the budget."""
        excesses: Floats = np.minimum((np.array(self.totals)[:, :-1] - self._limit) / self._scale, _LARGEST_ENTRY).T
        return excesses

    def _least_excess(self) -> tuple[Shares, Floats, float]:
        """The mixture whose greatest excess is least, the budgets' prices, and that excess."""
        if not self.budgets:
            return {0: Fraction(1)}, np.zeros(0), -1.0
        count, rows = len(self.totals), len(self.budgets)
        objective, matrix = np.append(np.zeros(count), 1.0), np.column_stack([self._excesses(), -np.ones(rows)])
        found = _programme(objective, matrix, np.zeros(rows), count)
        if found is None:
            raise ModelError("multi cannot compare the strategies: their values differ too much for double precision")
        return found[0], found[1] / self._scale, found[2]

    def _cheapest(self) -> tuple[Shares, Floats]:
        """The mixture of least cost within the budgets, and their prices."""
        safest, _, excess = self._least_excess()
        if all(over < 0 for over in self._overruns(safest)):
            self.inside = safest
        # A little room is left, so that rounding does not take the mixture over a budget.
        room = max(excess / 2, -self._fineness / 10) if self.inside else max(excess, 0.0)
        costs = np.array(self.totals)[:, -1]
        size = float(self._mean(safest, -1)) or 1.0
        prices, shares = np.zeros(len(self.budgets)), self.inside or safest
        for _ in range(2):  # again if the optimum is so small that the programme's tolerance would hide it
            objective = np.minimum(costs / size, _LARGEST_ENTRY)
            if found := _programme(objective, self._excesses(), np.full(len(self.budgets), room), len(costs)):
                shares, prices = self._within_budgets(found[0]), found[1] * size / self._scale
            if not (found and 0 < found[2] < 0.1):
                break
            size *= found[2]
        return shares, prices

    def _within_budgets(self, shares: Shares) -> Shares:
        """The mixture, moved towards the one `inside` as far as it overruns a budget."""
        if self.inside is None:
            return shares
        pairs = zip(self._overruns(shares), self._overruns(self.inside))
        steps = [2 * over / (over - under) + Fraction(1, 2**60) for over, under in pairs if over >= 0]
        if not steps:
            return shares
        step = min(max(steps), Fraction(1))
        mixed = {
            pure: (1 - step) * shares.get(pure, 0) + step * self.inside.get(pure, 0) for pure in shares | self.inside
        }
        return {pure: share for pure, share in mixed.items() if share}


def _programme(objective: Floats, matrix: Floats, limit: Floats, count: int) -> tuple[Shares, Floats, float] | None:
    """Minimise `objective . x` with `matrix x <= limit`, where the first `count` entries of x are a distribution.

    Returns that distribution, the rows' prices and the optimum; or None if HiGHS fails.
    """
    from scipy.optimize import linprog

    is_share = np.arange(len(objective)) < count
    ranges = [(0 if each else None, None) for each in is_share]
    for options in (_HIGHS, {}):
        found = linprog(objective, matrix, limit, [is_share * 1.0], [1.0], ranges, method="highs-ds", options=options)
        if found.success:
            shares = {pure: Fraction(share) for pure, share in enumerate(found.x[:count]) if share > 0}
            total = sum(shares.values())
            prices = np.maximum(-found.ineqlin.marginals, 0.0)
            return {pure: share / total for pure, share in shares.items()}, prices, float(found.fun)
    return None
