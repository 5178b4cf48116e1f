"""The planes of `observation="subgoal"`: a board as the agent sees it, with the cells to reach and to avoid.

`subgoals_of` reads an automaton once, and `subgoal_planes` draws a batch of observations from the result.
"""

import numpy as np
from gymnasium import spaces
from numpy.lib.stride_tricks import sliding_window_view

from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError
from mungo_gym.product.monitor import Monitor, adjacency

WALL_PLANES = ("wall", "wall to the right", "wall below", "absorbing")
GOAL_PLANES = ("reach", "avoid", "reach next", "avoid next")


def subgoal_space(height: int, width: int) -> spaces.Box:
    """[plane, row, column], with the agent in the middle. It shows the whole board from any cell."""
    return spaces.Box(0, 1, (len(WALL_PLANES + GOAL_PLANES), 2 * height - 1, 2 * width - 1), np.float32)


def moves_by_letter(monitor: Monitor, letters: Bools) -> tuple[Array, Bools]:
    """[state, letter]: where a deterministic Büchi automaton goes, and whether that edge accepts.

    `letters` is [letter, proposition]. An automaton that has a choice on one of them is refused.
    """
    moves = monitor.moves(letters, np.zeros(len(letters), np.bool_))
    if monitor.reads_ahead:
        raise OptionError("observation='subgoal' needs a formula, not a reward machine; use observation='image'")
    if not monitor.automaton.is_buchi or (np.diff(moves.first_move) > 1).any() or monitor.automaton.has_epsilon:
        raise OptionError(
            f"observation='subgoal' needs a deterministic Büchi automaton, and that of '{monitor.automaton.name}' "
            "is none; use observation='image'"
        )
    only = moves.first_move[:-1].reshape(monitor.states, len(letters))
    accepts = np.array([event.priority % 2 == 1 for event in monitor.events])
    return moves.target[only], accepts[moves.event[only]]


def subgoals_of(target: Array, accepting: Bools) -> Bools:
    """[state, letter, plane of `GOAL_PLANES`], from an automaton's moves as `moves_by_letter` gives them.

    A state's distance is the fewest letters up to an accepting edge that can be taken again and again. A letter is to
    be reached if it begins such a shortest word. It is to be avoided if it leads to a greater distance, or to a state
    from which these letters cannot win. "Next" is the union over the states that the letters to be reached lead to.
    """
    from scipy.sparse.csgraph import connected_components

    states, letters = target.shape
    graph = adjacency(np.repeat(np.arange(states), letters), target.ravel(), states)
    component = connected_components(graph, connection="strong")[1]
    recurs = accepting & (component[target] == component[:, None])
    distance = np.full(states, np.inf)
    while True:
        left = np.where(recurs, 0, distance[target])
        shortest = 1 + left.min(axis=1)
        if (shortest == distance).all():
            break
        distance = shortest
    lost = np.isinf(left)
    reach = (left < distance[:, None]) & ~lost
    now = np.stack([reach, (left > distance[:, None]) | lost], axis=-1)
    following = (now[target] & reach[:, :, None, None]).any(axis=1)
    return np.concatenate([now, following], axis=-1)


def subgoal_planes(letters: Array, walls: Bools | None, torus: bool, cells: Array, subgoals: Bools) -> Array:
    """[agent, plane, row, column]: a batch of observations in `subgoal_space`.

    Args:
        letters: [agent, row, column], the number of each cell's letter; or [row, column], if all share a board.
        walls: [agent, plane of `WALL_PLANES`, row, column], or the same without the first axis; or None for no walls.
        torus: whether the board repeats beyond its edges. If not, there are walls.
        cells: [agent], as row * width + column.
        subgoals: [agent, letter, plane], the rows of `subgoals_of` for the automaton's states *after* they have read
            the agents' own cells. A product's state has yet to read it, and needs `target[state, letter]` first.
    """
    (height, width), agents, first_goal = letters.shape[-2:], np.arange(len(cells)), len(WALL_PLANES)
    board = np.zeros((len(cells), first_goal + len(GOAL_PLANES), height, width), np.bool_)
    board[:, first_goal:] = subgoals[agents[:, None, None], letters].transpose(0, 3, 1, 2)
    if walls is not None:
        board[:, :first_goal] = walls
        board[:, first_goal:] &= ~board[:, :1]
    if torus:
        around = np.tile(board, (3, 3))
    else:
        around = np.zeros((*board.shape[:2], 3 * height, 3 * width), np.bool_)
        around[:, 0] = True
        around[:, :, height : 2 * height, width : 2 * width] = board
    views = sliding_window_view(around, (2 * height - 1, 2 * width - 1), axis=(2, 3))
    row, column = np.divmod(cells, width)
    planes: Array = views[agents, :, row + 1, column + 1].astype(np.float32)
    return planes
