"""What every kind of strategy is to the tools: something that answers a batch of situations.

`verify` asks about the states of a product, and `evaluate` about the runs of a real env. A new kind of strategy is a
subclass of `Strategy` that writes `answer`, and a line in `reader.read_strategy`.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.env.batches import batch_of, rows_of
from mungo_gym.env.stack.reading import Stack
from mungo_gym.env.task import Task


@dataclass(frozen=True)
class Setting:
    """The env that a strategy is to play in, and how the user wants it read."""

    env: Any
    observation_space: Any
    action_space: Any
    """These two are of one copy, outside all wrappers."""
    normalises: bool
    """Whether a `VecNormalize` is among the wrappers."""
    base: Any
    """The innermost layer of one copy, if it is in this process."""
    index_sizes: tuple[int, ...]
    """The lengths of an array by product state, with and without the scheme's memory. Empty without a product."""
    tolerance: float
    deterministic: bool
    task: Task | None = None
    """The task, if the strategy is to be verified on it. One answer must then stand for every visit of a state."""
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    undo: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    """Closed after the last run, to put back what running has changed in the strategy."""

    @property
    def actions(self) -> range:
        """The actions, if they are Discrete."""
        space = self.action_space
        return range(space.start, space.start + space.n) if isinstance(space, gym.spaces.Discrete) else range(0)


class Situations(NamedTuple):
    """Where a strategy is asked for its actions: one row for each."""

    observations: Any
    """A batch, or a list of single ones."""
    masks: Any
    """[row, action]: the mask that the strategy `heeds`."""
    indices: Array
    """[row]: `memory * product.states + state`, where the env steps a product."""
    min_moves: Bools
    """[row]: whether it is Min's turn."""
    copies: tuple[int, ...] = ()
    """[row]: when runs are sampled, the copy of the env that asks."""
    each: Callable[[Callable[..., Any]], list[Any]] = lambda function: []
    """When runs are sampled: from a function of one copy's stack to [copy] its result."""
    min_is_played: bool = False
    """Whether the answers in Min's turns are ignored, since she is played otherwise."""

    def batch(self) -> Any:
        """The observations as a batch."""
        return batch_of(self.observations) if isinstance(self.observations, list) else self.observations

    def rows(self) -> list[Any]:
        """The observations one by one."""
        return self.observations if isinstance(self.observations, list) else rows_of(self.observations)


class Strategy(Protocol):
    """A user's agent, table, function or network, ready to be asked."""

    heeds: Literal["masks", "allowed", "usable"] | None = None
    """The mask that it needs: the outermost `action_masks()`; what a tabular agent chooses among; or of that, where
    it can be known, what arrives in the model as an enabled action."""
    is_cheap: bool = False
    """Whether it may as well be asked about all states, and not only those that it reaches."""
    is_fixed: bool = False
    """Whether it has Discrete actions and always answers a situation alike, so that its answers may be remembered."""
    samples: bool = False
    """Whether it is a network that `deterministic=False` has made random."""
    excuse: str | None = None
    """Why it may fall short of an env's optimum, if that is known without a diagnosis."""

    def answer(self, situations: Situations) -> Any:
        """[row]: an action, or a distribution over Discrete actions. An array, or a list that may mix the two."""

    def begin(self) -> None:
        """Forget the past: every copy of the env starts a new run."""
        return

    def with_memory(self, stack: Stack) -> tuple[Task, Floats] | None:
        """If it has a finite memory: the task on a product that holds that too, and [choice]: its probability."""
        return None

    def kept(self) -> Any:
        """A copy of its table, which later learning leaves alone: an agent's `Snapshot` or an array. Else None."""
        return None
