"""What a model-based agent knows, and what it concludes from that alone."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Longs, Mdp, gather_rows, ints, offsets, row_of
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
    states, source = len(evidence.min_moves), row_of(evidence.first_choice)
    choice = row_of(evidence.first_successor)
    tally = evidence.tally[(evidence.first_tally - evidence.first_successor[:-1])[choice] + np.arange(len(choice))]
    samples = np.bincount(choice, tally, len(source))
    kept = (samples >= np.where(evidence.min_moves, 1, least)[source]) & np.isnan(evidence.settled)[source]
    seen = (tally > 0) & kept[choice]
    loops = np.flatnonzero(np.bincount(source, kept, states) == 0)
    # The loops are appended, and then everything is put in the order of the states.
    sources = np.append(source[kept], loops)
    order = np.argsort(sources, kind="stable")
    first, transitions = gather_rows(
        offsets(np.append(np.bincount(choice[seen], minlength=len(source))[kept], np.ones(len(loops), int))), order
    )
    mdp = Mdp(
        offsets(np.bincount(sources)),
        first,
        ints(np.append(evidence.successor[seen], loops)[transitions]),
        np.append(tally[seen] / samples[choice[seen]], np.ones(len(loops)))[transitions],
    )
    priority = np.append(evidence.priority[kept], evidence.settled[loops] == 1)[order]
    origin = np.append(np.flatnonzero(kept), np.full(len(loops), -1))[order]
    return Estimate(mdp, ints(priority), ints(origin), samples.astype(np.float64))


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
