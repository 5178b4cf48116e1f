"""Limits that turn runaway input into a quick refusal."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from mungo_gym.core.errors import LimitError, require_count, require_range

TRANSITIONS_PER_STATE = 10
"""A model or product may have this many transitions for each state that `max_states` allows."""
_MOST_INDICES = 2**31 - 2


@dataclass(frozen=True)
class Limits:
    """How large the input may grow. Each field is a keyword of `make` and a command-line option."""

    max_states: int = 20_000_000
    max_nesting: int = 10_000
    max_automaton_states: int = 100_000
    max_translation_seconds: float = 60.0

    def __post_init__(self) -> None:
        for name in ("max_states", "max_nesting", "max_automaton_states"):
            object.__setattr__(self, name, require_count(name, getattr(self, name)))
        require_range("max_translation_seconds", self.max_translation_seconds, 0, 1e6, ends="(]")

    @property
    def max_transitions(self) -> int:
        """The most transitions allowed; indices are 32-bit."""
        return min(max(self.max_states * TRANSITIONS_PER_STATE, 1_000_000), _MOST_INDICES)

    def refusal(self, what: str, name: str) -> str:
        """The message for `what` having passed the limit called `name`."""
        option = "--" + name.replace("_", "-")
        return f"{what} passes the limit of {getattr(self, name):,}; raise it with {option} ({name}=)"

    def size_refusal(self, what: str) -> str:
        """The message for `what` having passed `max_transitions`."""
        passed = f"{what} passes the limit of {self.max_transitions:,}"
        if self.max_transitions == _MOST_INDICES:
            return f"{passed}, which is the most that 32-bit indices allow"
        return f"{passed}, which grows by {TRANSITIONS_PER_STATE} with each of --max-states (max_states=)"


DEFAULT_LIMITS = Limits()


@contextlib.contextmanager
def within_memory(doing: str) -> Iterator[None]:
    """Turn running out of memory into a `LimitError`. It also serves as a decorator."""
    try:
        yield
    except MemoryError:
        remedy = "a lower --max-states (max_states=) refuses such a model sooner"
        raise LimitError(f"out of memory while {doing}; {remedy}") from None
