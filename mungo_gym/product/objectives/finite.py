"""The probability that an episode's finite trace meets a formula of LTLf."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from mungo_gym.automata.automaton import Automaton
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.objectives.cost import TargetMonitor
from mungo_gym.product.objectives.probability import Probability


class VerdictMonitor(TargetMonitor):
    """Reads the labels of every state from the first on, and tells of the verdict on arrival. It has no choice."""

    def __init__(self, automaton: Automaton, game: bool = False) -> None:
        super().__init__(automaton)
        self.game = game

    def widths(self) -> tuple[int, int]:
        """One edge and no jump."""
        return 1, 0


@dataclass(frozen=True)
class FiniteTrace(Probability):
    """The automaton is from `finite_automaton`. A run is paid 1 once it is certain to reach the accepting sink."""

    construction: str = "LTLf"

    name: ClassVar[str] = "an LTLf objective"
    scheme: ClassVar[str | None] = "verdict"
    ends_with_episode: ClassVar[bool] = True

    def monitor(self, game: bool = False) -> Monitor:
        return VerdictMonitor(self.automaton, game)

    def explain(self, value: float, best: float, probability: float, diagnose: Callable[[], str]) -> str:
        return (
            f"The strategy gets {value:.3g} instead of {best:.3g}. The best action may depend on the time left. "
            "Learn for more steps, with counterfactual=True, or verify a Q-table with tolerance=0."
        )

    def fingerprint(self) -> dict[str, tuple[str, Any]]:
        return {"horizon": (str(self.horizon), self.horizon)} if self.shows_time else {}
