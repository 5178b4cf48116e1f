"""Carries out one run of a sweep, in any thread or process."""

import copy
import functools
import threading
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from mungo_gym.agents.base.slices import STOP
from mungo_gym.agents.curves import PACES, readings
from mungo_gym.checking.check import check
from mungo_gym.checking.timing import steps_and_period
from mungo_gym.core.errors import OptionError
from mungo_gym.experiments.plan import Run
from mungo_gym.experiments.table import BESIDE, FORMAT, MEASURES, Row
from mungo_gym.factory.make import make

_BUILDING = threading.Lock()


@dataclass(frozen=True)
class _Problem:
    key: str
    options: dict[str, Any] = field(compare=False)


@functools.lru_cache(maxsize=2)
def _built(problem: _Problem, measure: str | None) -> tuple[Any, float, float | None]:
    """The env, its optimum and the measure's best value, which runs that differ only in their seeds share."""
    env = make(**problem.options)
    best = check(env)
    if measure not in PACES:
        return env, best.probability, best.reward
    try:
        quickest = check(env, minimise="steps")
    except OptionError:  # a game, for which the least is not computed
        return env, best.probability, None
    return env, best.probability, steps_and_period(quickest.chain)[PACES.index(measure)]


def forget_problems() -> None:
    """Free what runs in this process shared."""
    _built.cache_clear()


def rows_of(run: Run, stop: threading.Event | None = None) -> list[Row]:
    """The run's rows. Setting `stop` ends it as Ctrl-C would."""
    token = STOP.set(stop)
    try:
        with _BUILDING:
            env, optimum, best = _built(_Problem(run.env_key, run.options), run.measure)
        learner: Any = run.learner
        agent, measure = learner(copy.deepcopy(env), **run.settings), run.measure or "probability"
        curve = readings(agent, run.points, attrgetter("probability", measure), run.budget)
    except Exception as error:
        return failed(run, error)
    finally:
        STOP.reset(token)
    return [
        _row(run, value, best, steps, probability, optimum, int(at == len(curve)), None)
        for at, (steps, (probability, value)) in enumerate(curve, 1)
    ]


def failed(run: Run, error: BaseException) -> list[Row]:
    """The one row of a run that raised."""
    return [_row(run, *[None] * 5, 0, " ".join(f"{type(error).__name__}: {error}".split()))]


def _row(run: Run, value: float | None, best: float | None, *measured: Any) -> Row:
    beside = dict(zip(BESIDE, (run.measure, value, best))) if run.measure else {}
    return run.labels | beside | dict(zip(MEASURES, (*measured, run.key, FORMAT)))
