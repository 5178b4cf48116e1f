"""What a model's moves say about its board: where the walls are, and which way each action points."""

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Mdp, row_of
from mungo_gym.drawing.board import Walls

_STILL = 0.1
"""A mean move shorter than this, in squares, is taken for staying put."""


def _shifts(mdp: Mdp, square: Array, size: Array) -> tuple[Array, Array]:
    """[transition]: its source, and its move as (column, row). From one edge to the other is one step outwards."""
    source = mdp.state_of_choice()[row_of(mdp.first_successor)]
    shift = square[mdp.successor] - square[source]
    wraps = (size > 2) & (np.abs(shift) == size - 1) & ~((np.abs(shift) > 1) & (np.abs(shift) < size - 1)).any(axis=0)
    return source, np.where(wraps, -np.sign(shift), shift)


def walls_of(mdp: Mdp, square: Array, size: Array) -> Walls:
    """The walls, given the agent's `square[state]` as (column, row).

    A thin wall lies between neighbours that no move joins, though one of them can be left. A solid one is a region
    that is never entered, though it lies beside a square that can be left. Both need single steps along that axis to
    occur elsewhere on the board, so a knight's board has none.
    """
    from scipy import ndimage

    source, shift = _shifts(mdp, square, size)
    occupied, left, beside = np.zeros((3, *size), np.bool_)
    occupied[tuple(square.T)] = True
    left[tuple(square[source[shift.any(axis=1)]].T)] = True
    thin = np.zeros((2, *size), np.bool_)
    for axis in (0, 1):
        steps = (np.abs(shift[:, axis]) == 1) & (shift[:, 1 - axis] == 0)
        if not steps.any():
            continue
        joined = np.zeros(size, np.bool_)
        joined[tuple(((square[source[steps]] + np.minimum(shift[steps], 0)) % size).T)] = True
        near, far = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        thin[axis][near] = occupied[near] & occupied[far] & (left[near] | left[far]) & ~joined[near]
        beside[near] |= left[far]
        beside[far] |= left[near]
    regions = ndimage.label(~occupied)[0]
    solid: Bools = np.isin(regions, regions[beside & ~occupied])
    return Walls(solid.T, thin[0].T, thin[1].T, (occupied & ~left).T)


def directions_of(mdp: Mdp, action: Array, square: Array, size: Array) -> Array:
    """[choice]: where it aims, as (column, row) of -1, 0 or 1, even if a wall is in the way.

    An action's aim is Σ d · p(d) over the compass directions d, where p(d) is its greatest chance in any state of
    moving that way. So walls do not enter, and slips to either side cancel. An action for which all cancels, such as
    `forward` or `stay`, aims at its own mean move in each state.
    """
    compass = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    way = (np.sign(_shifts(mdp, square, size)[1]) + 1) @ (3, 1)
    chance = np.zeros((mdp.choices, len(compass)), np.float32)
    np.add.at(chance, (row_of(mdp.first_successor), way), mdp.probability)
    move = chance @ compass
    for each in np.unique(action[action >= 0]):
        aim = chance[action == each].max(axis=0) @ compass
        if np.abs(aim).max() > _STILL:
            move[action == each] = aim
    longest = np.abs(move).max(axis=1, keepdims=True)
    return np.where((np.abs(move) > 0.6 * longest) & (longest > _STILL), np.sign(move), 0).astype(np.int8)
