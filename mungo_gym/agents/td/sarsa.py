"""Sarsa(λ) (Rummery and Niranjan 1994): Q += α δ e, with the error δ = r + γ Q(s', a') − Q(s, a).

A visit raises its entry's eligibility e, and every step multiplies all of e by λ γ.
"""

from typing import Any

import numpy as np

from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.learner import TemporalDifference
from mungo_gym.agents.td.rule import Context, Rule, Step, move_towards
from mungo_gym.core.errors import require_range

_FAINTEST_TRACE = 1e-8


def update(table: Table, step: Step, context: Context) -> None:
    traces, eligibility = context.traces, table.auxiliary
    change = context.alpha * (step.reward + step.discount * table.values[step.next_entry] - table.values[step.entry])
    count, decay = traces.length[0], traces.decay * step.discount
    if eligibility[step.entry] == 0:
        traces.entry[count] = step.entry
        count += 1
    eligibility[step.entry] = 1.0 if traces.replacing else eligibility[step.entry] + 1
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


def one_step_update(table: Table, step: Step, context: Context) -> None:
    """A step that was not taken has no history to pass its error to."""
    move_towards(table.values, step, table.values[step.next_entry], context.alpha)


class SarsaLambda(TemporalDifference):
    """Sarsa(λ). Besides the arguments of `TemporalDifference`:

    Args:
        trace_decay: λ. A trace also decays by each step's own discount.
        replacing_trace: a visit sets the trace to 1 instead of adding 1.
    """

    rule = Rule(update, on_policy=True, counterfactual_update=one_step_update)

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        trace_decay: float = 0.9,
        replacing_trace: bool = False,
        **settings: Any,
    ) -> None:
        require_range("trace_decay (--lambda)", trace_decay, 0, 1)
        super().__init__(env, seed, **settings)
        self.settings |= {"trace_decay": trace_decay, "replacing_trace": replacing_trace}
