"""Judges a reward scheme exactly: how good is the strategy that earns most?"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import check
from mungo_gym.checking.problem import PRECISION, reported, request_for
from mungo_gym.checking.unrolled import unroll
from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.errors import OptionError, PrecisionWarning, require_range, warn
from mungo_gym.env.stack.audited import audited_task
from mungo_gym.env.task import Task
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.graphs.forward import reached_by
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import Scheme
from mungo_gym.rewards.table import tabulate
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.games import solve_against
from mungo_gym.solving.induced import against_best_answer
from mungo_gym.solving.reachability import Solution
from mungo_gym.solving.rewards.discounted import Returns, Unrolled, discounted_returns
from mungo_gym.solving.rewards.returns import from_start, solve_returns
from mungo_gym.solving.rewards.ties import Ties, doubles_suffice, ties_in_decimals, ties_in_doubles

MARGIN = 1e-6
_MOST_DEPARTURES = 100
_TOO_SMALL = (
    "the audit cannot tell which strategy earns most: the returns, or the cost of a step, are too small for doubles, "
    "and the product is too large for higher precision. Its verdict may be wrong"
)
_TOO_NEAR = (
    "the audit cannot tell which strategy earns most: its verdict rests on returns that agree in 11 digits or more, "
    "which it counts as tied"
)


class Departure(NamedTuple):
    """A state, reached by the reward-optimal strategy, in which it parts from the objective."""

    state: str
    action: str
    """What earns most there."""
    best_action: str
    """What the objective asks for."""
    kept: float
    """The most that can still be had after `action`; 0 if the strategy goes round for ever."""
    optimum: float


@dataclass(frozen=True, eq=False)
class Audit:
    """The result of `audit`.

    `probability`, between `lower` and `upper`, is that of the strategy that earns most; it earns `reward`.
    The scheme is `faithful` if that is within the margin of `optimum`, the best probability of any strategy.
    """

    probability: float
    optimum: float
    faithful: bool
    departures: tuple[Departure, ...]
    """The first 100 states in which that strategy parts from the objective."""
    lower: float = field(repr=False)
    upper: float = field(repr=False)
    reward: float = field(repr=False)
    chain: Chain = field(repr=False)
    doubt: str | None = field(default=None, repr=False)
    """Why rounding may have decided which strategy earns most, if so. `audit` warns of it."""


def audit(env: Any, *, margin: float = MARGIN, precision: float = PRECISION) -> Audit:
    """Solve the env's reward problem exactly, and verify the solution against the objective.

    Where several strategies earn most, the worst counts. If some step is not discounted at all, waiting
    for ever ties with going on, so the tied actions are mixed instead. In a game Min answers optimally.
    Under a shield or an opponent, both the strategy and `optimum` are those of what the agent is left to choose.

    Args:
        env: an env under the scheme to judge.
        margin: how far below the optimum still counts as faithful.
        precision: the widest gap between the bounds that draws no warning.
    """
    task = _audited(env)
    result, starts = audit_scheme(task, task.paying.scheme, margin, precision), task.product.starts
    if len(task.potentials):
        # Shaping lowers every return from a state by its potential. Taking that off afterwards is exact, whereas
        # solving with the shaped rewards would lose small returns, and with them the ties, to cancellation.
        result = replace(result, reward=result.reward - float(starts @ task.potentials[: len(starts)]))
    return _warned(result)


def _warned(result: Audit) -> Audit:
    if result.doubt:
        warn(result.doubt, PrecisionWarning)
    return result


def least_zeta(env: Any, *, margin: float = MARGIN) -> float | None:
    """The least ζ at which the env's scheme is faithful, with 1 − ζ right to 0.1%; None if there is none.

    ζ stands for whichever parameter the scheme sends to 1 (`Scheme.with_patience`). The others stay.
    """
    task = _audited(env)
    scheme = task.paying.scheme
    if scheme.with_patience(0.5) == scheme.with_patience(0.25):
        raise OptionError(f"the scheme '{scheme.name}' has no parameter like zeta")

    def faithful(slack: float) -> bool:
        return _warned(audit_scheme(task, scheme.with_patience(1 - slack), margin)).faithful

    # Too near 1 the discount spoils it again, so the search comes from below.
    unfaithful = 1.0
    for slack in (0.999, 0.9, 0.7, *np.logspace(-0.25, -9, 36).tolist()):
        if faithful(slack):
            while unfaithful / slack > 1.001:
                middle = (slack * unfaithful) ** 0.5
                slack, unfaithful = (middle, unfaithful) if faithful(middle) else (slack, middle)
            return 1 - slack
        unfaithful = slack
    return None


def _audited(env: Any) -> Task:
    task = audited_task(env).posed
    if task.product.objective.scheme:
        raise OptionError(
            f"an audit compares a reward with the objective that it stands for, but {task.product.objective.name} is "
            "its own reward, so there is nothing to audit; use verify and check"
        )
    if not task.product.objective.is_given:
        raise OptionError("an audit needs an objective to judge the rewards by")
    return task


def audit_scheme(task: Task, scheme: Scheme, margin: float = MARGIN, precision: float = PRECISION) -> Audit:
    """The audit of the task's product under this scheme."""
    end_at_sink = task.paying.options["end_at_sink"]
    return audit_product(
        task.product, scheme, margin, precision, end_at_sink=end_at_sink, model_rewards=task.model_rewards
    )


