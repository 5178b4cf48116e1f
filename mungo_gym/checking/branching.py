"""From a `bdp` model, and perhaps a strategy, to its expected total cost."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp
from mungo_gym.core.errors import ModelError, PrecisionWarning, require_range, warn
from mungo_gym.model.model import MAX, Model
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.branching import least_total_cost

PRECISION = 1e-9
"""The widest gap between the bounds, relative to the cost, that draws no warning."""


class Cost(NamedTuple):
    """An expected total cost, which may be infinite, and sound bounds on it."""

    value: float
    lower: float
    upper: float


class Process(NamedTuple):
    """A branching decision process as arrays."""

    mdp: Mdp
    cost: Floats
    """[choice]"""
    branches: Bools
    """[state]: whether it is the second player's, so that each of its choices is an offspring."""
    starts: Floats
    """[initial state]: its chance."""

    def following(self, strategy: Ints) -> "Process":
        """The process in which the first player has only the choice `strategy[state]`."""
        kept = self.branches[self.mdp.state_of_choice()]
        kept[strategy] = True
        return self._replace(mdp=self.mdp.restricted(kept), cost=self.cost[kept])

    def least_cost(self, precision: float = PRECISION, what: str = "the least total cost") -> Cost:
        """The mean over the initial states, with a warning if its bounds are wide."""
        require_range("precision (--epsilon)", precision, 0, 1, ends="()")
        lower, upper = least_total_cost(self.mdp, self.cost, Request(precision), self.branches).at_start(self.starts)
        if upper > lower * (1 + precision):
            warn(
                f"the precision {precision:g} could not be reached: {what} lies between {lower:.12g} and "
                f"{upper:.12g}; the process may be critical, or last for very many generations",
                PrecisionWarning,
            )
        return Cost(lower / 2 + upper / 2, lower, upper)


def process_of(model: Model, reward_structure: str | int | None = None) -> Process:
    """The model's process, with the costs of a reward structure; by default the first."""
    if model.type != "bdp":
        raise ModelError(f"{model.name} has the type {model.type}, and is no branching process (bdp)")
    mdp, cost = model.mdp, model.rewards(reward_structure)
    if (cost < 0).any():
        state = model.describe(int(mdp.state_of_choice()[np.argmin(cost)]))
        raise ModelError(f"{model.name}: a branching process cannot have a negative cost, as it has in ({state})")
    return Process(mdp, cost, model.explored.owner != MAX, model.starts)
