"""Where a model-based agent goes next: towards the choices that could still change its plan.

A choice tried n times has an exploration bonus of Bernstein's form (Azar, Osband and Munos 2017), and a regret
under the current plan. What it is *worth* exploring is their discounted sum along the estimated model:

    bonus = 2 σ / sqrt(n) + 2 / n, where σ is the standard deviation of the value after the choice,
    worth(choice) = bonus − regret + (1 − 1 / horizon) E[worth(next state)],
    worth(state) = the greatest worth of its choices.

The agent takes the choice of greatest worth, for both players of a game.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.progress import Run, Stop, count_step, is_before
from mungo_gym.agents.model_based.evidence import Evidence, estimate, solve
from mungo_gym.core.arrays import Floats, row_of
from mungo_gym.core.jit import inlined, kernel
from mungo_gym.core.sampling import UNIT, below, draws, sample
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.graphs.forward import reachable

UNTRIED = 10.0
"""The worth of a choice that was never taken."""
_SIGMAS, _SURPRISE = 2.0, 2.0
"""The bonus counts this many standard errors, and this many unseen outcomes."""
_SWEEPS = 10
_WORTH_GOING_ON = 0.1
"""An episode is given up where the worth is less than this share of the start's."""
_SHORTEST_HORIZON = 50.0


class Outlook(NamedTuple):
    """The current plan, as far as exploring needs it."""

    regret: Floats
    """[choice]: what it loses for its owner."""
    spread: Floats
    """[choice]: the standard deviation of the value after it."""
    worth: Floats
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
def _exploration_value(evidence: Evidence, outlook: Outlook, choice: int) -> float:
    """The choice's bonus less its regret, plus the worth that follows."""
    samples, later = 0.0, 0.0
    shift = evidence.first_tally[choice] - evidence.first_successor[choice]
    for transition in range(evidence.first_successor[choice], evidence.first_successor[choice + 1]):
        samples += evidence.tally[transition + shift]
        later += evidence.tally[transition + shift] * outlook.worth[evidence.successor[transition]]
    if samples == 0:
        return UNTRIED
    bonus = _SIGMAS * outlook.spread[choice] / np.sqrt(samples) + _SURPRISE / samples
    total: float = bonus - outlook.regret[choice] + (1 - 1 / outlook.horizon[0]) * later / samples
    return total


@inlined
def _best_choice(evidence: Evidence, outlook: Outlook, state: int, draw: int) -> int:
    """The state's choice of greatest worth, which also renews its own. `draw` says where the scan starts, for ties."""
    first, count = evidence.first_choice[state], evidence.first_choice[state + 1] - evidence.first_choice[state]
    best, pick, choice = -np.inf, first, first + below(count, draw)
    for _ in range(count):
        worth = _exploration_value(evidence, outlook, choice)
        if worth > best:
            best, pick = worth, choice
        choice = choice + 1 if choice + 1 < first + count else first
    outlook.worth[state] = min(best, UNTRIED) if np.isnan(evidence.settled[state]) else 0.0
    return int(pick)


@inlined
def act(seed: int, evidence: Evidence, outlook: Outlook, run: Run, state: int) -> int:
    """The choice to take."""
    for_ties, _ = draws(seed, 2 * run.steps)
    return _best_choice(evidence, outlook, state, for_ties)


@kernel
def _refresh(evidence: Evidence, outlook: Outlook) -> None:
    for _ in range(_SWEEPS):
        for state in range(len(outlook.worth) - 1, -1, -1):
            _best_choice(evidence, outlook, state, 0)


@inlined
def gives_up(seed: int, outlook: Outlook, run: Run, state: int) -> bool:
    """Whether the episode ends here, by chance or because little is left to explore."""
    _, draw = draws(seed, 2 * run.steps)
    ends: bool = draw * outlook.horizon[0] < UNIT or outlook.worth[state] < _WORTH_GOING_ON * outlook.worth[0]
    return ends


@kernel
def explore(simulator: Simulator, seed: int, evidence: Evidence, outlook: Outlook, run: Run, stop: Stop) -> None:
    """Take steps and count them until `stop`."""
    while is_before(run, stop):
        for_model, for_scheme = draws(seed, 2 * run.steps + 1)
        choice = act(seed, evidence, outlook, run, run.state)
        transition = sample(simulator.transitions, choice, for_model)
        reward, _, memory, _ = pay(simulator, run.memory, choice, for_scheme)
        evidence.tally[evidence.first_tally[choice] + transition - evidence.first_successor[choice]] += 1
        state = simulator.successor[transition]
        count_step(run, reward, state, memory, gives_up(seed, outlook, run, state))
