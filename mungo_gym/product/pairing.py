"""The reachable part of the product of a model and an automaton, by breadth-first search.

In the pair (s, q), a choice is a model choice a together with an automaton edge q -> q' that reads L(s), the letter of
the state being left:

    P((s, q), (a, q'), (s', q')) = P(s, a, s')

A jump (epsilon edge) q -> q' is a choice as well. It leads to (s, q') with probability 1.

A reward machine instead reads L(s'), the letter of the state arrived at, and has one move on it:

    P((s, q), a, (s', δ(q, L(s')))) = P(s, a, s')
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Ints, Longs, Mdp
from mungo_gym.core.kernels import search
from mungo_gym.core.kernels.jit import inlined, kernel
from mungo_gym.core.kernels.search import Frontier, has_room, new_state, state_number
from mungo_gym.core.limits import Limits
from mungo_gym.product.monitor import Moves

JUMP = -1
"""The model choice of a step that moves the automaton alone."""
_MOST_CELLS = 1 << 26


class Pairs(NamedTuple):
    """A product's arrays."""

    mdp: Mdp
    model_state: Ints
    automaton_state: Ints
    model_choice: Ints
    move: Ints
    """[choice]: the automaton's."""


@inlined
def _number(frontier: Frontier, direct: Ints, key: Longs, state: int, automaton_state: int) -> int:
    """The pair's number. `direct[q, state]` holds it, plus 1, for the first automaton states.

    That table is read nearly in order, which is several times faster than hashing.
    """
    key[0] = np.int64(state) << 32 | automaton_state
    if automaton_state >= len(direct):
        return state_number(frontier, key)
    if direct[automaton_state, state] == 0:
        direct[automaton_state, state] = new_state(frontier, key) + 1
    return int(direct[automaton_state, state]) - 1


@kernel
def _expand(model: Mdp, letter: Ints, moves: Moves, ahead: bool, frontier: Frontier, direct: Ints, key: Array) -> None:
    """Expand states keyed `model state << 32 | automaton state`. A choice's tag is (model choice, move)."""
    count = frontier.counts
    for _ in range(search.SLICE):
        if count.expanded == count.states:
            return
        state = frontier.keys[count.expanded, 0] >> 32
        row = (frontier.keys[count.expanded, 0] & 0xFFFFFFFF) * moves.letters + letter[state]
        first_move, first_jump, end_move = moves.first_move[row], moves.first_jump[row], moves.first_move[row + 1]
        first, end = model.first_choice[state], model.first_choice[state + 1]
        fan = model.first_successor[end] - model.first_successor[first]
        if not has_room(frontier, fan * (first_jump - first_move) + end_move - first_jump):
            return
        choices, transitions = count.choices, count.transitions
        for choice in range(first, end):
            for move in range(first_move, first_jump):
                for transition in range(model.first_successor[choice], model.first_successor[choice + 1]):
                    successor = model.successor[transition]
                    taken = moves.first_move[row - letter[state] + letter[successor]] if ahead else move
                    reached = _number(frontier, direct, key, successor, moves.target[taken])
                    frontier.successor[transitions] = reached
                    frontier.probability[transitions] = model.probability[transition]
                    transitions += 1
                frontier.tag[choices, 0], frontier.tag[choices, 1] = choice, move
                choices += 1
                frontier.first_successor[choices] = transitions
        for move in range(first_jump, end_move):
            frontier.successor[transitions] = _number(frontier, direct, key, state, moves.target[move])
            frontier.probability[transitions] = 1.0
            frontier.tag[choices, 0], frontier.tag[choices, 1] = JUMP, move
            choices, transitions = choices + 1, transitions + 1
            frontier.first_successor[choices] = transitions
        count.choices, count.transitions = choices, transitions
        count.expanded += 1
        frontier.first_choice[count.expanded] = choices


def pair_up(
    model: Mdp, starts: int, letter: Ints, moves: Moves, start: int, limits: Limits, ahead: bool = False
) -> Pairs:
    """The pairs reachable from the model's first `starts` states, each with the automaton's `start`.

    Those pairs come first, in the model's order. `letter` is by model state. If `ahead`, the automaton reads
    the letter of the state arrived at.
    """
    automaton_states = len(moves.first_jump) // moves.letters
    direct = np.zeros((min(automaton_states, _MOST_CELLS // model.states), model.states), np.int32)
    direct[start : start + 1, :starts] = np.arange(starts) + 1
    initial = np.arange(starts, dtype=np.int64) << 32 | start

    def advance(frontier: Frontier) -> None:
        _expand(model, letter, moves, ahead, frontier, direct, np.zeros(1, np.int64))

    mdp, keys, tag = search.search(initial[:, None], 2, advance, limits, "the product")
    halves = keys.astype("<i8", copy=False).view("<i4")
    return Pairs(mdp, halves[:, 1].astype(np.int32), halves[:, 0].astype(np.int32), tag[:, 0], tag[:, 1])
