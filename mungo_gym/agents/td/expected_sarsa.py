"""Expected Sarsa (van Seijen et al. 2009): Q(s, a) += α (r + γ Σ π(a' | s') Q(s', a') − Q(s, a)), with π ε-greedy."""

from mungo_gym.agents.base.greedy import best_value
from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.learner import TemporalDifference
from mungo_gym.agents.td.rule import Context, Rule, Step, move_towards


def update(table: Table, step: Step, context: Context) -> None:
    options = table.values[table.first[step.next_row] : table.first[step.next_row + 1]]
    expected = context.explore * options.mean() + (1 - context.explore) * best_value(table, step.next_row)
    move_towards(table.values, step, expected, context.alpha)


class ExpectedSarsa(TemporalDifference):
    """Expected Sarsa. See `TemporalDifference` for the arguments."""

    rule = Rule(update)
