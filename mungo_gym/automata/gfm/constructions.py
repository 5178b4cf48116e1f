"""Everything that can be built from one automaton, over one alphabet."""

import contextlib
from collections.abc import Callable, Sequence
from functools import cached_property

from mungo_gym.automata import spot_process
from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm import breakpoint
from mungo_gym.automata.gfm.alphabet import Alphabet, full_alphabet, shown_alphabet
from mungo_gym.automata.gfm.arcs import (
    Buchi,
    automaton_of,
    buchi_of,
    has_choice,
    reachable,
    without_empty,
    without_jumps,
)
from mungo_gym.automata.gfm.minimisation import MINIMISATIONS, bisimulation, minimised
from mungo_gym.automata.gfm.parity import as_buchi
from mungo_gym.automata.gfm.simulation import SimulationGame, simulation_game
from mungo_gym.core.arrays import Bools
from mungo_gym.core.errors import LimitError
from mungo_gym.core.limits import DEFAULT_LIMITS, Limits

Shown = Callable[[Sequence[str]], Bools]
"""From propositions to the distinct valuations `[row, proposition]` that a model shows."""
PROOF_ALLOWANCE = 800_000
"""The work that an attempt at a proof may take: about a second at most."""


class Constructions:
    """The slim and limit-deterministic automata of a given one, and the proof that it needs neither.

    They hold for every letter if the letters are few enough, if Spot is there or `builtin` stands in for it, and unless
    `only_shown`. Otherwise they hold for the letters that the model shows.
    """

    def __init__(
        self,
        automaton: Automaton,
        limits: Limits = DEFAULT_LIMITS,
        shown: Shown | None = None,
        only_shown: bool = False,
        builtin: bool = False,
    ) -> None:
        self.automaton, self.limits, self._shown, self._only_shown = automaton, limits, shown, only_shown
        self._builtin = builtin

    @cached_property
    def _alphabet(self) -> Alphabet:
        wants_all = self._shown is None or ((self._builtin or spot_process.available()) and not self._only_shown)
        if wants_all and (alphabet := full_alphabet(self.automaton, self.limits, self._builtin)):
            return alphabet
        if self._shown is None:
            raise LimitError(
                "the automaton's labels tell too many letters apart for this construction; use the type dpa"
            )
        return shown_alphabet(self.automaton, self._shown(self.automaton.propositions))

    @cached_property
    def _buchi(self) -> Buchi:
        return buchi_of(as_buchi(self.automaton), self._alphabet)

    def _labelled(self, buchi: Buchi) -> Automaton:
        return automaton_of(buchi, self._alphabet, self.automaton)

    def slim(self, effort: Effort) -> Automaton:
        """The slim automaton, less its empty and bisimilar states."""
        built = breakpoint.slim(self._buchi, self._alphabet.everything, effort)
        return self._labelled(bisimulation(without_empty(built), effort))

    def _limit_deterministic(self, minimisations: Sequence[str], effort: Effort) -> Buchi:
        built = breakpoint.suitable_limit_deterministic(self._buchi, self._alphabet.everything, effort)
        return minimised(built, minimisations, effort)

    def limit_deterministic(self, minimisations: Sequence[str], epsilon_edges: bool, effort: Effort) -> Automaton:
        """The suitable limit-deterministic automaton."""
        built = self._limit_deterministic(minimisations, effort)
        return self._labelled(built if epsilon_edges else without_jumps(built))

    def is_limit_deterministic(self) -> bool:
        """Whether no choice is left after an accepting edge."""
        arcs = self._buchi.arcs
        accepting = [(1, target, 0) for row in arcs for _, target, good in row if good]
        _, after = reachable(-1, lambda state: accepting if state < 0 else arcs[state])
        return self.automaton.is_buchi and not any(has_choice(arcs[state]) for state in after[1:])

    def has_choice(self) -> bool:
        """Whether some letter leaves a choice between states whose language is not empty."""
        letters, traps = self._alphabet.letters, self.automaton.traps
        moves: list[dict[tuple[int, int], int]] = [{} for _ in self.automaton.edges]
        for row, edges in zip(moves, self.automaton.edges):
            for label, target, priority in edges:
                if not traps[target] and letters.get(label or ()) != 0:
                    row[target, priority] = row.get((target, priority), 0) | letters.get(label or (), 0)
        return self.automaton.has_epsilon or any(
            has_choice((each, *move) for move, each in row.items()) for row in moves
        )

    def game(self, effort: Effort) -> SimulationGame:
        """The game in which the automaton must simulate its own limit-deterministic one."""
        spoiler = self._limit_deterministic([name for name in MINIMISATIONS if "language" not in name], effort)
        return simulation_game(spoiler, self._buchi, self._alphabet.everything, effort)

    def proof(self) -> str | None:
        """Why it is good for MDPs: `deterministic`, `simulation` or `stronger simulation`. None is unknown."""
        with contextlib.suppress(LimitError):
            if self.automaton.is_deterministic or not self.has_choice():
                return "deterministic"
            effort = Effort(DEFAULT_LIMITS, PROOF_ALLOWANCE)
            game = self.game(effort)
            if game.duplicator_wins():
                return "simulation"
            if game.stronger(effort).duplicator_wins():
                return "stronger simulation"
        return None
