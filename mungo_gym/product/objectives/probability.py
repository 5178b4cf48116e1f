"""The probability that the automaton accepts the run."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.core.errors import warn
from mungo_gym.product.objectives.base import NEAR, Bounds, Objective, Play, Problem, Value
from mungo_gym.product.objectives.hopeless import is_hopeless


class Probability(Objective):
    """An automaton, a formula, or a property `Pmax=?` or `Pmin=?`. Any scheme may stand in for it."""

    name: ClassVar[str] = "a probability"
    quantity: ClassVar[str] = "probability"

    def optimum(self, problem: Problem) -> Value:
        return problem.acceptance()

    def value_of(self, problem: Problem, play: Play) -> Value:
        return problem.acceptance()

    def loss(self, value: float, best: float) -> float:
        return value - best if self.minimise else best - value

    def is_near(self, value: float, best: float) -> bool:
        return not self.loss(value, best) > NEAR

    def explain(self, value: float, best: float, probability: float, diagnose: Callable[[], str]) -> str:
        return diagnose()

    def warn_if_hopeless(self, product: Any, min_opposes: bool) -> None:
        if self.is_given and is_hopeless(product, min_opposes):
            finding = (
                "1: no strategy has any chance to avoid" if self.minimise else "0: no strategy has any chance to meet"
            )
            against = " against Min's best play" if min_opposes and product.min_moves.any() else ""
            advice = "check the formula and the labels"
            warn(f"the optimum is {finding} the objective in {product.model.name}{against}; {advice}")


class NoObjective(Probability):
    """For a model that is run for its own rewards. Its automaton accepts every run, which says nothing."""

    is_given: ClassVar[bool] = False

    def value_of(self, problem: Problem, play: Play) -> Value:
        return problem.acceptance()._replace(probability=Bounds(np.nan))


NO_OBJECTIVE = NoObjective(Automaton((), ((Edge(labels.ALWAYS, 0, 1),),), name="true"), construction="none")
