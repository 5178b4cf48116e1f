"""What a model-based agent knows, and what it concludes from that alone.

Its estimate of the model is the maximum-likelihood one, P(t | c) = n(c, t) / n(c). The best strategy for that estimate
favours choices that were lucky, so Max's final strategy is the best one for a cautious estimate. There, the mean value
after each choice is about one standard error lower, and a choice with few samples may lose outright.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Longs, Mdp, ints, offsets, row_of
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.solving import arena
from mungo_gym.solving.reachability import Request, solve_parity
from mungo_gym.solving.rewards.quickest import quickest
from mungo_gym.solving.rewards.timing import Timed

CERTAIN = 2**50
"""The tally of a step of the automaton alone, which is known without being tried."""
PAID, DISCOUNT = 0, 1
_PRECISION, _FLOOR = 1e-5, 1e-2
_RISK_OF_DELAY = 1e-7
"""Of each step before an accepting end component. It rules out plans so slow that doubles cannot evaluate them."""
_TRUST_STEP = 4
_AFFORDABLE_LOSS = 0.002
_LEVEL = 1e-8
"""Values this near count as equal."""
_HASTE, _ENOUGH_SAMPLES = 16, 256
"""A quicker choice may have this many times fewer samples than the best supported ones, but not fewer than this."""
_FEW_SAMPLES, _UNSEEN_LOSSES = 16, 0.1
"""A choice with fewer samples counts as if it had also lost this many times."""
_LEAST_WEIGHT = 0.1
"""Caution leaves a transition at least this share of its frequency."""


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
    reward: Floats
    """[choice]: the mean of what it was seen to pay. It is empty unless the objective is a cost."""
    returns: Floats
    """[transition, PAID or DISCOUNT]: in the mean. It is empty unless the objective is a discounted reward."""


class Estimate(NamedTuple):
    """The MDP of the observed frequencies. A state in which nothing is known only loops, and loses."""

    mdp: Mdp
    priority: Ints
    origin: Ints
    """[choice]: the evidence's choice, or -1 for such a loop."""
    samples: Floats
    """[choice of the evidence]"""
    seen: Bools
    """[transition of the evidence]: whether it is among those of the choices that have an origin."""


def estimate(evidence: Evidence, least: float = 1) -> Estimate:
    """The estimate from the choices seen at all; Max's must have been seen `least` times."""
    source, choice = row_of(evidence.first_choice), row_of(evidence.first_successor)
    tally = evidence.tally[(evidence.first_tally - evidence.first_successor[:-1])[choice] + np.arange(len(choice))]
    samples = np.bincount(choice, tally, len(source)).astype(np.float64)
    is_open = np.isnan(evidence.settled)
    kept = (samples >= np.where(evidence.min_moves, 1, least)[source]) & is_open[source]
    seen = (tally > 0) & kept[choice]
    first_successor = offsets(np.bincount(choice[seen], minlength=len(kept))[kept])
    shares = tally[seen] / samples[choice[seen]]
    mdp, own = _with_loops(Mdp(offsets(kept)[evidence.first_choice], first_successor, evidence.successor[seen], shares))
    origin = np.full(mdp.choices, -1, np.int32)
    origin[own] = np.flatnonzero(kept)
    priority = ints(evidence.settled[mdp.state_of_choice()] == 1)
    priority[own] = evidence.priority[kept]
    return Estimate(mdp, priority, origin, samples, seen)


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
    states = len(evidence.min_moves)
    if not evidence.min_moves.any():
        winning, _ = accepting_components(graph_of(known.mdp), known.priority, np.ones(known.mdp.choices, np.bool_))
        known = with_risk(known, np.where(winning[known.mdp.state_of_choice()], 0, _RISK_OF_DELAY))
    min_moves = np.pad(evidence.min_moves, (0, known.mdp.states - states))
    solution = arena.solve(arena.Arena(known.mdp, known.priority, min_moves), Request(_PRECISION, floor=_FLOOR))
    return solution.lower[:states], known.origin[solution.choice[:states]]


