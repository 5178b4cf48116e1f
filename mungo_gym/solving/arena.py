"""The solvers' front door: an MDP or game with a parity condition."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Ints, Mdp
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.solving.games import solve_game
from mungo_gym.solving.reachability import Request, Solution, solve_parity


class Arena(NamedTuple):
    """Max wants the top priority that is seen for ever to be odd."""

    mdp: Mdp
    priority: Ints
    """[choice]"""
    min_moves: Bools
    """[state]: whether Min chooses there."""


def solve(arena: Arena, request: Request) -> Solution:
    """Bounds on each state's value, and an optimal choice for whoever moves there."""
    graph = graph_of(arena.mdp)
    if arena.min_moves.any():
        return solve_game(graph, arena.priority, arena.min_moves, request)
    return solve_parity(graph, arena.priority, np.ones(arena.mdp.choices, np.bool_), request)
