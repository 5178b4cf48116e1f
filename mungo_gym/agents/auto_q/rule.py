"""The rule of automatic Q-learning, and its compiled loop.

    Q(s, a) += rate (r + γ β max Q(s', ·) − Q(s, a)),  rate = min(span / (span + n), max(1 / n, 0.3)),

where n counts the entry's updates and `span` falls over the budget. The extra discount β rises towards 1 over the
budget: it makes short ways look better than long ones while values are rough.

Half of the episodes turn to exploring at some step. They then follow a second table, learned by Q-learning on the
count-based bonus 1 / sqrt(n + 1). `Table.auxiliary` holds 1 minus its value: the *familiarity* of an entry's future.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.counterfactual import Counterfactuals, counterfactual_successor, group_of
from mungo_gym.agents.base.greedy import ACT, LEARN, PLAN, STEP, best_entry, best_value, draws_for
from mungo_gym.agents.base.progress import UNLIMITED, Budget, Run, Stop, count_step, is_before, used
from mungo_gym.agents.base.table import Table
from mungo_gym.core.jit import inlined, kernel
from mungo_gym.core.sampling import UNIT, below, sample
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.rewards.scheme import END

_FIRST_SPAN, _LAST_SPAN = 1000.0, 10.0
_FIRST_STEP_COST, _LAST_STEP_COST = 1e-2, 1e-5
"""1 − β at the start and at the end of the budget."""
_FASTEST_RATE = 0.3
_EXPLORE = 0.1
_HORIZON = 200.0
"""The mean length of an episode that nothing else ends."""
_BONUS_DISCOUNT = 0.99


class Episode(NamedTuple):
    """The settings of one episode."""

    span: float
    extra_discount: float
    explores_from: int


@inlined
def episode_of(seed: int, budget: Budget, run: Run) -> Episode:
    """The settings of the current episode. The schedule covers earlier calls of `learn` too."""
    steps = run.steps - run.clock
    whole = Budget(0, 0, budget.first_step + budget.steps, budget.first_episode + budget.episodes)
    share = used(whole, steps, run.episodes)
    kind, moment = draws_for(PLAN, seed, steps)
    explores_from = 0 if kind < UNIT // 4 else int(_HORIZON ** (moment / UNIT)) if kind < UNIT // 2 else UNLIMITED
    step_cost = _FIRST_STEP_COST * (_LAST_STEP_COST / _FIRST_STEP_COST) ** share
    return Episode(_FIRST_SPAN * (_LAST_SPAN / _FIRST_SPAN) ** share, 1 - step_cost, explores_from)


@inlined
def act(seed: int, table: Table, episode: Episode, run: Run, row: int, place: int) -> int:
    """Which of the row's entries to take, from 0. Familiarity is kept in the row `place`."""
    coin, draw = draws_for(ACT, seed, run.steps)
    first, count = table.first[place], table.first[place + 1] - table.first[place]
    pick = at = below(count, draw)
    if coin < _EXPLORE * UNIT:
        return pick
    if run.clock < episode.explores_from:
        return best_entry(table, table.values, row, draw) - int(table.first[row])
    familiarity = table.auxiliary
    for _ in range(count):
        pick = at if familiarity[first + at] < familiarity[first + pick] else pick
        at = at + 1 if at + 1 < count else 0
    return pick


@inlined
def target_of(table: Table, episode: Episode, reward: float, discount: float, row: int) -> float:
    """r + γ β max Q(s', ·)"""
    return reward + discount * episode.extra_discount * best_value(table, row)


@inlined
def move_towards(table: Table, episode: Episode, entry: int, target: float) -> None:
    """Learn at the entry's own rate."""
    table.visits[entry] += 1
    visits = table.visits[entry]
    rate = min(episode.span / (episode.span + visits), max(1 / visits, _FASTEST_RATE))
    table.values[entry] += rate * (target - table.values[entry])


@inlined
def finish_step(seed: int, table: Table, run: Run, entry: int, place: int, ended: bool) -> bool:
    """Learn the familiarity after a step to the row `place`. Returns whether the episode ends here by chance."""
    familiarity, least = table.auxiliary, 1.0
    for following in range(table.first[place], table.first[place] if ended else table.first[place + 1]):
        least = min(least, familiarity[following])
    novelty = (1 - _BONUS_DISCOUNT) / np.sqrt(table.visits[entry] + 1.0) + _BONUS_DISCOUNT * (1 - least)
    familiarity[entry] += _FASTEST_RATE * (1 - novelty - familiarity[entry])
    return draws_for(LEARN, seed, run.steps)[0] * _HORIZON < UNIT


@inlined
def _expected_target(
    simulator: Simulator, table: Table, episode: Episode, memory: int, choice: int, state: int
) -> float:
    """The scheme is known, so its coins are averaged over instead of tossed."""
    payments = simulator.payments
    cell, target = memory * payments.events + simulator.event[choice], simulator.model_reward[choice]
    for outcome in range(payments.first_outcome[cell], payments.first_outcome[cell + 1]):
        after, value = payments.memory[outcome], payments.reward[outcome]
        if after != END:
            value = target_of(table, episode, value, payments.discount[outcome], after * simulator.states + state)
        target += payments.probability[outcome] * value
    return float(target)


@kernel
def learn(
    simulator: Simulator,
    counterfactuals: Counterfactuals,
    seed: int,
    budget: Budget,
    table: Table,
    run: Run,
    stop: Stop,
) -> None:
    """Learn until `stop`. Each step teaches every state of the automaton and of the scheme's memory."""
    choices, episode = len(simulator.event), episode_of(seed, budget, run)
    while is_before(run, stop):
        if run.clock == 0:
            episode = episode_of(seed, budget, run)
        row = run.memory * simulator.states + run.state
        choice = table.first[run.state] + act(seed, table, episode, run, row, run.state)
        for_model, for_scheme = draws_for(STEP, seed, run.steps)
        transition = sample(simulator.transitions, choice, for_model)
        reward, _, after, _ = pay(simulator, run.memory, choice, for_scheme)
        for member in group_of(counterfactuals, choice):
            other = counterfactuals.choice[member]
            reached = counterfactual_successor(simulator, choice, transition, other)
            for memory in range(len(table.values) // choices):
                target = _expected_target(simulator, table, episode, memory, other, reached)
                move_towards(table, episode, memory * choices + other, target)
        state = simulator.successor[transition]
        count_step(run, reward, state, after, finish_step(seed, table, run, choice, state, after == END))
