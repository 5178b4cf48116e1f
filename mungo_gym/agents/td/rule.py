"""How the temporal-difference learners choose an action and learn from a step."""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.table import Table
from mungo_gym.core.arrays import Floats, Ints, Longs
from mungo_gym.core.jit import inlined
from mungo_gym.core.sampling import UNIT, below, draws

Q_LEARNING, DOUBLE_Q, SARSA = range(3)
ACT, STEP, LEARN, PLAN, LANES = range(5)
"""Each step has a lane of random numbers for each purpose."""
NONE = -1
_FAINTEST_TRACE = 1e-8


class Rule(NamedTuple):
    """A learner's fixed settings."""

    kind: int
    seed: int
    trace_decay: float
    replacing: bool
    terminal_update: bool
    """Whether the step limit counts as a sink of value 0."""


class Traces(NamedTuple):
    """The entries whose eligibility, in `Table.second`, is not zero."""

    length: Longs
    entry: Ints


@inlined
def best_entry(table: Table, values: Floats, other: float, row: int, draw: int) -> int:
    """The row's best entry by `values + other * table.second`. Ties break at random."""
    first, end = np.uint64(table.first[np.uint64(row)]), np.uint64(table.first[np.uint64(row + 1)])
    sign = table.sign[np.uint64(row)]
    best, pick, ties = -np.inf, first, 0
    for entry in range(first, end):
        value = sign * (values[entry] + other * table.second[entry])
        ties = 1 if value > best else ties + (value == best)
        pick = np.uint64(entry) if value > best else pick
        best = value if value > best else best
    skipped = below(ties, draw)
    while skipped > 0:
        pick += np.uint64(1)
        skipped -= sign * (values[pick] + other * table.second[pick]) == best
    return np.int64(pick)  # type: ignore[return-value]


@inlined
def best_value(table: Table, row: int) -> float:
    """The value of the row's best entry."""
    sign, best = table.sign[np.uint64(row)], -np.inf
    for entry in range(np.uint64(table.first[np.uint64(row)]), np.uint64(table.first[np.uint64(row + 1)])):
        value = sign * table.values[entry]
        best = value if value > best else best
    signed: float = sign * best
    return signed


@inlined
def choose(rule: Rule, table: Table, row: int, explore: float, counter: int) -> int:
    """An entry of the row: a random one with probability `explore`, else a best one."""
    coin, draw = draws(rule.seed, counter)
    if coin < explore * UNIT:
        first: int = table.first[np.uint64(row)]
        return first + below(table.first[np.uint64(row + 1)] - first, draw)
    return best_entry(table, table.values, 1.0 if rule.kind == DOUBLE_Q else 0.0, row, draw)


@inlined
def q_update(table: Table, entry: int, reward: float, discount: float, row: int, alpha: float) -> None:
    """Watkins's rule."""
    at = np.uint64(entry)
    table.values[at] += alpha * (reward + discount * best_value(table, row) - table.values[at])


@inlined
def double_q_update(
    table: Table, entry: int, reward: float, discount: float, row: int, alpha: float, coin: int, draw: int
) -> None:
    """Van Hasselt's rule: one table, by a coin, picks the next action and learns from the other's value of it."""
    learner, judge = (table.values, table.second) if coin < UNIT // 2 else (table.second, table.values)
    later = judge[np.uint64(best_entry(table, learner, 0.0, row, draw))]
    learner[np.uint64(entry)] += alpha * (reward + discount * later - learner[np.uint64(entry)])


@inlined
def sarsa_update(
    rule: Rule, table: Table, traces: Traces, entry: int, reward: float, discount: float, following: int, alpha: float
) -> None:
    """Sarsa(λ): the error goes to every eligible entry, and eligibility decays by λ times the step's discount."""
    change = alpha * (reward + discount * table.values[following] - table.values[entry])
    count, eligibility, decay = traces.length[0], table.second, rule.trace_decay * discount
    if eligibility[entry] == 0:
        traces.entry[count] = entry
        count += 1
    eligibility[entry] = 1.0 if rule.replacing else eligibility[entry] + 1
    kept = 0
    for index in range(count):
        traced = np.uint64(traces.entry[index])
        table.values[traced] += change * eligibility[traced]
        eligibility[traced] *= decay
        if eligibility[traced] < _FAINTEST_TRACE:
            eligibility[traced] = 0
        else:
            traces.entry[kept] = traced
            kept += 1
    traces.length[0] = kept


@inlined
def forget_traces(table: Table, traces: Traces) -> None:
    """End an episode."""
    for index in range(traces.length[0]):
        table.second[traces.entry[index]] = 0
    traces.length[0] = 0


@inlined
def update(
    rule: Rule,
    table: Table,
    traces: Traces,
    step: tuple[int, float, float, int],
    rates: tuple[float, float],
    counter: int,
) -> int:
    """Learn from (entry, reward, discount, next row) at (alpha, explore). Returns Sarsa's next entry, or NONE."""
    (entry, reward, discount, row), (alpha, explore) = step, rates
    table.visits[np.uint64(entry)] += 1
    if rule.kind == Q_LEARNING:
        q_update(table, entry, reward, discount, row, alpha)
    elif rule.kind == DOUBLE_Q:
        coin, draw = draws(rule.seed, counter + LEARN)
        double_q_update(table, entry, reward, discount, row, alpha, coin, draw)
    else:
        following = choose(rule, table, row, explore, counter + PLAN)
        sarsa_update(rule, table, traces, entry, reward, discount, following, alpha)
        return following
    return NONE
