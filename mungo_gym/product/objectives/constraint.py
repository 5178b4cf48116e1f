"""An env's own return, with a formula beside it: `with_objective(..., reward="env")`.

The return is E[ r_1 + γ r_2 + γ² r_3 + ... ] over one episode. Under a limit of N steps it is v_N, by backward
induction (Puterman 1994, chapter 4): v_0 = 0, and v_(n+1)(s) = r(c) + γ Σ P(c, t) v_n(t) for the choice c made in s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, first_best
from mungo_gym.product.objectives.base import Bounds, Objective, Play, Problem, Value
from mungo_gym.product.objectives.machine import discounted_reward
from mungo_gym.solving.rewards.discounted import Unrolled, discounted_returns

ENV_STRUCTURE = 1
"""The place of the env's reward among the reward structures of a table's model."""
_HASTE = 1e-6
"""A chance of ending in each step, which makes the sooner of two equal rewards the better one."""


@dataclass(frozen=True)
class Constraint(Objective):
    """The automaton is deterministic, and only watches: it neither pays nor ends a run."""

    name: ClassVar[str] = "reward='env'"
    quantity: ClassVar[str] = "return"
    field: ClassVar[str] = "reward"
    captions: ClassVar[tuple[str, str]] = f"optimal {quantity}", quantity
    reward_name: ClassVar[str] = quantity
    scheme: ClassVar[str | None] = "env"
    criterion: ClassVar[str] = "discounted"
    only_watches: ClassVar[bool] = True

    @property
    def cost_sign(self) -> float:
        """0, since the rewards may have either sign and there is no target."""
        return 0.0

    def payment(self) -> tuple[int, float]:
        return ENV_STRUCTURE, 1.0

    def optimum(self, problem: Problem) -> Value:
        if (steps := problem.episode_steps()) is None:
            return discounted_reward(problem)
        product, key = problem.product, (problem.digest_of_payments(), steps)
        if key not in product.solutions:
            product.solutions[key] = _best_within(problem.payments(), steps, product.starts)
        return _value(problem, *product.solutions[key])

    def value_of(self, problem: Problem, play: Play) -> Value:
        if (steps := problem.episode_steps()) is None:
            return discounted_reward(problem, play)
        return _value(problem, _within(problem.payments(), steps, play.weight)[0], None)

    def explain(self, value: float, best: float, probability: float, diagnose: Callable[[], str]) -> str:
        return (
            f"The strategy earns {value:.6g} where {best:.6g} is possible. That optimum ignores the formula and any "
            "shield, and under a time limit it may need a clock. If none of these explains the gap, learn for more "
            "steps, or verify a Q-table with tolerance=0."
        )


@dataclass(frozen=True)
class FiniteConstraint(Constraint):
    """The same for a formula of LTLf, with an automaton from `finite_automaton`."""

    construction: str = "LTLf"

    ends_with_episode: ClassVar[bool] = True

    def fingerprint(self) -> dict[str, tuple[str, Any]]:
        return {"horizon": (str(self.horizon), self.horizon)} if self.shows_time else {}


def _value(problem: Problem, by_state: Floats, choice: Ints | None) -> Value:
    starts = problem.product.starts
    mean = float(starts @ by_state[: len(starts)])
    return Value(problem.acceptance().probability, lambda: by_state, Bounds(mean), choice)


def _within(unrolled: Unrolled, steps: int, weight: Floats | None) -> tuple[Floats, Floats]:
    """The return of so many steps, by state and by first choice. Choices have this `weight`, or else are the best."""
    from scipy.sparse import csr_matrix

    mdp = unrolled.mdp
    carried = csr_matrix((unrolled.carried, mdp.successor, mdp.first_successor), (mdp.choices, mdp.states))
    value, first = np.zeros(mdp.states), mdp.first_choice[:-1]
    for _ in range(steps):
        before, worth = value, unrolled.reward + carried @ value
        value = np.maximum.reduceat(worth, first) if weight is None else np.add.reduceat(weight * worth, first)
        if np.array_equal(value, before):
            break
    return value, worth


def _best_within(unrolled: Unrolled, steps: int, starts: Floats) -> tuple[Floats, Ints]:
    """[state]: the greatest return, which may need a clock, and a choice that needs none.

    The choices are those that are best with no limit, or those that are best in the first step if they earn more.
    """
    value, worth = _within(unrolled, steps, None)

    def earned(choice: Ints) -> float:
        weight = np.bincount(choice, minlength=len(worth)).astype(np.float64)
        return float(starts @ _within(unrolled, steps, weight)[0][: len(starts)])

    unhurried = discounted_returns(unrolled, least_leak=_HASTE).choice
    return value, max(unhurried, first_best(unrolled.mdp.first_choice, worth), key=earned)
