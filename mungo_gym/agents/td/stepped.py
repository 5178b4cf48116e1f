"""A temporal-difference rule as the learner of the loop through `step`."""

from mungo_gym.agents.base.progress import NONE, Run
from mungo_gym.agents.base.stepped import Experience
from mungo_gym.agents.base.table import Rows
from mungo_gym.agents.td.loops import Kernels, Settings, set_rates
from mungo_gym.agents.td.rule import Traces, forget_traces
from mungo_gym.core.arrays import grown


class RuleLearner:
    """A `Learner` for one call of `learn`."""

    def __init__(self, kernels: Kernels, settings: Settings, rows: Rows, traces: Traces) -> None:
        self.kernels, self.settings, self.rows, self.traces = kernels, settings, rows, traces

    def begin(self, run: Run) -> None:
        forget_traces(self.rows.table, self.traces)
        set_rates(self.settings, run)
        run.planned = NONE

    def choose(self, run: Run, row: int) -> int:
        return self.kernels.act(self.settings.seed, self.rows.table, run, row)

    def observe(self, run: Run, step: Experience) -> bool:
        table = self.rows.table
        if len(self.traces.entry) < len(table.values):
            self.traces = self.traces._replace(entry=grown(self.traces.entry, len(table.values)))
        discount = 0.0 if step.truncated and self.settings.terminal_update else step.discount
        self.kernels.observe(self.settings.seed, table, self.traces, run, step.entry, step.reward, discount, step.row)
        return False
