"""Numbers the actions, so that a number means the same in every state.

Each model action has one *slot* for each choice of a state that may bear its name. With at most `edges` automaton
edges on one letter, slot i taken with edge j is action `i * edges + j`. The automaton's jumps are numbered after these.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mungo_gym.core.arrays import Array, Ints, ints, offsets


@dataclass(frozen=True)
class Actions:
    """First (model action, automaton choice) pairs, then the automaton's jumps."""

    model_actions: tuple[str, ...]
    copies: tuple[int, ...]
    """[model action]: how many choices of one state may bear its name."""
    edges: int
    jumps: int

    @cached_property
    def _first_slot(self) -> Ints:
        return offsets(self.copies)

    @property
    def first_jump(self) -> int:
        """The number of the first jump."""
        return max(int(self._first_slot[-1]), 1) * self.edges

    @property
    def count(self) -> int:
        """The number of actions."""
        return self.first_jump + self.jumps

    def slots(self, action: Array, occurrence: Array) -> Ints:
        """The model's part of the number. A deadlock's self-loop takes the first."""
        return ints(np.where(action < 0, 0, self._first_slot[action] + occurrence))

    def numbers(self, slot: Array, option: Array, jump: Array) -> Ints:
        """The number of taking a slot with the automaton's `option`-th edge, or of its `option`-th jump."""
        return ints(np.where(jump, self.first_jump, slot * self.edges) + option)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """[action]: `name`, with `#copy` and `/automaton choice` where there are several; or `epsilon/k`."""
        slots = [
            (name or "[]") + f"#{copy}" * (copies > 1)
            for name, copies in zip(self.model_actions, self.copies)
            for copy in range(copies)
        ]
        pairs = [slot + f"/{edge}" * (self.edges > 1) for slot in slots or ["[]"] for edge in range(self.edges)]
        return (*pairs, *(f"epsilon/{jump}" for jump in range(self.jumps)))
