"""Where a model-based agent goes next: towards the choices that could still change its plan.

Each choice has a *doubt*, which shrinks with its samples, and a *regret* under the current plan. A
state's *promise* is the most doubt less regret that can be gathered from it, discounted. The agent
follows the greatest promise, for both players of a game.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.progress import EPISODES, MEMORY, STATE, STEPS, Run, count_step
from mungo_gym.agents.model_based.evidence import Evidence, estimate, solve
from mungo_gym.core.arrays import Floats, row_of
from mungo_gym.core.jit import inlined, kernel
from mungo_gym.core.sampling import UNIT, draws, sample
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.graphs.forward import reachable

UNTRIED = 10.0
"""The promise of a choice that was never taken."""
_SIGMAS, _SURPRISE = 2.0, 2.0
"""Doubt counts this many standard errors, and this many unseen outcomes."""
_SWEEPS = 10
_WORTH_GOING_ON = 0.1
"""An episode is given up where the promise is less than this share of the start's."""
_SHORTEST_HORIZON = 50.0


class Outlook(NamedTuple):
    """The current plan, as far as exploring needs it."""

    regret: Floats
    """[choice]: what it loses for its owner."""
    spread: Floats
    """[choice]: the standard deviation of the value after it."""
    promise: Floats
    """[state]"""
    horizon: Floats
    """[1]: the mean length of an episode."""


def new_outlook(choices: int, states: int) -> Outlook:
    """Before anything is known."""
    return Outlook(np.zeros(choices), np.full(choices, 0.5), np.full(states, UNTRIED), np.array([_SHORTEST_HORIZON]))


def replan(evidence: Evidence, outlook: Outlook) -> None:
    """Solve the estimate, and bring the outlook up to date."""
    known = estimate(evidence)
    mdp, real = known.mdp, known.origin >= 0
    value, _ = solve(evidence, known)
    after = mdp.expectation(value)
    outlook.regret[known.origin[real]] = np.abs(after - value[row_of(mdp.first_choice)])[real]
    outlook.spread[known.origin[real]] = np.sqrt(np.maximum(mdp.expectation(value**2) - after**2, 0))[real]
    outlook.horizon[0] = max(_SHORTEST_HORIZON, 4.0 * reachable(mdp, np.zeros(1, np.int32))[1])
    _refresh(evidence, outlook)


@inlined
def promise_of(evidence: Evidence, outlook: Outlook, choice: int) -> float:
    """The choice's doubt less its regret, plus the promise that follows."""
    samples, later = 0.0, 0.0
    shift = evidence.first_tally[choice] - evidence.first_successor[choice]
    for transition in range(evidence.first_successor[choice], evidence.first_successor[choice + 1]):
        samples += evidence.tally[transition + shift]
        later += evidence.tally[transition + shift] * outlook.promise[evidence.successor[transition]]
    if samples == 0:
        return UNTRIED
    doubt = _SIGMAS * outlook.spread[choice] / np.sqrt(samples) + _SURPRISE / samples
    total: float = doubt - outlook.regret[choice] + (1 - 1 / outlook.horizon[0]) * later / samples
    return total


@inlined
def most_promising(evidence: Evidence, outlook: Outlook, state: int, draw: int) -> int:
    """The state's best choice, which also renews its promise. `draw` says where the scan starts, to break ties."""
    first, count = evidence.first_choice[state], evidence.first_choice[state + 1] - evidence.first_choice[state]
    best, pick, choice = -np.inf, first, first + (count * draw >> 32)
    for _ in range(count):
        promise = promise_of(evidence, outlook, choice)
        if promise > best:
            best, pick = promise, choice
        choice = choice + 1 if choice + 1 < first + count else first
    outlook.promise[state] = min(best, UNTRIED) if np.isnan(evidence.settled[state]) else 0.0
    return int(pick)


@kernel
def _refresh(evidence: Evidence, outlook: Outlook) -> None:
    for _ in range(_SWEEPS):
        for state in range(len(outlook.promise) - 1, -1, -1):
            most_promising(evidence, outlook, state, 0)


@inlined
def gives_up(outlook: Outlook, state: int, draw: int) -> bool:
    """Whether the episode ends here, by chance or for lack of promise."""
    ends: bool = draw * outlook.horizon[0] < UNIT or outlook.promise[state] < _WORTH_GOING_ON * outlook.promise[0]
    return ends


@kernel
def explore(
    simulator: Simulator, seed: int, evidence: Evidence, outlook: Outlook, run: Run, stop: tuple[int, int]
) -> None:
    """Take steps and count them, until the count of steps or of episodes reaches `stop`."""
    counts = run.counts
    while counts[STEPS] < stop[0] and counts[EPISODES] < stop[1]:
        for_ties, for_ending = draws(seed, 2 * counts[STEPS])
        for_model, for_scheme = draws(seed, 2 * counts[STEPS] + 1)
        choice = most_promising(evidence, outlook, counts[STATE], for_ties)
        transition = sample(simulator.transitions, choice, for_model)
        reward, _, memory, _ = pay(simulator, counts[MEMORY], choice, for_scheme)
        evidence.tally[evidence.first_tally[choice] + transition - evidence.first_successor[choice]] += 1
        state = simulator.successor[transition]
        count_step(run, reward, state, memory, gives_up(outlook, state, for_ending))
