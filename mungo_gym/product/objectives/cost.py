"""The expected sum of the model's rewards until a target: `Rmin=? [ F target ]` or `Rmax=? [ F target ]`.

As in PRISM, it is infinite under a strategy that may miss the target.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Mdp
from mungo_gym.core.errors import ModelError, PrecisionWarning, warn
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.objectives.base import Bounds, Objective, Play, Problem, Sample, Value
from mungo_gym.solving.reachability import Request, Solution
from mungo_gym.solving.rewards.costs import cost_until


class TargetMonitor(Monitor):
    """Runs the automaton of `F target`, and tells of the target on arrival: a step earlier than it reads it."""

    on_arrival = True

    def arrive(self, state: int, move: tuple[int, int], letter: tuple[bool, ...], stops: bool) -> tuple[int, int]:
        return move[0], self.row(move[0], letter)[0][0][1]


@dataclass(frozen=True)
class Cost(Objective):
    """The automaton is for `F target`."""

    structure: int = 0
    """The index of the reward structure, from 0."""
    least: bool = True
    """Whether it is `Rmin`."""

    name: ClassVar[str] = "a cost objective"
    quantity: ClassVar[str] = "expected cost"
    field: ClassVar[str] = "reward"
    captions: ClassVar[tuple[str, str]] = quantity, quantity
    reward_name: ClassVar[str] = "reward"
    scheme: ClassVar[str | None] = "cost"
    criterion: ClassVar[str] = "total"

    def monitor(self, game: bool = False) -> Monitor:
        return TargetMonitor(self.automaton, game)

    def optimum(self, problem: Problem) -> Value:
        product, key = problem.product, (problem.precision, "cost")
        if key not in product.solutions:
            request = Request(problem.precision)
            product.solutions[key] = cost_until(product.mdp, self._costs(product), product.arrived, request, self.least)
        best: Solution = product.solutions[key]
        reward = _from_start(best, problem, "the optimal expected reward")
        return Value(problem.acceptance().probability, lambda: best.lower, reward, best.choice)

    def value_of(self, problem: Problem, play: Play) -> Value:
        product = problem.product
        cost = np.add.reduceat(play.weight * self._costs(product), play.mdp.first_choice[:-1])
        chain = play.mdp.mixed(play.weight, separate=np.zeros(play.mdp.states, np.bool_))

        def until(ends: Bools) -> Solution:
            return cost_until(chain, cost, ends, Request(problem.precision), True)

        reward = _from_start(until(~_under_way(product, chain)), problem, "the strategy's cost")
        return Value(problem.acceptance().probability, lambda: until(product.arrived).lower, reward)

    def value_of_run(self, run: Sample) -> Bounds:
        cost = np.inf if run.rejected else abs(run.total)
        return Bounds(cost, cost, cost if run.accepted else np.inf)

    def loss(self, value: float, best: float) -> float:
        return super().loss(value, best) * (-1 if self.least else 1)

    def explain(self, value: float, best: float, probability: float, diagnose: Callable[[], str]) -> str:
        if np.isinf(best):
            return "Another strategy may miss the target, which makes the greatest expected reward infinite."
        if np.isinf(value):
            return (
                f"The strategy may miss the target (it arrives with probability {probability:.6g}), so its expected "
                "cost is infinite. Learn for longer; where a cycle costs nothing, use ModelBased or QLearning.auto."
            )
        loss = self.loss(value, best)
        gap = f"costs {loss:.3g} more than the least" if self.least else f"earns {loss:.3g} too little"
        return (
            f"The strategy arrives surely, but {gap}. Learn for longer, or verify a Q-table with tolerance=0: "
            "the default mixes all actions within 1% of the best value."
        )

    def examine(self, product: Any) -> None:
        """Look for end components that a run can enter before it arrives: free ones for `Rmin`, any for `Rmax`."""
        mdp, source = product.mdp, product.mdp.state_of_choice()
        harmless = (self._costs(product) > 0) & self.least
        _, cycling = end_components(graph_of(mdp), _under_way(product, mdp)[source] & ~harmless)
        if not cycling.any():
            return
        place = product.model.describe(product.model_state[source[np.argmax(cycling)]])
        if self.least:
            warn(
                f"a run can go on for ever at no cost, as from the state ({place}), so never arriving may earn most, "
                "although the property counts it as infinite. ModelBased and QLearning.auto allow for that; "
                "for other learners give every step some cost"
            )
        else:
            warn(f"a strategy may miss the target, as from the state ({place}), so Rmax is infinite")

    def payment(self) -> tuple[int, float]:
        return self.structure, -1.0 if self.least else 1.0

    def fingerprint(self) -> dict[str, tuple[str, Any]]:
        asked = f"R{{{self.structure + 1}}}{'min' if self.least else 'max'}"
        return {"cost": (asked, asked)}

    def _costs(self, product: Any) -> Floats:
        costs: Floats = product.model_rewards(self.structure)
        for state in product.mdp.state_of_choice()[costs < 0][:1]:
            place = product.model.describe(product.model_state[state])
            raise ModelError(f"an R property needs rewards of at least 0, unlike that in the state ({place})")
        return costs


def _under_way(product: Any, mdp: Mdp) -> Bools:
    """[state]: whether a run can be there before it has arrived."""
    under_way: Bools = reachable(mdp, np.arange(len(product.starts)), ~product.arrived)[0] & ~product.arrived
    return under_way


def _from_start(solution: Solution, problem: Problem, what: str) -> Bounds:
    """The cost, with a warning if its bounds are wide relative to it."""
    starts, precision = problem.product.starts, problem.precision
    if np.isinf(solution.lower[: len(starts)]).any():
        return Bounds(np.inf, np.inf, np.inf)
    lower, upper = (float(bound[: len(starts)] @ starts) for bound in solution[:2])
    if len(starts) > 1:
        rounding = (len(starts) + 1) * float(np.finfo(np.float64).eps)
        lower, upper = lower * (1 - rounding), upper * (1 + rounding)
    if upper - lower > 2 * precision * max(lower, 1):
        warn(
            f"the precision {precision:g} could not be reached: {what} lies between {lower:.12g} and {upper:.12g}",
            PrecisionWarning,
        )
    return Bounds((lower + upper) / 2, lower, upper)
