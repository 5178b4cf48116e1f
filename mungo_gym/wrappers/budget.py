"""A budget for the risk of a whole run, as a variable of the model (compare Hamel-De le Court et al. 2025).

With v(s) the least probability of a violation, a run carries a *surplus* e >= 0, and no strategy has a risk above
v(s) + e. A choice c costs d = sum P(c, t) v(t) - v(s), and is allowed if d <= e. Its successors get surpluses whose
mean is e - d, so v + e is a supermartingale. They all get the same, except that none gets more than its *room*: the
greatest probability of a violation less the least. A state that has all its room is *free*, and so is all that follows.

Surpluses are rounded to *levels*, up or down at random so that the mean is kept.

Equal shares are wasteful where the successors' needs differ much. A *track* is a level without that waste for some
given choices: in each state it holds the surplus that they need, and it allows them and those that are safer.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Mdp, gather_rows, ints, offsets, row_of
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.forward import reachable
from mungo_gym.model.arrays import MemoryModel
from mungo_gym.model.model import Model
from mungo_gym.product.shortcuts import stopped
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.reachability import Request, Solution, solve_parity, solved_relatively
from mungo_gym.wrappers.safety import PRECISION

TIE = 1e-11
"""Two risks that differ by less than this share count as equal."""
_NOISE = 1e-14
_LEAST_CHANCE = 1e-6
"""A smaller chance of rounding up is given away."""
FEE = 1e-5
"""Added to every cost, as a share of the lowest positive level. Errors of floating point then cannot be run up."""


class Track(NamedTuple):
    """A level whose surplus depends on the state."""

    surplus: Floats
    """[state]"""
    allowed: Bools
    """[choice]"""


class Budgeted(NamedTuple):
    """A model with a budget."""

    model: MemoryModel
    allowed: Bools
    """[choice]"""
    violated: Bools
    """[state]"""


def greatest_risk(mdp: Mdp, violated: Bools, allowed: Bools, starts: Floats) -> Solution:
    """Bounds on the greatest probability of a violation by allowed choices."""
    graph = graph_of(stopped(mdp, np.flatnonzero(violated)))
    priority = ints(violated[graph.source])
    return solved_relatively(lambda asked: solve_parity(graph, priority, allowed, asked), Request(PRECISION), starts)


class Risks:
    """What each choice of a model costs, and how much room each state has.

    Args:
        model: it has all the memory that the formula needs.
        violated: [state]: whether it breaks the formula.
        offered: [choice]: whether an earlier shield allows it.
        min_moves: [state]: whether Min chooses there. She may do anything.
    """

    def __init__(self, model: Model, violated: Bools, offered: Bools, min_moves: Bools) -> None:
        self.model, self.violated, self.offered, self._min_moves = model, violated, offered, min_moves
        mdp, source = stopped(model.mdp, np.flatnonzero(violated)), model.mdp.state_of_choice()
        arena = Arena(mdp.restricted(offered), ints(~violated[source[offered]]), min_moves)
        least = solved_relatively(lambda asked: solve(arena, asked), Request(PRECISION, failure=True), model.starts)
        self.least = least.at_start(model.starts)
        """Bounds on the least risk from the start."""
        self._safest = least.upper
        self.room: Floats = np.maximum(greatest_risk(mdp, violated, offered, model.starts).upper - least.upper, 0)
        """[state]"""
        before, after = least.upper[source], mdp.expectation(least.upper)
        sure = offered & (min_moves[source] | (after == 0))
        sure[np.flatnonzero(offered)[least.choice]] = True
        ties = offered & ~sure & (before > 0) & (mdp.expectation(least.lower) <= before * (1 + _NOISE))
        # What looks like a tie may be a loss too small to see, which a strategy can repeat until it matters.
        while ties.any():
            leaks = greatest_risk(mdp, violated, sure | ties, model.starts).lower > least.upper * (1 + TIE)
            if not (ties & leaks[source]).any():
                break
            ties &= ~leaks[source]
        self.is_safest: Bools = sure | ties
        """[choice]: whether it needs no surplus."""
        self.cost: Floats = np.where(self.is_safest, 0, np.maximum(after - before, 0))
        """[choice]"""

    def track(self, given: Bools) -> Track:
        """The track of `given[choice]`. In the states that have none, and in Min's, it is that of the safest."""
        mdp, source = self.model.mdp, self.model.mdp.state_of_choice()
        is_given = np.logical_or.reduceat(given, mdp.first_choice[:-1]) & ~self._min_moves
        kept = np.where(is_given[source], given, self.is_safest)
        risk = greatest_risk(mdp, self.violated, kept, self.model.starts)
        is_safer = mdp.expectation(risk.upper) <= risk.lower[source] * (1 - FEE)
        return Track(np.maximum(risk.upper - self._safest, 0), kept | (is_safer & self.offered))


