"""Two Büchi automata that are good for MDPs, built on the breakpoint construction (Hahn et al., TACAS 2020).

For a pair of sets (S, B) and a letter, let R be the successors of S, and C those of B together with
the states that S reaches by an accepting arc. The breakpoint step goes to (R, ∅), accepting, if
C = R, and else to (R, C). Sets of states are ints.
"""

import functools
from collections.abc import Iterator

from mungo_gym.automata.bits import members
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm.arcs import JUMP, Buchi, reachable, split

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
