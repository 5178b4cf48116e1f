"""Everything that can be built from one automaton, over one alphabet."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from mungo_gym.automata import spot_process
from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.bits import members
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm.arcs import (
    JUMP,
    Alphabet,
    Buchi,
    automaton_of,
    buchi_of,
    full_alphabet,
    has_choice,
    reachable,
    shown_alphabet,
    split,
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
        built = slim(self._buchi, self._alphabet.everything, effort)
        return self._labelled(bisimulation(without_empty(built), effort))

    def _limit_deterministic(self, minimisations: Sequence[str], effort: Effort) -> Buchi:
        built = suitable_limit_deterministic(self._buchi, self._alphabet.everything, effort)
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


# Two Büchi automata that are good for MDPs, built on the breakpoint construction (Hahn et al., TACAS 2020).
# For a pair of sets (S, B) and a letter, let R be the successors of S, and C those of B together with the states that S
# reaches by an accepting arc. The breakpoint step goes to (R, ∅), accepting, if C = R, and else to (R, C). Sets of
# states are ints.

_Pair = tuple[int, int]
_SUBSET = -1
"""In place of B: a state of the subset construction."""


class _Steps:
    def __init__(self, buchi: Buchi, everything: int, effort: Effort) -> None:
        self.buchi, self.everything, self.effort = buchi, everything, effort
        self.groups = functools.cache(self._groups)

    def _groups(self, states: int) -> list[tuple[int, int, int]]:
        arcs = [arc for state in members(states) for arc in self.buchi.arcs[state]]
        groups = split(arcs, self.everything)
        self.effort.spend(len(arcs) * (1 + len(groups) // 2))
        return groups

    def breakpoint(self, pair: _Pair, promote: bool) -> Iterator[tuple[int, _Pair, int]]:
        outer, inner = self.groups(pair[0]), self.groups(pair[1])
        self.effort.spend(len(outer) * (1 + len(inner) // 8))
        for letters, reached, accepted in outer:
            for others, carried, _ in inner if reached else ():
                if both := letters & others:
                    good = carried | accepted
                    if good != reached:
                        yield both, (reached, good), 0
                    if good == reached or (promote and good):
                        yield both, (good, 0), 1

    def limit_deterministic(self, pair: _Pair) -> Iterator[tuple[int, _Pair, int]]:
        states, second = pair
        if second != _SUBSET:
            yield from self.breakpoint(pair, promote=False)
            return
        yield from ((letters, (reached, _SUBSET), 0) for letters, reached, _ in self.groups(states) if reached)
        self.effort.spend(1 << states.bit_count(), 1 << states.bit_count())
        subset = states
        while subset:
            yield JUMP, (subset, 0), 0
            subset = (subset - 1) & states


def slim(buchi: Buchi, everything: int, effort: Effort) -> Buchi:
    """Besides the breakpoint step, a promotion to (C, ∅), accepting, if C is not empty: two choices at most."""
    steps = _Steps(buchi, everything, effort)
    rows, _ = reachable((1, 0), lambda pair: steps.breakpoint(pair, promote=True), effort)
    return Buchi(rows, [False] * len(rows))


def suitable_limit_deterministic(buchi: Buchi, everything: int, effort: Effort) -> Buchi:
    """A subset construction, a jump from S to (T, ∅) for each non-empty T ⊆ S, and breakpoint steps from there."""
    rows, pairs = reachable((1, _SUBSET), _Steps(buchi, everything, effort).limit_deterministic, effort)
    return Buchi(rows, [second != _SUBSET for _, second in pairs])
