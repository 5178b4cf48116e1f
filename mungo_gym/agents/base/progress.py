"""Where learning stands, and how far it is to go."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.core.kernels.jit import inlined
from mungo_gym.rewards.scheme import END

UNLIMITED = 2**62
NONE = -1
"""No entry of the table."""

TOTALS = ("steps", "episodes", "truncated_episodes")
PLACE = ("state", "memory", "clock", "planned")
REALS = ("total_reward", "alpha", "explore")


class Run(Protocol):
    """All that a loop needs to go on in the middle of an episode. It is a NumPy record, which kernels can write."""

    steps: int
    episodes: int
    truncated_episodes: int
    state: int
    """Of the product."""
    memory: int
    """Of the scheme."""
    clock: int
    """The steps that count towards the episode's limit."""
    planned: int
    """The entry that an on-policy rule has chosen to take next, or NONE."""
    total_reward: float
    alpha: float
    """The learning rate of this episode; NaN before it starts."""
    explore: float

    def __getitem__(self, name: str) -> Any:
        """A field. In Python this is several times quicker than the attribute."""

    def __setitem__(self, name: str, value: Any) -> None: ...


def new_runs() -> Array:
    """An array of one `Run` that has not started."""
    fields = [(name, np.int64) for name in TOTALS + PLACE] + [(name, np.float64) for name in REALS]
    runs = np.zeros(1, fields).view(np.recarray)
    runs.planned, runs.alpha, runs.explore = NONE, np.nan, np.nan
    return runs


@inlined
def end_episode(run: Run, truncated: bool) -> None:
    """Count the episode, and go back to the start. A compiled loop then draws the initial state."""
    run.episodes += 1
    run.truncated_episodes += truncated
    run.state, run.memory, run.clock, run.planned = 0, 0, 0, NONE


@inlined
def count_step(run: Run, reward: float, state: int, memory: int, given_up: bool) -> None:
    """Record a step, and go back to the start if the scheme or the agent ended the episode."""
    run.steps += 1
    run.total_reward += reward
    run.state, run.memory, run.clock = state, memory, run.clock + 1
    if memory == END or given_up:
        end_episode(run, memory != END)


class Stop(NamedTuple):
    """A loop returns when either count reaches its number."""

    steps: int
    episodes: int


@inlined
def is_before(run: Run, stop: Stop) -> bool:
    """Whether the loop is to go on."""
    return run.steps < stop.steps and run.episodes < stop.episodes


class Budget(NamedTuple):
    """The counts at which a call of `learn` began, and how many more it may use."""

    first_step: int
    first_episode: int
    steps: int
    episodes: int


@inlined
def used(budget: Budget, steps: int, episodes: int) -> float:
    """The share of the budget that is spent."""
    by_steps = (steps - budget.first_step) / budget.steps
    by_episodes = (episodes - budget.first_episode) / budget.episodes
    return by_steps if by_steps > by_episodes else by_episodes
