"""Carries out one run of a sweep, in any thread or process."""

import copy
import functools
import threading
from dataclasses import dataclass, field
from typing import Any

from mungo_gym.agents.base.slices import STOP
from mungo_gym.agents.curves import learning_curve
from mungo_gym.checking.check import check
from mungo_gym.experiments.plan import Run
from mungo_gym.experiments.results import FORMAT, MEASURES, Row
from mungo_gym.factory.make import make

_BUILDING = threading.Lock()


@dataclass(frozen=True)
class _Problem:
    key: str
    options: dict[str, Any] = field(compare=False)


@functools.lru_cache(maxsize=2)
def _built(problem: _Problem) -> tuple[Any, float]:
    """Neighbouring runs differ in their seeds, and share the product and its optimum."""
    env = make(**problem.options)
    best = check(env)
    return env, best.probability if best.reward is None else best.reward


def forget_problems() -> None:
    """Free what runs in this process shared."""
    _built.cache_clear()


def rows_of(run: Run, stop: threading.Event | None = None) -> list[Row]:
    """The run's rows. Setting `stop` ends it as Ctrl-C would."""
    token = STOP.set(stop)
    try:
        with _BUILDING:
            env, optimum = _built(_Problem(run.env_key, run.options))
        learner: Any = run.learner
        curve = learning_curve(learner(copy.deepcopy(env), **run.settings), run.points, **run.budget)
    except Exception as error:
        return failed(run, error)
    finally:
        STOP.reset(token)
    return [_row(run, *point, optimum, int(at == len(curve)), None) for at, point in enumerate(curve, 1)]


def failed(run: Run, error: BaseException) -> list[Row]:
    """The one row of a run that raised."""
    return [_row(run, None, None, None, 0, " ".join(f"{type(error).__name__}: {error}".split()))]


def _row(run: Run, *measured: Any) -> Row:
    return run.labels | dict(zip(MEASURES, (*measured, run.key, FORMAT)))
