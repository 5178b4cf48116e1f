"""The rules of automatic Q-learning, and its compiled loop.

Each entry has a learning rate of its own, which falls with its visits and over the budget. An
extra discount, which fades over the budget, makes short ways look better than long ones while
values are rough. Half of the episodes turn *curious* at some point, and then head for what has been
tried least; `Table.second` holds how *familiar* each entry's future is, from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.counterfactual import Twins, twin_step
from mungo_gym.agents.base.progress import (
    CLOCK,
    EPISODES,
    MEMORY,
    STATE,
    STEPS,
    UNLIMITED,
    Budget,
    Run,
    count_step,
    used,
)
from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.rule import ACT, LANES, LEARN, PLAN, STEP, best_entry, best_value
from mungo_gym.core.jit import inlined, kernel
from mungo_gym.core.sampling import UNIT, below, draws, sample
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.rewards.scheme import END

_FIRST_SPAN, _LAST_SPAN = 1000.0, 10.0
_FIRST_LEAK, _LAST_LEAK = 1e-2, 1e-5
_FASTEST_RATE = 0.3
_EXPLORE = 0.1
_HORIZON = 200.0
"""The mean length of an episode that nothing else ends."""
_NOVELTY_DISCOUNT = 0.99


class Episode(NamedTuple):
    """The settings of one episode."""

    span: float
    """An entry with n visits learns at the rate span / (span + n)."""
    kept: float
    """The extra discount."""
    curious_from: int


@inlined
def episode_at(seed: int, budget: Budget, steps: int, episodes: int) -> Episode:
    """The settings of the episode that starts at these counts. The schedule covers earlier calls of `learn` too."""
    share = used(
        Budget(0, 0, budget.first_step + budget.steps, budget.first_episode + budget.episodes), steps, episodes
    )
    kind, moment = draws(seed, steps * LANES + PLAN)
    curious_from = 0 if kind < UNIT // 4 else int(_HORIZON ** (moment / UNIT)) if kind < UNIT // 2 else UNLIMITED
    leak = _FIRST_LEAK * (_LAST_LEAK / _FIRST_LEAK) ** share
    return Episode(_FIRST_SPAN * (_LAST_SPAN / _FIRST_SPAN) ** share, 1 - leak, curious_from)


@inlined
def choose(seed: int, table: Table, row: int, place: int, curious: bool, steps: int) -> int:
    """Which of the row's entries to take, from 0. Familiarity is kept in the row `place`."""
    coin, draw = draws(seed, steps * LANES + ACT)
    first, count = table.first[place], table.first[place + 1] - table.first[place]
    pick = at = below(count, draw)
    if coin < _EXPLORE * UNIT:
        return pick
    if not curious:
        return best_entry(table, table.values, 0.0, row, draw) - int(table.first[row])
    for _ in range(count):
        pick = at if table.second[first + at] < table.second[first + pick] else pick
        at = at + 1 if at + 1 < count else 0
    return pick


@inlined
def move_towards(table: Table, entry: int, target: float, episode: Episode) -> None:
    """Learn at the entry's own rate."""
    table.visits[entry] += 1
    visits = table.visits[entry]
    rate = min(episode.span / (episode.span + visits), max(1 / visits, _FASTEST_RATE))
    table.values[entry] += rate * (target - table.values[entry])


@inlined
def grow_familiar(table: Table, entry: int, place: int, ended: bool) -> None:
    """Q-learning on a bonus that falls with the visits, after a step to the row `place`."""
    least = 1.0
    for following in range(table.first[place], table.first[place] if ended else table.first[place + 1]):
        least = min(least, table.second[following])
    novelty = (1 - _NOVELTY_DISCOUNT) / np.sqrt(table.visits[entry] + 1.0) + _NOVELTY_DISCOUNT * (1 - least)
    table.second[entry] += _FASTEST_RATE * (1 - novelty - table.second[entry])


@inlined
def gives_up(seed: int, steps: int) -> bool:
    """Whether the episode ends here by chance."""
    return draws(seed, steps * LANES + LEARN)[0] * _HORIZON < UNIT


@inlined
def _expected_target(simulator: Simulator, table: Table, memory: int, choice: int, state: int, kept: float) -> float:
    """The scheme is known, so its coins are averaged over instead of tossed."""
    payments = simulator.payments
    cell, target = memory * payments.events + simulator.event[choice], simulator.model_reward[choice]
    for outcome in range(payments.first_outcome[cell], payments.first_outcome[cell + 1]):
        after = payments.memory[outcome]
        later = 0.0 if after == END else best_value(table, after * simulator.states + state)
        target += payments.probability[outcome] * (payments.reward[outcome] + payments.discount[outcome] * kept * later)
    return float(target)


@kernel
def learn(
    simulator: Simulator, twins: Twins, seed: int, budget: Budget, table: Table, run: Run, stop: tuple[int, int]
) -> None:
    """Learn until the count of steps or of episodes reaches `stop`. Every step teaches all its twins."""
    counts, choices = run.counts, len(simulator.event)
    episode = episode_at(seed, budget, counts[STEPS] - counts[CLOCK], counts[EPISODES])
    while counts[STEPS] < stop[0] and counts[EPISODES] < stop[1]:
        steps, state, memory = counts[STEPS], counts[STATE], counts[MEMORY]
        if counts[CLOCK] == 0:
            episode = episode_at(seed, budget, steps, counts[EPISODES])
        row, curious = memory * simulator.states + state, counts[CLOCK] >= episode.curious_from
        choice = table.first[state] + choose(seed, table, row, state, curious, steps)
        for_model, for_scheme = draws(seed, steps * LANES + STEP)
        transition = sample(simulator.transitions, choice, for_model)
        reward, _, after, _ = pay(simulator, memory, choice, for_scheme)
        for index in range(twins.first[twins.group[choice]], twins.first[twins.group[choice] + 1]):
            twin = twins.choice[index]
            reached = twin_step(simulator, choice, transition, twin)
            for each in range(len(table.values) // choices):
                target = _expected_target(simulator, table, each, twin, reached, episode.kept)
                move_towards(table, each * choices + twin, target, episode)
        grow_familiar(table, choice, simulator.successor[transition], after == END)
        count_step(run, reward, simulator.successor[transition], after, gives_up(seed, steps))
