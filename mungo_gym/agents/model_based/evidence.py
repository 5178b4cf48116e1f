"""What a model-based agent knows, and what it concludes from that alone.

Its estimate of the model is the maximum-likelihood one, P(t | c) = n(c, t) / n(c), and its plan is optimal for that
estimate (certainty equivalence).
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Longs, Mdp, ints, offsets, row_of
from mungo_gym.solving import arena
from mungo_gym.solving.reachability import Request

CERTAIN = 2**50
"""The tally of a step of the automaton alone, which is known without being tried."""
_PRECISION = 1e-7
_TRUST_STEP = 4
_AFFORDABLE_LOSS = 0.002


class Evidence(NamedTuple):
    """How often each transition was seen. There is no probability here, and one never seen counts for nothing.

    Choices that differ only in the automaton share their tallies: the automaton does not move the model.
    """

    first_choice: Ints
    first_successor: Ints
    successor: Ints
    first_tally: Ints
    """[choice]: where its transitions' tallies start."""
    tally: Longs
    priority: Ints
    min_moves: Bools
    settled: Floats
    """[state]: 0 or 1 where the automaton has decided, else NaN."""


class Estimate(NamedTuple):
    """The MDP of the observed frequencies. A state in which nothing is known only loops, and loses."""

    mdp: Mdp
    priority: Ints
    origin: Ints
    """[choice]: the evidence's choice, or -1 for such a loop."""
    samples: Floats
    """[choice of the evidence]"""


def estimate(evidence: Evidence, least: float = 1) -> Estimate:
    """The estimate from the choices seen at all; Max's must have been seen `least` times."""
    source, choice = row_of(evidence.first_choice), row_of(evidence.first_successor)
    tally = evidence.tally[(evidence.first_tally - evidence.first_successor[:-1])[choice] + np.arange(len(choice))]
    samples = np.bincount(choice, tally, len(source)).astype(np.float64)
    is_open = np.isnan(evidence.settled)
    kept = (samples >= np.where(evidence.min_moves, 1, least)[source]) & is_open[source]
    frequencies = _frequencies(evidence, kept, tally, samples)
    mdp, own = _with_loops(frequencies)
    origin = np.full(mdp.choices, -1, np.int32)
    origin[own] = np.flatnonzero(kept)
    priority = ints(evidence.settled[mdp.state_of_choice()] == 1)
    priority[own] = evidence.priority[kept]
    return Estimate(mdp, priority, origin, samples)


def _frequencies(evidence: Evidence, kept: Bools, tally: Longs, samples: Floats) -> Mdp:
    """The kept choices with the transitions that were seen. A state may be left with no choice."""
    choice = row_of(evidence.first_successor)
    seen = (tally > 0) & kept[choice]
    first_successor = offsets(np.bincount(choice[seen], minlength=len(kept))[kept])
    shares = tally[seen] / samples[choice[seen]]
    return Mdp(offsets(kept)[evidence.first_choice], first_successor, evidence.successor[seen], shares)


def _with_loops(mdp: Mdp) -> tuple[Mdp, Bools]:
    """The MDP in which each state without a choice has a loop, and [choice]: whether it was there before."""
    counts = np.diff(mdp.first_choice)
    stuck = np.flatnonzero(counts == 0)
    at_choice = mdp.first_choice[stuck]
    at_transition = mdp.first_successor[at_choice]
    looped = Mdp(
        offsets(np.maximum(counts, 1)),
        offsets(np.insert(np.diff(mdp.first_successor), at_choice, 1)),
        np.insert(mdp.successor, at_transition, stuck),
        np.insert(mdp.probability, at_transition, 1.0),
    )
    return looped, np.insert(np.ones(mdp.choices, np.bool_), at_choice, False)


def solve(evidence: Evidence, known: Estimate) -> tuple[Floats, Ints]:
    """[state]: the estimate's value by our checker, and an optimal choice of the evidence, or -1."""
    solution = arena.solve(arena.Arena(known.mdp, known.priority, evidence.min_moves), Request(_PRECISION))
    return solution.lower, known.origin[solution.choice]


def best_supported(evidence: Evidence) -> Ints:
    """[state]: a choice, or -1. Of the strategies that look about optimal, the one that rests on most samples.

    A choice seen only a few times may look safe because its failure has not turned up yet.
    """
    known = estimate(evidence)
    optimum, strategy = solve(evidence, known)
    least = _TRUST_STEP
    while optimum[0] > 0 and least <= (known.samples % CERTAIN).max():
        value, choice = solve(evidence, estimate(evidence, least))
        if value[0] < optimum[0] * (1 - _AFFORDABLE_LOSS):
            break
        # Where the better supported strategy gives up, the earlier one can only do better.
        strategy = np.where((value > 0) & ~evidence.min_moves, choice, strategy)
        least *= _TRUST_STEP
    return strategy
