"""The temporal-difference rules, called one step at a time."""

from mungo_gym.agents.base.progress import EPISODES, STEPS, Run, Schedule, rates_at
from mungo_gym.agents.base.stepped import Step
from mungo_gym.agents.base.table import Rows
from mungo_gym.agents.td import rule as rules
from mungo_gym.agents.td.rule import ACT, LANES, NONE, Rule, Traces
from mungo_gym.core.arrays import grown
from mungo_gym.core.jit import kernel

_choose, _update = kernel(rules.choose), kernel(rules.update)


class RuleLearner:
    """A `Learner` for one call of `learn`."""

    def __init__(self, rule: Rule, schedule: Schedule, rows: Rows, traces: Traces, run: Run) -> None:
        self.rule, self.schedule, self.rows, self.traces, self.counts = rule, schedule, rows, traces, run.counts
        self._rates, self._planned = (0.0, 0.0), NONE

    def begin(self) -> None:
        rules.forget_traces(self.rows.table, self.traces)
        self._rates, self._planned = rates_at(self.schedule, int(self.counts[STEPS]), int(self.counts[EPISODES])), NONE

    def choose(self, row: int) -> int:
        if self._planned != NONE:
            return self._planned
        return _choose(self.rule, self.rows.table, row, self._rates[1], int(self.counts[STEPS]) * LANES + ACT)

    def observe(self, step: Step) -> bool:
        table, counter = self.rows.table, int(self.counts[STEPS]) * LANES
        if len(self.traces.entry) < len(table.values):
            self.traces = self.traces._replace(entry=grown(self.traces.entry, len(table.values)))
        discount = 0.0 if step.truncated and self.rule.terminal_update else step.discount
        learned = step.entry, step.reward, discount, step.row
        self._planned = _update(self.rule, table, self.traces, learned, self._rates, counter)
        return False
