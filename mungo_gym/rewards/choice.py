"""What `reward="auto"` chose for an env, and how that is made known."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from mungo_gym.rewards.scheme import Scheme

AUTO = "auto"
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


def is_auto(reward: object) -> bool:
    """Whether `reward=` leaves the choice to the env."""
    return isinstance(reward, str) and reward == AUTO


@dataclasses.dataclass(frozen=True)
class RewardChoice:
    """The automaton, scheme and step limit of an env made with `reward="auto"`, and what the audit says of them."""

    automaton: str
    """Its acceptance, size and construction, in words."""
    scheme: Scheme
    episode_length: int | None
    shortfall: float | None
    """How far the strategy that earns most is from the optimum. None if there is no product to audit."""
    proved: bool
    """Whether the audit shows beyond doubt that the shortfall is at most 0.001."""

    def __str__(self) -> str:
        parameters = ", ".join(f"{name}={value}" for name, value in dataclasses.asdict(self.scheme).items())
        if self.shortfall is None:
            verdict = "nothing is proved, since there is no product to audit"
        elif self.proved:
            verdict = f"proved faithful to within {max(self.shortfall, 1e-6):.2g}"
        else:
            verdict = f"not proved faithful: the audit finds it {self.shortfall:.2g} from the optimum"
        return f"{self.scheme.name} ({parameters}) on {self.automaton}, episode_length={self.episode_length}; {verdict}"

    def as_dict(self) -> dict[str, Any]:
        """The same in types that JSON can hold."""
        return vars(self) | {"scheme": self.scheme.name, "parameters": dataclasses.asdict(self.scheme)}

    def announce(self) -> None:
        """Print the choice on standard error."""
        line, said = f'reward="auto": {self}', _SAID.get()
        if _SILENT.get() or (said is not None and line in said):
            return
        print(line, file=sys.stderr)
        if said is not None:
            said.add(line)


@contextlib.contextmanager
def announced_once() -> Iterator[None]:
    """Within this, copies of an env do not repeat their choice."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


@contextlib.contextmanager
def unannounced() -> Iterator[None]:
    """Within this no choice is printed. It is for a caller that prints the choice itself."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)
