"""The learning loop over a task's arrays, wholly in Numba."""

import numpy as np

from mungo_gym.agents.base.counterfactual import Twins, teach_twins
from mungo_gym.agents.base.progress import (
    ALPHA,
    CLOCK,
    EPISODES,
    EXPLORE,
    MEMORY,
    PLANNED,
    REWARD,
    STATE,
    STEPS,
    TRUNCATED,
    Run,
    Schedule,
    rates_at,
)
from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.rule import ACT, LANES, NONE, STEP, Rule, Traces, choose, forget_traces, update
from mungo_gym.core.jit import kernel
from mungo_gym.core.sampling import draws, sample
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.rewards.scheme import END


@kernel
def learn(
    simulator: Simulator,
    twins: Twins | None,
    rule: Rule,
    schedule: Schedule,
    table: Table,
    traces: Traces,
    run: Run,
    length: int,
    stop: tuple[int, int],
) -> None:
    """Learn in episodes of at most `length` steps, until the count of steps or of episodes reaches `stop`."""
    counts, reals = run
    steps, episodes, planned = counts[STEPS], counts[EPISODES], counts[PLANNED]
    state, memory, clock = counts[STATE], counts[MEMORY], counts[CLOCK]
    earned, rates = reals[REWARD], (reals[ALPHA], reals[EXPLORE])
    if np.isnan(rates[0]):
        rates = rates_at(schedule, steps, episodes)
    states, choices = simulator.states, len(simulator.event)
    while steps < stop[0] and episodes < stop[1]:
        counter = steps * LANES
        entry = planned if planned != NONE else choose(rule, table, memory * states + state, rates[1], counter + ACT)
        choice = entry - memory * choices
        for_model, for_scheme = draws(rule.seed, counter + STEP)
        transition = sample(simulator.transitions, choice, for_model)
        state = simulator.successor[np.uint64(transition)]
        if twins is not None:
            teach_twins(simulator, twins, rule, table, (entry, transition, for_scheme), rates, counter)
        reward, discount, memory, restart = pay(simulator, memory, choice, for_scheme)
        clock = 0 if restart else clock + 1
        ended, truncated = memory == END, clock >= length
        if ended or (truncated and rule.terminal_update):
            discount, memory = 0.0, 0
        planned = update(rule, table, traces, (entry, reward, discount, memory * states + state), rates, counter)
        steps, earned = steps + 1, earned + reward
        if ended or truncated:
            forget_traces(table, traces)
            counts[TRUNCATED] += not ended
            episodes, state, memory, clock, planned = episodes + 1, 0, 0, 0, NONE
            rates = rates_at(schedule, steps, episodes)
    counts[STEPS], counts[EPISODES], counts[PLANNED] = steps, episodes, planned
    counts[STATE], counts[MEMORY], counts[CLOCK] = state, memory, clock
    reals[REWARD], reals[ALPHA], reals[EXPLORE] = earned, rates[0], rates[1]
