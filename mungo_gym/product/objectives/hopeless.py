"""Sees from a product's graph that no strategy has any chance, with no kernel and in bounded time.

Almost every accepted run ends in an end component whose top priority is odd (de Alfaro 1997). So the optimum is 0 if
there is none, or if Min can keep every run away from the accepting choices of all of them.
"""

from typing import Any

import numpy as np

from mungo_gym.core.arrays import Bools, Mdp

_WORK, _WORK_OF_A_CALL = 3_000_000, 3000
"""The transitions that may be looked at in all, and how many the overhead of one pass counts for."""


class _TooLongError(Exception):
    """The work is used up."""


class _Passes:
    """Fixed points over an MDP, each step of which is one pass over its transitions."""

    def __init__(self, mdp: Mdp) -> None:
        self._mdp, self._work = mdp, _WORK

    def _may_enter(self, states: Bools) -> Bools:
        """[choice]"""
        self._work -= len(self._mdp.successor) + _WORK_OF_A_CALL
        if self._work < 0:
            raise _TooLongError
        return np.logical_or.reduceat(states[self._mdp.successor], self._mdp.first_successor[:-1])

    def attractor(self, targets: Bools, allowed: Bools, opposed: Bools | None = None) -> Bools:
        """[state]: whether allowed choices may lead to a target choice, whatever is chosen in the `opposed` states."""
        first, leading, known = self._mdp.first_choice[:-1], targets, -1
        while True:
            inside: Bools = np.logical_or.reduceat(leading, first)
            if opposed is not None:
                inside &= ~opposed | np.logical_and.reduceat(leading, first)
            if known == (known := int(np.count_nonzero(inside))):
                return inside
            leading = targets | (allowed & self._may_enter(inside))

    def recurring(self, targets: Bools, allowed: Bools) -> Bools:
        """[choice]: the targets after which allowed choices can take targets again and again, with probability 1."""
        while True:
            kept = allowed & ~self._may_enter(~self.attractor(targets & allowed, allowed))
            if np.array_equal(kept, allowed):
                return targets & allowed
            allowed = kept


def is_hopeless(product: Any, min_opposes: bool) -> bool:
    """Whether the `Product` is seen to accept with probability 0. False may also mean that it was too much to see."""
    events, opposed = product.monitor.events, product.min_moves & min_opposes
    happening = [events[event] for event in np.flatnonzero(np.bincount(product.event))]
    odd = {event.priority for event in happening if event.priority % 2}
    if not odd:
        return True
    if len(product.mdp.successor) > _WORK // 4 or (any(event.sink for event in happening) and not opposed.any()):
        return False
    passes, accepting = _Passes(product.mdp), np.zeros(product.mdp.choices, np.bool_)
    try:
        for top in odd:
            accepting |= passes.recurring(product.priority == top, product.priority <= top)
        if not opposed.any():
            return not accepting.any()
        return not passes.attractor(accepting, np.ones_like(accepting), opposed)[: len(product.starts)].any()
    except _TooLongError:
        return False
