"""What Max is after."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.reward_machine import RewardMachine
from mungo_gym.core.arrays import Bools
from mungo_gym.core.errors import OptionError, suggestion


class Cost(NamedTuple):
    """The model's rewards, summed until the automaton is sure to accept."""

    structure: int
    """The index of the reward structure, from 0."""
    minimise: bool


@dataclass(frozen=True)
class Objective:
    """An automaton whose acceptance Max wants, and how to read the answer."""

    automaton: Automaton
    minimise: bool = False
    """The automaton is for the negation of what was asked, so probabilities are reported as 1 - p."""
    swap_players: bool = False
    """Max is the file's second player, unless there is a `coalition`."""
    construction: str = "given"
    """How the automaton came about."""
    cost: Cost | None = None
    """For an `R` property, what is to be least or greatest. The automaton is then for `F target`."""
    on_arrival: bool = False
    """A step has the event that the automaton, which is deterministic, gives on the labels of the state arrived at."""
    coalition: frozenset[str] | None = None
    """The players who act together as Max, against all the others. None is the file's first player."""

    @property
    def is_given(self) -> bool:
        """False for NO_OBJECTIVE, and for a copy of it that has been through pickle."""
        return self.construction != NO_OBJECTIVE.construction

    @property
    def is_machine(self) -> bool:
        """Whether the automaton is a reward machine. It accepts the runs that reach a terminal state."""
        return isinstance(self.automaton, RewardMachine)

    @property
    def is_reward(self) -> bool:
        """Whether an expected reward is asked for, and not a probability."""
        return self.is_machine or self.cost is not None

    def opponents(self, players: tuple[str, ...]) -> Bools:
        """[player]: whether she plays as Min. A model with no players counts as having one, who is Max."""
        if self.coalition is None:
            maximiser = int(self.swap_players and len(players) > 1)
            return np.array([player != maximiser for player in range(max(len(players), 1))])
        for name in sorted(self.coalition.difference(players)):
            raise OptionError(f"'{name}' is no player of the game{suggestion(name, players)}")
        if len(players) < 2 and not self.coalition:
            raise OptionError("an empty coalition needs a game of several players; ask for Pmin in place of Pmax")
        return np.array([name not in self.coalition for name in players])

    def reported(self, lower: float, upper: float) -> tuple[float, float]:
        """Bounds on acceptance as bounds on what was asked."""
        return (1 - upper, 1 - lower) if self.minimise else (lower, upper)


def machine_objective(machine: RewardMachine) -> Objective:
    """The objective of earning a reward machine's rewards."""
    return Objective(machine, construction="reward machine", on_arrival=True)


NO_OBJECTIVE = Objective(Automaton((), ((Edge(labels.ALWAYS, 0, 1),),), name="true"), construction="none")
"""For a model that is run for its own rewards."""
