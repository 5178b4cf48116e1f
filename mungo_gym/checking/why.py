"""Why a verified strategy falls short of the optimum, and the remedy.

The causes are tried in turn, and the first that accounts for at least half of the shortfall is named.

Losses are in the probability of acceptance by the automaton, which for `Pmin` is one for the negated objective.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.checking.audit import audit
from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import check
from mungo_gym.checking.problem import PRECISION, Playing
from mungo_gym.core.arrays import Bools, Floats, first_best, ints, row_of
from mungo_gym.core.errors import MungoError, muted
from mungo_gym.env.stack.layers import vector_layers
from mungo_gym.env.stack.reading import Stack
from mungo_gym.env.task import find_task, layers
from mungo_gym.graphs.forward import reached_by
from mungo_gym.product.objectives.base import NEAR
from mungo_gym.product.product import Product
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.numerics.linear import solver
from mungo_gym.solving.reachability import Request
from mungo_gym.strategies.answers import TOLERANCE

FEW_VISITS = 10
_ROOM_TO_EXPLORE = 10
"""The advised length of an episode, as a multiple of what an optimal strategy needs."""
_MOST_WORK = 500_000_000
"""Transitions times steps, in the search for that length."""
_MOST_STEPS = 100_000
_DISCOUNT = 1 - 1e-9
_NEGLIGIBLE = 1e-6


class Limit(NamedTuple):
    """What cuts an episode short."""

    name: str
    steps: int
    restarts: bool
    """Whether an accepting step restarts the count."""


@dataclass(frozen=True, eq=False)
class Shortfall:
    """What `verify` found out about a strategy that is not near the optimum."""

    stack: Stack
    problem: Playing
    chain: Chain
    score: float
    """What the objective asks about."""
    optimum: float
    """The best score."""
    probability: float
    table: Any
    """From `Strategy.kept`."""
    samples: bool
    """Whether the strategy is a network that was verified with `deterministic=False`."""
    weigh: Callable[[Any, float], Floats]
    """From a strategy and a tolerance: the weights of its choices."""

    def explain(self) -> str:
        """A sentence or two."""
        objective = self.chain.product.objective
        with muted(), np.errstate(all="ignore"):
            cause = self._shield() or objective.explain(self.score, self.optimum, self.probability, self._diagnose)
        if self.stack.task.hides_states:
            return (
                f"{cause} Some states share an observation, and the optimum is that of a strategy that sees the state."
            )
        return cause

    def _shield(self) -> str | None:
        if self.stack.task.allowed is None:
            return None
        best = check(self.stack.task.shielded).score
        if not self._accounts_for(best):
            return None
        return (
            f"The shield forbids what the optimum of {self.optimum:.3g} needs: under it the best is {best:.3g}. "
            "Give it more slack, or a weaker formula."
        )

    def _diagnose(self) -> str:
        """How probability is lost. A cause that cannot be examined, as an audit under some wrappers, is passed over."""
        for cause in (self._mixing, self._unfaithful, self._short_episodes, self._unvisited, self._too_few_steps):
            with contextlib.suppress(MungoError):
                if sentence := cause():
                    return sentence
        return f"The strategy gets {self.probability:.3g} instead of {self.optimum:.3g}, and no cause could be found."

    def _mixing(self) -> str | None:
        if self.samples:
            weight = np.zeros_like(self.chain.weight)
            weight[first_best(self.chain.mdp.first_choice, self.chain.weight)] = 1
            mins = np.resize(self.chain.product.min_moves, self.chain.mdp.states)[self.chain.mdp.state_of_choice()]
            weight[mins] = self.chain.weight[mins]
            remedy = "deterministic=True"
        elif self.table is not None:
            weight, remedy = self.weigh(self._agent or self.table, 0.0), "tolerance=0"
        else:
            return None
        greedy = self.problem.probability_with(weight)
        if self._gap(greedy) > NEAR and self._accounts_for(greedy):
            return None if self.samples else self._greed()
        return (
            f"The greedy strategy is better than the mixed one: it gets {greedy:.3g} instead of "
            f"{self.probability:.3g}. Verify with {remedy}, and act greedily."
        )

    def _greed(self) -> str | None:
        mixed = self.problem.probability_with(self.weigh(self._agent or self.table, TOLERANCE))
        if self._gap(mixed) > NEAR and self._accounts_for(mixed):
            return None
        return (
            f"Mixing the actions near the best gets {mixed:.3g} instead of {self.probability:.3g}: under a discount "
            f"near 1, waiting for ever can look as good as going on. Verify with tolerance={TOLERANCE:g}, the default."
        )

    def _unfaithful(self) -> str | None:
        if self._earning_most is None or not self._accounts_for(self._earning_most):
            return None
        return (
            f"The reward scheme is unfaithful here: the strategy that earns most gets {self._earning_most:.3g}, and "
            f'the optimum is {self.optimum:.3g}. Make the env with reward="auto", and learn again.'
        )

    def _with_ceiling(self, remedy: str) -> str:
        """A remedy by more learning, with the most that it can bring if the scheme is unfaithful too."""
        if self._earning_most is None or self._gap(self._earning_most) <= NEAR:
            return f"{remedy}."
        return f'{remedy}; the scheme is unfaithful too, and leads to {self._earning_most:.3g}, so use reward="auto".'

    @cached_property
    def _earning_most(self) -> float | None:
        """The audit's probability. None if the agent ignores rewards, or if the env cannot be audited."""
        if getattr(self._agent, "kind", None) == "ModelBased":
            return None
        try:
            return audit(self._learning_env).probability
        except MungoError:
            return None

    def _short_episodes(self) -> str | None:
        # Values carry over from one episode to the next, so a limit that hides no needed state does no harm.
        if self._agent and not self._accounts_for(self._optimum_where_visited):
            return None
        product = self.chain.product
        most = min(_MOST_STEPS, _MOST_WORK // len(product.mdp.successor))
        for limit in sorted(self._limits(), key=lambda limit: limit.steps):
            optima = []
            for accepted in itertools.islice(optima_by_length(product, self._best, limit.restarts), most):
                optima.append(self._turned(accepted))
                if self._gap(optima[-1]) <= NEAR / 2:
                    break
            if len(optima) > limit.steps and self._accounts_for(within := optima[limit.steps - 1]):
                length = _ROOM_TO_EXPLORE * len(optima)
                length = int(round(length, 1 - math.floor(math.log10(length))))
                return (
                    f"Episodes end before the objective can be reached: within {limit.steps} steps the best is "
                    f"{within:.3g}, and the optimum of {self.optimum:.3g} takes {len(optima)} steps or more. "
                    f"Learn with {limit.name.format(length)}, which leaves room to explore."
                )
        return None

    def _unvisited(self) -> str | None:
        if not self._agent:
            return None
        remedy = self._with_ceiling("Let it explore more, or learn for more steps")
        loss = self._loss * self._seldom_visited
        if loss.sum() > self._loss.sum() / 2:
            return f"The agent has not visited the states where it loses most, or hardly: {self._worst(loss)}. {remedy}"
        if not self._accounts_for(self._optimum_where_visited):
            return None
        return (
            f"The agent has not visited the states that it needs: within those with {FEW_VISITS} visits or more, the "
            f"best is {self._optimum_where_visited:.3g}, and the optimum is {self.optimum:.3g}. {remedy}"
        )

    def _too_few_steps(self) -> str:
        if not self._agent:
            remedy = self._with_ceiling("If it was learned, it needs more steps")
            return f"The strategy loses most in {self._worst(self._loss)}. {remedy}"
        worst = self._worst(self._loss * ~self._seldom_visited)
        remedy = self._with_ceiling("It needs more steps")
        return f"The agent has visited the states where it loses most: {worst}. {remedy}"

    def _worst(self, loss: Floats) -> str:
        state = int(loss.argmax())
        where = f"({self.chain.product.describe(state)})"
        return f"{where} has {self._visits[state]:,} visits" if self._agent else where

    def _turned(self, probability: Any) -> Any:
        """From a probability of acceptance to the objective's own, and back."""
        return self.chain.product.objective.reported(probability)

    def _gap(self, score: float) -> float:
        return self.chain.product.objective.loss(score, self.optimum)

    def _accounts_for(self, score: float) -> bool:
        """Whether this score misses the optimum by at least half as much as the strategy does."""
        return self._gap(score) >= self._gap(self.score) / 2

    @property
    def _agent(self) -> Any:
        return getattr(self.table, "agent", None)

    @property
    def _learning_env(self) -> Any:
        """The agent's own env, which may have other limits than the one that it is verified on."""
        env = getattr(self._agent, "env", None)
        return env if isinstance(env, gym.Env) and find_task(env) else self.stack.env

    def _limits(self) -> list[Limit]:
        env = self._learning_env
        task = (find_task(env) if isinstance(env, gym.Env) else None) or self.stack.task
        hard = [getattr(layer, "max_episode_steps", None) for layer in vector_layers(env)]
        hard += [layer._max_episode_steps for layer in layers(task.env) if isinstance(layer, gym.wrappers.TimeLimit)]
        limits = [Limit("max_episode_steps={}", steps, False) for steps in hard if steps]
        # An agent without this setting chooses its own lengths.
        settings = self._agent.settings if self._agent else {"episode_length": None}
        if task.wrapper is None or "episode_length" not in settings or getattr(self._agent, "settles", False):
            return limits
        own, restarts = settings["episode_length"], bool(task.wrapper.payments.restart.any())
        if steps := own or task.wrapper.episode_length:
            limits.append(Limit(f"episode_length={{}} for the {'agent' if own else 'env'}", steps, restarts))
        return limits

    @cached_property
    def _best(self) -> Floats:
        """[product state]: the optimal probability of acceptance."""
        return check(self.chain.product).solution.lower

    @cached_property
    def _loss(self) -> Floats:
        """[product state]: its part of the shortfall."""
        loss = loss_by_state(
            self.chain, np.resize(self._best, self.chain.mdp.states), self._turned(self.problem.answered[0].lower)
        )
        by_state: Floats = loss.reshape(-1, self.chain.product.states).sum(axis=0)
        return by_state

    @cached_property
    def _undecided(self) -> Bools:
        """[product state]: whether actions still matter there."""
        product = self.chain.product
        undecided: Bools = ~product.monitor.decided[product.automaton_state] & (self._best > 0)
        return undecided

    @cached_property
    def _visits(self) -> Any:
        """[product state]: the agent's visits, over all memory states."""
        product, mdp = self.chain.product, self.chain.mdp
        reachable = reached_by(mdp, np.ones(mdp.choices, np.bool_), len(product.starts))
        indices = np.flatnonzero(reachable & np.resize(self._undecided, mdp.states))
        seen = self.stack.see(indices)
        visits = self.table.visits(seen.observations, seen.allowed)
        return np.bincount(indices % product.states, visits, product.states).astype(np.int64)

    @cached_property
    def _seldom_visited(self) -> Bools:
        seldom: Bools = self._undecided & (self._visits < FEW_VISITS)
        if self.stack.task.opponent is not None:  # the agent is never shown Min's states
            seldom &= ~self.chain.product.min_moves
        return seldom

    @cached_property
    def _optimum_where_visited(self) -> float:
        return float(self._turned(optimum_avoiding(self.chain.product, self._seldom_visited)))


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
