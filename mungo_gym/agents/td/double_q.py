"""Double Q-learning (van Hasselt 2010): A(s, a) += α (r + γ B(s', argmax A(s', ·)) − A(s, a)).

A coin decides which of the two tables is A. Choosing by one and judging by the other avoids Q-learning's upward bias.
"""

import numpy as np

from mungo_gym.agents.base.greedy import best_entry
from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.learner import TemporalDifference
from mungo_gym.agents.td.rule import Context, Rule, Step, move_towards
from mungo_gym.core.kernels.sampling import UNIT


def update(table: Table, step: Step, context: Context) -> None:
    coin, for_ties = context.draws
    learner, judge = (table.values, table.auxiliary) if coin < UNIT // 2 else (table.auxiliary, table.values)
    best = best_entry(table, learner, step.next_row, for_ties)
    move_towards(learner, step, judge[np.uint64(best)], context.alpha)


class DoubleQLearning(TemporalDifference):
    """Double Q-learning. It acts on the mean of its two tables. See `TemporalDifference` for the arguments."""

    rule = Rule(update, two_tables=True)
