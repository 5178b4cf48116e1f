"""A temporal-difference rule as the learner of the loop through `step`."""

from typing import Any

import numpy as np

from mungo_gym.agents.base.progress import NONE, Run
from mungo_gym.agents.base.stepped import Experience
from mungo_gym.agents.base.table import Rows, SeenRows
from mungo_gym.agents.td.loops import Kernels, Settings, set_rates
from mungo_gym.agents.td.rule import Traces, forget_traces
from mungo_gym.core.arrays import grown
from mungo_gym.env.any_env.objective_wrapper import ObjectiveWrapper
from mungo_gym.env.task import is_patched
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.wrapper import SchemeReward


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


def runs_bare_machine(env: Any) -> bool:
    """Whether the env is what `with_objective` gave for a reward machine. A wrapper around it might change anything."""
    is_ours = type(env) is SchemeReward and type(env.env) is ObjectiveWrapper
    return is_ours and not (is_patched(env) or is_patched(env.env)) and env.env.monitor.reads_ahead


class MachineLearner(RuleLearner):
    """Lets each step teach every state of a reward machine (Toro Icarte et al., JAIR 2022).

    It needs no model: the labels of one step of the env tell what each state of the machine would have done and paid.
    """

    def __init__(self, kernels: Kernels, settings: Settings, rows: Rows, traces: Traces, env: Any) -> None:
        super().__init__(kernels, settings, rows, traces)
        self.layer: ObjectiveWrapper = env.env
        self.paying: SchemeReward = env
        self.live: list[int] = np.flatnonzero(~self.layer.monitor.decided).tolist()
        self.entries: dict[int, int] = {}
        """For each other state of the machine, the entry of the action that was chosen."""

    def choose(self, run: Run, row: int) -> int:
        entry = super().choose(run, row)
        place = entry - self.rows.table.first[row]
        rows = {state: self._row_in(state, row) for state in self.live if state != self.layer.automaton_state}
        self.entries = {state: int(self.rows.table.first[other] + place) for state, other in rows.items()}
        return entry

    def observe(self, run: Run, step: Experience) -> bool:
        is_cut = step.truncated and self.settings.terminal_update
        for state, entry in self.entries.items():
            target, event = self.layer.read_from(state)
            reward, discount, memory, _ = self.paying.outcome(0, event)
            reward += self.paying.shaping_term(state, target, 0.0 if memory == END else discount)
            row, discount = (step.row, 0.0) if is_cut or memory == END else (self._row_in(target, step.row), discount)
            self.kernels.learn_untaken(
                self.settings.seed, self.rows.table, self.traces, run, entry, reward, discount, row
            )
        return super().observe(run, step)

    def _row_in(self, state: int, row: int) -> int:
        """The row of the present situation, whose own is `row`, with the machine in another state."""
        assert isinstance(self.rows, SeenRows)
        table, mask = self.rows.table, np.zeros(self.rows.actions, np.bool_)
        mask[table.action[table.first[row] : table.first[row + 1]]] = True
        return self.rows.row(self.layer.shown_in(state), mask, 1.0)