class Ladder:
    """The pairs of a level and a state, numbered `level * states + state`. After those given comes the free level.

    Args:
        risks: those of the model.
        levels: the surpluses, rising from 0.
        track: a last level, which only a run that starts there is in.
    """

    def __init__(self, risks: Risks, levels: Floats, track: Track | None = None) -> None:
        self.risks, self.levels = risks, np.append(levels, np.inf)
        mdp, count = risks.model.mdp, len(self.levels) + bool(track)
        self._track = track
        cost = np.where(risks.is_safest, 0, risks.cost + FEE * min(self.levels[1], 1))
        left = self.levels[:, None] - cost
        self._allowed = ((left >= 0) & risks.offered).ravel()
        targets, chances = self._rounded(self._shares(np.maximum(left, 0)))
        if track:
            self._allowed = np.append(self._allowed, track.allowed)
            targets = np.vstack([targets, self._pair(np.full((1, 1, 2), count - 1), mdp.successor[:, None])])
            chances = np.vstack([chances, np.broadcast_to([1.0, 0.0], (1, *chances.shape[1:]))])
        chances *= mdp.probability[:, None]
        kept = chances > 0
        sizes = np.add.reduceat(kept.sum(axis=2), mdp.first_successor[:-1], axis=1)
        first_choice = offsets(np.tile(np.diff(mdp.first_choice), count))
        self._mdp = Mdp(first_choice, offsets(sizes.ravel()), ints(targets[kept]), chances[kept])

    def _shares(self, left: Floats) -> Floats:
        """[level, transition]: the x with sum P(c, t) min(x, room(t)) = left[level, c], or infinity."""
        mdp = self.risks.model.mdp
        room, first, choice = self.risks.room[mdp.successor], mdp.first_successor[:-1], row_of(mdp.first_successor)
        is_full = np.tile(room == 0, (len(left), 1))
        while True:
            used = np.add.reduceat(is_full * (mdp.probability * room), first, axis=1)
            rest = np.add.reduceat(~is_full * mdp.probability, first, axis=1)
            with np.errstate(over="ignore"):
                share = np.divide(np.maximum(left - used, 0), rest, out=np.full_like(left, np.inf), where=rest > 0)
            shares: Floats = share[:, choice]
            if (is_full | (shares < room)).all():
                return np.where(is_full, np.inf, shares)
            is_full |= shares >= room

    def _rounded(self, shares: Floats) -> tuple[Array, Floats]:
        """[level, transition, down or up]: the pair that it leads to, and the chance."""
        successor = self.risks.model.mdp.successor
        down = np.searchsorted(self.levels, shares * (1 + _NOISE), "right") - 1
        up = np.minimum(down + 1, len(self.levels) - 1)
        low, high = (np.minimum(self.levels[each], self.risks.room[successor]) for each in (down, up))
        chance = np.divide(shares - low, high - low, out=np.zeros_like(low), where=high > low)
        chance[chance < _LEAST_CHANCE] = 0
        targets = np.stack([self._pair(down, successor), self._pair(up, successor)], axis=2)
        return targets, np.stack([1 - chance, chance], axis=2)

    def _surplus(self, level: Array, state: Array) -> Floats:
        given: Floats = self.levels[np.minimum(level, len(self.levels) - 1)]
        return np.where(level < len(self.levels), given, self._track.surplus[state]) if self._track else given

    def _pair(self, level: Array, state: Array) -> Array:
        is_free = self._surplus(level, state) >= self.risks.room[state]
        pair: Array = np.where(is_free, len(self.levels) - 1, level) * self.risks.model.states + state
        return pair

    @property
    def initial_surpluses(self) -> Floats:
        """[level]: the mean surplus of a run that starts there."""
        starts, levels = self.risks.model.starts, np.arange(len(self.levels) + bool(self._track))
        states = np.arange(len(starts))
        return np.minimum(self._surplus(levels[:, None], states), self.risks.room[states]) @ starts

    def starting(self, lottery: Floats) -> tuple[Budgeted, Array]:
        """The model whose first level is drawn from `lottery[level]`; and [level drawn, base's start]: its start."""
        base, whole, drawn = self.risks.model, self._mdp, np.flatnonzero(lottery)
        pairs = self._pair(drawn[:, None], np.arange(len(base.starts)))
        roots, start = np.unique(pairs.ravel(), return_inverse=True)
        later = reachable(whole, roots)[0]
        later[roots] = False
        states = np.concatenate([roots, np.flatnonzero(later)])
        number = np.zeros(whole.states, np.int32)
        number[states] = np.arange(len(states))
        first_choice, choices = gather_rows(whole.first_choice, states)
        first_successor, transitions = gather_rows(whole.first_successor, choices)
        mdp = Mdp(first_choice, first_successor, number[whole.successor[transitions]], whole.probability[transitions])
        level, state = np.divmod(states, base.states)
        starts = np.bincount(start, np.outer(lottery[drawn], base.starts).ravel()).astype(np.float64)
        memory = np.unique(level, return_inverse=True)[1]
        model = MemoryModel(base, "budget", mdp, ints(state), ints(choices % base.mdp.choices), memory, starts)
        return Budgeted(model, self._allowed[choices], self.risks.violated[state]), start.reshape(pairs.shape)
