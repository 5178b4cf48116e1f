"""The optimal probability of meeting the objective."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.costs import optimal_costs, reported_cost
from mungo_gym.checking.machines import optimal_returns
from mungo_gym.checking.timing import cheapest
from mungo_gym.core.arrays import Floats, Ints
from mungo_gym.core.errors import OptionError, PrecisionWarning, require_choice, require_range, warn
from mungo_gym.core.limits import within_memory
from mungo_gym.env.task import Task, task_of
from mungo_gym.product.countdown import countdown_of
from mungo_gym.product.product import Product
from mungo_gym.product.shortcuts import arena_of, lift_choices, lift_values
from mungo_gym.solving.arena import solve
from mungo_gym.solving.horizon import within
from mungo_gym.solving.reachability import Request, Solution, solved_relatively
from mungo_gym.solving.rewards.returns import from_start

PRECISION = 1e-9


@dataclass(frozen=True, eq=False)
class Check:
    """The result of `check`. The optimum lies between `lower` and `upper`; `probability` is their middle.

    Under a cost objective that is the greatest probability of arriving. The property's value is then `reward`, which
    lies within `reward_bounds`, and `strategy` attains it.

    Under a reward machine it is the greatest probability of reaching a terminal state. `reward` is then the greatest
    expected discounted reward, which `strategy` attains and `values` gives for each state.
    """

    probability: float
    lower: float
    upper: float
    product: Product = field(repr=False)
    _of_arena: Solution | Callable[[], Solution] = field(repr=False)
    """The arena's solution, or a way to it where the optimum was found without it."""
    task: Task | None = field(default=None, repr=False)
    reward: float | None = None
    reward_bounds: tuple[float, float] | None = field(default=None, repr=False)
    _choice: Ints | None = field(default=None, repr=False)
    """[product state]: a strategy in place of the arena's."""
    _returns: Floats | None = field(default=None, repr=False)

    @cached_property
    def solution(self) -> Solution:
        """By product state: bounds on the probability that the automaton accepts."""
        return self._as_asked.complement() if self.product.objective.minimise else self._as_asked

    @cached_property
    def _as_asked(self) -> Solution:
        lower, upper, choice = self._of_arena() if callable(self._of_arena) else self._of_arena
        product, failure = self.product, self.product.objective.minimise
        lower, upper = lift_values(product, lower, failure), lift_values(product, upper, failure)
        return Solution(lower, upper, lift_choices(product, choice) if self._choice is None else self._choice)

    @cached_property
    def strategy(self) -> Ints:
        """[observation]: an optimal action, for whichever player moves there.

        Where observations are not Discrete, it is indexed by what the discrete observation would be.
        """
        actions, task = self.product.action[self.solution.choice], self.task
        if task is None or not isinstance(task.observation_space, Discrete):
            return np.resize(actions, task.size if task else len(actions))
        strategy = np.zeros(task.observation_space.n, np.int32)
        strategy[task.observations(np.arange(task.size))] = np.resize(actions, task.size)
        return strategy

    @property
    def chain(self) -> Chain:
        """The Markov chain that the strategy induces."""
        weight = np.zeros(self.product.mdp.choices)
        weight[self.solution.choice] = 1
        return Chain(self.product, self.product.mdp, weight)

    @property
    def values(self) -> Any:
        """[product state]: the optimum from there."""
        if self._returns is not None:
            return self._returns
        return (self._as_asked.lower + self._as_asked.upper) / 2


def request_for(product: Product, precision: float, lp: bool = False) -> Request:
    """What the user asked about. For `Pmin` the automaton is for the negation, so that is its failure."""
    return Request(precision, failure=product.objective.minimise, lp=lp)


def reported(product: Product, solution: Solution, precision: float, what: str) -> tuple[float, float, float]:
    """The probability and its bounds from the start, with a warning if they are wide."""
    lower, upper = solution.at_start(product.starts)
    if upper - lower > precision:
        warn(
            f"the precision {precision:g} could not be reached: {what} lies between {lower:.12g} and {upper:.12g}",
            PrecisionWarning,
        )
    return (lower + upper) / 2, lower, upper


@within_memory("solving the model")
def _solved(product: Product, precision: float, method: str) -> Solution:
    if (precision, method) not in product.solutions:
        request, solving = request_for(product, precision, method == "lp"), partial(solve, arena_of(product))
        product.solutions[precision, method] = solved_relatively(solving, request, product.starts)
    solution: Solution = product.solutions[precision, method]
    return solution


def _by_induction(product: Product, precision: float) -> Solution | None:
    """By model state, if the automaton only counts steps and rounding over all of them stays within the precision."""
    if (precision, "induction") not in product.solutions:
        found = None
        if countdown := countdown_of(product):
            minimise, letter = product.objective.minimise, product.letter
            final = ((product.monitor.sink[countdown.last] > 0) != minimise)[letter].astype(np.float64)
            fixed = (countdown.early >= 0)[letter]
            found = within(product.model.mdp, countdown.steps, product.min_turn ^ minimise, final=final, fixed=fixed)
            lower, upper = found.at_start(product.starts)
            found = found if upper - lower <= precision * upper else None
        product.solutions[precision, "induction"] = found
    solution: Solution | None = product.solutions[precision, "induction"]
    return solution


@within_memory("solving the model")
def check(
    env: Any, *, precision: float = PRECISION, method: str = "iteration", minimise: str | int | None = None
) -> Check:
    """The optimal probability that the env's objective is met, with sound bounds and a strategy.

    Args:
        env: an env, or a `Product`.
        precision: the widest gap between the bounds that draws no warning.
        method: `"lp"` first solves reachability as a linear programme, which is mostly slower.
        minimise: `"steps"` or a reward structure. Of the optimal strategies, take one with the least period, and then
            the least steps or cost until the run settles, among the runs that meet the objective.
    """
    require_choice("method", method, ("iteration", "lp"))
    require_range("precision (--epsilon)", precision, 0, 1, ends="()")
    task = None if isinstance(env, Product) else env if isinstance(env, Task) else task_of(env)
    product: Product = task.product if task else env
    if product.objective.is_machine and task is None:
        raise OptionError("a reward machine's value depends on gamma, which a product lacks; check the env instead")
    solving = partial(_solved, product, precision, method)
    if quick := _by_induction(product, precision) if method == "iteration" else None:
        best = Check(*reported(product, quick, precision, "the optimum"), product, solving, task)
    else:
        best = Check(*reported(product, solving(), precision, "the optimum"), product, solving(), task)
    if minimise is not None:
        return replace(best, _choice=cheapest(product, best.solution, minimise, precision))
    if product.objective.cost:
        costs = optimal_costs(product, precision)
        reward, lower, upper = reported_cost(product, costs, precision, "the optimal expected reward")
        return replace(best, reward=reward, reward_bounds=(lower, upper), _choice=costs.choice)
    if task and product.objective.is_machine:
        returns = optimal_returns(task)
        reward = from_start(returns, product.starts, "the optimal total reward")
        return replace(best, reward=reward, _choice=returns.choice, _returns=returns.value)
    return best
