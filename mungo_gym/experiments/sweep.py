"""Runs schemes × automata × learners × hyperparameters × seeds, on any executor."""

import contextlib
import os
import queue
import threading
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mungo_gym.core.errors import OptionError, require_count, warn
from mungo_gym.core.progress_bar import progress_bar
from mungo_gym.core.text import PathLike
from mungo_gym.experiments import worker
from mungo_gym.experiments.plan import Run, plan
from mungo_gym.experiments.results import Sweep, append
from mungo_gym.experiments.resuming import resumed
from mungo_gym.experiments.table import with_values


def sweep(
    model: Any,
    automaton: Any = None,
    *,
    schemes: Any = None,
    automata: Any = None,
    learners: Any = "Q",
    hyperparameters: Mapping[str, Any] | None = None,
    seeds: Any = (1, 2, 3, 4, 5),
    steps: int | None = None,
    episodes: int | None = None,
    points: int = 20,
    measure: str | None = None,
    out: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Learn once for each combination, verifying as it goes. A run's result depends on its own settings alone.

    Args:
        model: as for `make`, and so are `automaton` and `options`, such as `shield` and `slack`.
        schemes: `"auto"`, names, or `Scheme` classes or instances.
        automata: HOA files, `Automaton`s, or types such as `"slim"` to build; a dict gives them labels.
        learners: `"Q"`, `"DQ"`, `"SL"`, `"auto"`, `"MB"`, or agent classes.
        hyperparameters: lists of values, by the name of a learner's argument, one of `make` or a scheme, or a constant.
        seeds: the seeds, or how many: then they count from 1.
        steps: each run's budget in steps.
        episodes: each run's budget in episodes. With neither, each learner has its own default.
        points: how often each run is verified after its start.
        measure: `"steps"` or `"period"`, to record and plot that of each strategy, in the column `value`.
        out: a CSV file. It gains each run as it ends, and the runs that it holds are not run again.
        executor: a `concurrent.futures.Executor` or a Dask client; by default threads of this process.
        workers: how many of those threads; by default one for each core.
        progress: whether to show a bar; by default, on a terminal.
    """
    seeds = range(1, require_count("seeds", seeds) + 1) if isinstance(seeds, int) else seeds
    sizes = {"steps": steps, "episodes": episodes}
    budget = {name: require_count(name, size) for name, size in sizes.items() if size is not None}
    axes = {"schemes": schemes, "automata": automata, "learners": learners, "seeds": seeds}
    options["automaton"] = automaton
    runs = plan(model, axes, hyperparameters or {}, budget, require_count("points", points), options, measure)
    done, notes = ({}, {}) if out is None else resumed(out, runs)
    waiting = [run for run in runs if run.key not in done]
    with progress_bar(len(waiting), "run", progress) as show, _started(waiting, executor, workers) as futures:
        for count, future in enumerate(_as_completed(futures), 1):
            run, error = futures[future], future.exception()
            rows = worker.failed(run, error) if error else future.result()
            done[run.key] = [row | notes.get(run.key, {}) for row in rows]
            if out is not None:
                append(out, done[run.key])
            show(count / len(waiting))
    rows = [row for run in runs for row in done[run.key]]
    if out is not None:
        Sweep(rows).save(out)
    result = Sweep([with_values(row) for row in rows])
    if result.failures:
        warn(f"{len(result.failures)} of {len(runs)} runs failed, the first with {result.failures[0]['error']}")
    return result


def _as_completed(futures: Collection[Any]) -> Iterator[Any]:
    """Each future as it ends. The waits are short, because on Windows Ctrl-C cannot end one."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            future = ended.get(timeout=0.2)
        except queue.Empty:
            continue
        left -= 1
        yield future


@contextlib.contextmanager
def _started(runs: list[Run], executor: Any, workers: int | None) -> Iterator[dict[Any, Run]]:
    """A future for each run. Leaving cancels those that are unfinished."""
    stop, futures = None, {}
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(worker.forget_problems)
        if executor is None:
            # The kernels release the GIL, and threads need neither a main guard nor importable schemes.
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            executor = cleanup.enter_context(ThreadPoolExecutor(require_count("workers", workers or cores or 1)))
        elif workers is not None:
            raise OptionError("give an executor or workers, not both")
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if isinstance(executor, ThreadPoolExecutor):
            stop = threading.Event()
            cleanup.callback(stop.set)
        for run in runs:
            futures[future := executor.submit(worker.rows_of, run, stop)] = run
            cleanup.callback(future.cancel)
        yield futures
