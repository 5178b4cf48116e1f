"""Where a run stands, and how far it is to go."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Longs
from mungo_gym.core.jit import inlined
from mungo_gym.rewards.scheme import END

STEPS, EPISODES, TRUNCATED, STATE, MEMORY, CLOCK, PLANNED = range(7)
REWARD, ALPHA, EXPLORE = range(3)
UNLIMITED = 2**62


class Run(NamedTuple):
    """Everything that a kernel needs to go on in the middle of an episode."""

    counts: Longs
    """Indexed by STEPS..PLANNED."""
    reals: Floats
    """Indexed by REWARD..EXPLORE. The rates are those of the current episode; NaN before it starts."""


def new_run() -> Run:
    """A run that has not started."""
    return Run(np.array([0, 0, 0, 0, 0, 0, -1], np.int64), np.array([0, np.nan, np.nan]))


@inlined
def count_step(run: Run, reward: float, state: int, memory: int, given_up: bool) -> None:
    """Record a step, and go back to the start if the scheme or the agent ended the episode."""
    counts = run.counts
    counts[STEPS] += 1
    run.reals[REWARD] += reward
    counts[STATE], counts[MEMORY], counts[CLOCK] = state, memory, counts[CLOCK] + 1
    if memory == END or given_up:
        counts[EPISODES] += 1
        counts[TRUNCATED] += memory != END
        counts[STATE] = counts[MEMORY] = counts[CLOCK] = 0


class Budget(NamedTuple):
    """The counts at which a call of `learn` began, and how many more it may use."""

    first_step: int
    first_episode: int
    steps: int
    episodes: int


@inlined
def used(budget: Budget, steps: int, episodes: int) -> float:
    """The share of the budget that is spent."""
    by_steps, by_episodes = (
        (steps - budget.first_step) / budget.steps,
        (episodes - budget.first_episode) / budget.episodes,
    )
    return by_steps if by_steps > by_episodes else by_episodes


class Schedule(NamedTuple):
    """Rates that move linearly over the budget."""

    budget: Budget
    alpha: float
    final_alpha: float
    explore: float
    final_explore: float


@inlined
def rates_at(schedule: Schedule, steps: int, episodes: int) -> tuple[float, float]:
    """(alpha, explore) for an episode that starts now."""
    share = used(schedule.budget, steps, episodes)
    return (
        schedule.alpha + share * (schedule.final_alpha - schedule.alpha),
        schedule.explore + share * (schedule.final_explore - schedule.explore),
    )
