"""A product whose automaton only counts steps, as that of `F<=k goal` does. It need not be built to be solved."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Ints, Mdp
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.product import Product


class Countdown(NamedTuple):
    """The automaton passes through the states 0 to `steps`, unless a letter sends it to a decided state for good."""

    steps: int
    early: Ints
    """[letter]: the decided state that it leads to before the last step, or -1 if the count goes on."""
    last: Ints
    """[letter]: the decided state that it leads to at the last step."""


def countdown_of(product: Product) -> Countdown | None:
    """The product's automaton as a countdown, if it is one."""
    moves, decided = product.moves, product.monitor.decided
    steps = int(np.count_nonzero(~decided)) - 1
    if product.monitor.on_arrival or not product.is_whole:
        return None
    if product.automaton.start != 0 or steps < 1 or decided[: steps + 1].any():
        return None
    if (np.diff(moves.first_move) != 1).any() or (moves.first_jump != moves.first_move[1:]).any():
        return None
    target = moves.target.reshape(-1, moves.letters)
    early, last = np.where(decided[target[0]], target[0], -1), target[steps]
    counts = (target[:steps] == np.where(early < 0, np.arange(1, steps + 1)[:, None], early)).all()
    ends = decided[last].all() and (target[last] == last[:, None]).all() and (early == last)[early >= 0].all()
    return Countdown(steps, early, last) if counts and ends else None


def count_pairs(product: Product, countdown: Countdown) -> int:
    """The number of the product's states, from the sets of model states that each step can reach."""
    mdp, letter = product.model.mdp, product.letter
    going_on, now = (countdown.early < 0)[letter], np.arange(mdp.states) < len(product.starts)
    count, ever = np.count_nonzero(now), now.copy()
    for step in range(countdown.steps):
        before, now = now, _after(mdp, now & going_on)
        if np.array_equal(before, now):
            count += (countdown.steps - step) * np.count_nonzero(now)
            break
        count += np.count_nonzero(now)
        ever |= now
    leaving = now | (ever & ~going_on)
    for decided in set(countdown.last.tolist()):
        entered = _after(mdp, leaving & (countdown.last == decided)[letter])
        count += np.count_nonzero(reachable(mdp, np.flatnonzero(entered))[0])
    return int(count)


def _after(mdp: Mdp, states: Bools) -> Bools:
    """[state]: whether one step can lead there from one of these."""
    found = np.zeros_like(states)
    _mark_successors(mdp, states, found)
    return found


@kernel
def _mark_successors(mdp: Mdp, states: Bools, found: Bools) -> None:
    for state in range(len(states)):
        if states[state]:
            first, end = index(mdp.first_choice[state]), index(mdp.first_choice[state + 1])
            for move in range(mdp.first_successor[first], mdp.first_successor[end]):
                found[index(mdp.successor[index(move)])] = True