def with_risk(known: Estimate, risk: Floats, spares_loops: bool = True) -> Estimate:
    """The estimate with one more state, which loses, and to which each choice leads with its `risk`.

    By default a loop is spared: it is taken for ever, so any risk would make it a sure loss.
    """
    mdp, choice = known.mdp, row_of(known.mdp.first_successor)
    moves = np.bincount(choice, mdp.successor != mdp.state_of_choice()[choice]) > 0
    risky = (moves | (not spares_loops)) & (risk > 0)
    probability = mdp.probability * np.where(risky, 1 - risk, 1)[choice]
    lost, ends = mdp.states, mdp.first_successor[1:][risky]
    extended = Mdp(
        ints(np.append(mdp.first_choice, mdp.choices + 1)),
        offsets(np.append(np.diff(mdp.first_successor) + risky, 1)),
        ints(np.append(np.insert(mdp.successor, ends, lost), lost)),
        np.append(np.insert(probability, ends, risk[risky]), 1.0),
    )
    return known._replace(
        mdp=extended, priority=ints(np.append(known.priority, 0)), origin=ints(np.append(known.origin, -1))
    )


def _cautious(known: Estimate, value: Floats) -> Estimate:
    """The estimate with weight moved to the successors of low `value`, and a risk for choices with few samples."""
    mdp, choice = known.mdp, row_of(known.mdp.first_successor)
    samples = np.where(known.origin >= 0, known.samples[known.origin], CERTAIN)
    deviation = value[mdp.successor] - mdp.expectation(value)[choice]
    spread = np.sqrt(np.bincount(choice, mdp.probability * deviation**2)) + _PRECISION
    weight = mdp.probability * np.maximum(1 - deviation / (spread * np.sqrt(samples))[choice], _LEAST_WEIGHT)
    tilted = Mdp(*mdp[:3], weight / np.bincount(choice, weight)[choice])
    return with_risk(known._replace(mdp=tilted), risk_of_unseen(samples))


def risk_of_unseen(samples: Floats) -> Floats:
    """[choice]: the chance that caution gives to a bad outcome that has not turned up."""
    return np.where(samples < _FEW_SAMPLES, _UNSEEN_LOSSES / (samples + _UNSEEN_LOSSES), 0)


def best_supported(evidence: Evidence, starts: Floats) -> Ints:
    """[state]: a choice, or -1. Of the strategies that are about optimal with caution, the one with most samples.

    A choice seen only a few times may look safe because its failure has not turned up yet.
    """
    known = estimate(evidence)
    plain_value, strategy = solve(evidence, known)
    optimum, least = 0.0, 1
    while least <= (known.samples % CERTAIN).max(initial=0):
        value, choice = solve(evidence, _cautious(estimate(evidence, least), plain_value))
        at_start = float(starts @ value[: len(starts)])
        optimum = max(optimum, at_start)
        if optimum == 0 or at_start < optimum * (1 - _AFFORDABLE_LOSS):
            break
        # Where the better supported strategy gives up, the earlier one can only do better.
        strategy = np.where((value > 0) & ~evidence.min_moves, choice, strategy)
        least *= _TRUST_STEP
    return strategy if evidence.min_moves.any() else _hastened(evidence, known, strategy, least / _TRUST_STEP)


def _hastened(evidence: Evidence, known: Estimate, strategy: Ints, least: float) -> Ints:
    """The quickest strategy that differs only by well-tried choices after which the value was never seen to change.

    `least` is the number of samples that each choice on the strategy's way has.
    """
    mdp, graph = known.mdp, graph_of(known.mdp)
    own = (known.origin == strategy[graph.source]) | (known.origin < 0)
    value, _, choice = solve_parity(graph, known.priority, own, Request(_LEVEL / 10, floor=_FLOOR))
    change = np.abs(value[mdp.successor] - value[graph.source][row_of(mdp.first_successor)])
    is_level = np.maximum.reduceat(change, mdp.first_successor[:-1]) <= _LEVEL
    samples = known.samples[known.origin]
    is_tried = samples >= min(least, max(least / _HASTE, _ENOUGH_SAMPLES))
    duration = ((samples < CERTAIN) | (known.origin < 0)).astype(np.float64)
    place = evidence.first_tally[evidence.first_choice[:-1]]
    timed = Timed(mdp, known.priority, duration, place, ~np.isnan(evidence.settled))
    quick = known.origin[quickest(timed, own | (is_level & is_tried), value, choice)]
    return ints(np.where(value > 0, quick, strategy))
