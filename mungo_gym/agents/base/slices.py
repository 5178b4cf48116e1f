"""Spends a budget in slices, so that Ctrl-C, progress bars and callbacks work around a compiled loop."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar

from mungo_gym.agents.base.progress import UNLIMITED, Budget, Run, Stop, is_before, used
from mungo_gym.core.progress_bar import progress_bar

STOP: ContextVar[threading.Event | None] = ContextVar("STOP", default=None)
"""Stands for Ctrl-C in a thread that signals do not reach."""
_SLICE_SECONDS = 0.05


def spend(
    budget: Budget,
    run: Run,
    advance: Callable[[Stop], None],
    hooks: Sequence[tuple[float, Callable[[], object]]],
    progress: bool | None,
    is_over: Callable[[], bool],
) -> None:
    """Call `advance` until the run has spent the budget or `is_over`, and each hook after each share."""
    calls = [1] * len(hooks)
    size = 1 << 8
    total, unit = (budget.episodes, "episode") if budget.steps == UNLIMITED else (budget.steps, "step")
    with progress_bar(total, unit, progress) as show:
        while used(budget, run.steps, run.episodes) < 1 and not is_over():
            if (stop := STOP.get()) and stop.is_set():
                raise KeyboardInterrupt
            marks = [_mark(budget, share * call) for (share, _), call in zip(hooks, calls)]
            steps, episodes = min([_mark(budget, 1), *marks])
            started = time.perf_counter()
            advance(Stop(min(steps, int(run.steps) + size), episodes))
            size = size * 4 if time.perf_counter() - started < _SLICE_SECONDS / 4 else max(size // 2, 1 << 8)
            size = min(size, 1 << 22)
            spent = used(budget, run.steps, run.episodes)
            show(spent)
            for index, (share, hook) in enumerate(hooks):
                if is_over() or not is_before(run, marks[index]):
                    calls[index] = max(calls[index] + 1, math.floor(spent / share + 1e-9) + 1)
                    hook()


def _mark(budget: Budget, share: float) -> Stop:
    """The counts at which that share of the budget is spent."""

    def part(total: int) -> int:
        return total if total == UNLIMITED else min(total, max(1, math.ceil(total * share * (1 - 1e-12))))

    return Stop(budget.first_step + part(budget.steps), budget.first_episode + part(budget.episodes))