def audit_product(
    product: Product,
    scheme: Scheme,
    margin: float = MARGIN,
    precision: float = PRECISION,
    *,
    end_at_sink: bool = True,
    model_rewards: Floats | None = None,
    use_decimals: bool = True,
) -> Audit:
    """The same with no env. `model_rewards[choice]` is paid on top of the scheme's rewards.

    Without `use_decimals`, what doubles cannot decide is left in `doubt`, which is quicker.
    """
    require_range("margin", margin, 0, 1)
    best = check(product, precision=precision)
    added = np.zeros(product.mdp.choices) if model_rewards is None else model_rewards
    unrolled = unroll(product, tabulate(scheme, product.monitor.events, end_at_sink=end_at_sink), added)
    judge = _Judge(product, unrolled, precision, margin, use_decimals)
    ties, solution, weight, doubt = judge.earning_most(best.probability)
    probability, lower, upper = reported(product, solution, precision, "the audited probability")
    faithful, chain = abs(best.probability - probability) <= margin, Chain(product, unrolled.mdp, weight)
    accepting = solution.complement() if product.objective.minimise else solution
    departures = () if faithful else _departures(chain, unrolled, accepting, best.solution, margin)
    reward = float(product.starts @ ties.value[: len(product.starts)])
    return Audit(probability, best.probability, faithful, departures, lower, upper, reward, chain, doubt)


