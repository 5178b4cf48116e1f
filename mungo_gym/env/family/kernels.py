"""Compiled forms of `env.board.planes`, for a family, which needs new subgoals in each episode."""

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Longs
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.env.board.planes import GOAL_PLANES, WALL_PLANES

_FIRST_GOAL, _GOALS = len(WALL_PLANES), len(GOAL_PLANES)


@kernel
def find_subgoals(target: Array, sink: Bools, distance: Floats, subgoals: Bools) -> None:
    """`subgoals_of` an automaton that accepts in its sinks alone, and [state]: the fewest letters that lead to one."""
    states, letters = target.shape
    for state in range(states):
        distance[state] = 0 if sink[state] else np.inf
    has_changed = True
    while has_changed:
        has_changed = False
        for state in range(states):
            for letter in range(letters):
                further = distance[index(target[state, letter])]
                if further + 1 < distance[state]:
                    distance[state] = further + 1
                    has_changed = True
    for state in range(states):
        for letter in range(letters):
            left = distance[index(target[state, letter])]
            subgoals[state, letter, 0] = sink[state] or left < distance[state]
            subgoals[state, letter, 1] = left > distance[state] or left == np.inf
            subgoals[state, letter, 2] = subgoals[state, letter, 3] = False
    for state in range(states):
        for reached in range(letters):
            if subgoals[state, reached, 0]:
                following = index(target[state, reached])
                for letter in range(letters):
                    subgoals[state, letter, 2] |= subgoals[following, letter, 0]
                    subgoals[state, letter, 3] |= subgoals[following, letter, 1]


def windows_of(height: int, width: int, torus: bool) -> Array:
    """[cell, place in a plane]: the cell that an agent there sees in that place, or -1 beyond the edge."""
    cells, margins = np.arange(height * width).reshape(height, width), ((height - 1,) * 2, (width - 1,) * 2)
    around = np.pad(cells, margins, "wrap") if torus else np.pad(cells, margins, constant_values=-1)
    views = np.lib.stride_tricks.sliding_window_view(around, (2 * height - 1, 2 * width - 1))
    return np.array(views, np.int32).reshape(height * width, -1)


@kernel
def draw_planes(
    letters: Array, walls: Bools, subgoals: Bools, windows: Array, lanes: Longs, cells: Longs, planes: Array
) -> None:
    """`subgoal_planes` into `planes[agent, plane, place]`, which is all 0. The boards' cells are flat too."""
    for agent, lane in enumerate(lanes):
        for place in range(windows.shape[1]):
            cell = windows[cells[lane], place]
            if cell < 0:
                planes[agent, 0, place] = 1
                continue
            for plane in range(_FIRST_GOAL):
                if walls[lane, plane, index(cell)]:
                    planes[agent, plane, place] = 1
            letter = index(letters[lane, index(cell)])
            for plane in range(_GOALS):
                planes[agent, _FIRST_GOAL + plane, place] = subgoals[lane, letter, plane]