class _Judge:
    """Verifies the strategies that earn most, and finds out whether the verdict could be an effect of rounding."""

    def __init__(
        self, product: Product, unrolled: Unrolled, precision: float, margin: float, use_decimals: bool
    ) -> None:
        self.use_decimals = use_decimals
        self.unrolled, self.margin, self.starts = unrolled, margin, product.starts
        self.graph, self.request = graph_of(unrolled.mdp), request_for(product, precision)

    def earning_most(self, optimum: float) -> tuple[Ties, Solution, Floats, str | None]:
        """The ties, the probability and the weights of the strategy that counts, and any doubt about them."""
        unrolled, returns = self.unrolled, self._returns()
        in_doubles = doubles_suffice(unrolled, returns)
        precise = None if in_doubles else self._in_decimals(returns)
        ties = precise or ties_in_doubles(unrolled, returns)
        solution, weight = self._worst_among(ties.near)
        if not (in_doubles or precise):
            return ties, solution, weight, _TOO_SMALL
        # Counting too many choices as tied can only make the scheme look worse.
        if self._is_near(solution, optimum) or not self._ties_matter(ties, solution):
            return ties, solution, weight, None
        precise = precise or self._in_decimals(returns)
        if precise is None or precise.exact is None:
            return ties, solution, weight, _TOO_NEAR
        strictly = self._probability(self._worst_among(precise.exact)[0])
        doubt = None if self._is_near(solution, strictly) else f"{_TOO_NEAR}; if none count as tied, {strictly:.6g}"
        return ties, solution, weight, doubt

    def _returns(self) -> Returns:
        if self.unrolled.leak.min() > 0:
            return discounted_returns(self.unrolled)  # `doubles_suffice` tells whether these can be trusted
        returns = solve_returns(self.unrolled, starts=len(self.starts))
        if np.isinf(total := from_start(returns, self.starts, "the optimal total reward")):
            raise OptionError(
                f"the total reward is unbounded ({total}), so it does not single out a strategy to audit; "
                "use a discount (gamma) below 1"
            )
        return returns

    def _in_decimals(self, returns: Returns) -> Ties | None:
        ties = ties_in_decimals(self.unrolled, returns) if self.use_decimals else None
        # There an undiscounted step gets a tiny leak, which the values must not show.
        return ties._replace(value=returns.value) if ties and self.unrolled.leak.min() == 0 else ties

    def _worst_among(self, tied: Bools) -> tuple[Solution, Floats]:
        (mdp, priority, min_moves), source = self.unrolled[:3], self.graph.source
        if self.unrolled.leak.min() == 0:
            offered = tied | min_moves[source]
            weight = offered / np.bincount(source, offered)[source]
            return against_best_answer(mdp, priority, weight, min_moves, self.request, self.starts)
        solution = solve_against(self.graph, priority, tied | min_moves[source], self.request)
        weight = np.zeros(mdp.choices)
        weight[solution.choice] = 1
        return solution, weight

    def _ties_matter(self, ties: Ties, worst: Solution) -> bool:
        """Whether Max could do better by choosing well among the ties. Those between returns of 0 are real."""
        (mdp, priority, min_moves), source = self.unrolled[:3], self.graph.source
        earns = (ties.value != 0)[source] & ~min_moves[source]
        if np.bincount(source, ties.near & earns).max() <= 1:
            return False
        kept = ties.near | min_moves[source]
        best = solve(Arena(mdp.restricted(kept), priority[kept], min_moves), self.request)
        return not self._is_near(worst, self._probability(best))

    def _probability(self, solution: Solution) -> float:
        return sum(solution.at_start(self.starts)) / 2

    def _is_near(self, solution: Solution, probability: float) -> bool:
        return abs(self._probability(solution) - probability) <= self.margin


def _departures(
    chain: Chain, unrolled: Unrolled, achieved: Solution, best: Solution, margin: float
) -> tuple[Departure, ...]:
    product, mdp = chain.product, chain.mdp
    graph, taken = graph_of(mdp), chain.weight > 0
    optimum: Floats = np.resize(best.lower, mdp.states)
    reached = reached_by(mdp, taken, len(product.starts))
    kept = mdp.expectation(optimum)
    drops = taken & (kept < optimum[graph.source] - min(margin, 1e-8))
    stalls = (achieved.upper == 0) & (optimum > margin) & ~attract(graph, taken, choices=drops).inside
    kept[stalls[graph.source]] = 0
    differs = np.arange(mdp.choices) % product.mdp.choices != best.choice[graph.source % product.states]
    parting = (drops | (taken & differs & stalls[graph.source])) & (reached & ~unrolled.min_moves)[graph.source]
    found = []
    for choice in np.flatnonzero(parting)[:_MOST_DEPARTURES]:
        memory, state = divmod(int(graph.source[choice]), product.states)
        actions = product.action[[choice % product.mdp.choices, best.choice[state]]]
        own, wanted = (product.actions.names[action] for action in actions)
        after, before = (product.objective.reported(float(each)) for each in (kept[choice], optimum[state]))
        where = product.describe(state) + f", memory={memory}" * (mdp.states > product.states)
        found.append(Departure(where, own, wanted, after, before))
    return tuple(found)
