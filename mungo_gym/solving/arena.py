"""The solvers' front door: an MDP or game with a parity condition."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.forward import reached_by
from mungo_gym.solving.games import solve_against, solve_game
from mungo_gym.solving.reachability import Request, Solution, solve_parity, solved_relatively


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


# The probability that a strategy gives: that of the Markov chain it induces, or in a game of the opponent's MDP.


def against_best_answer(
    mdp: Mdp, priority: Ints, weight: Floats, free: Bools, request: Request, starts: Floats
) -> tuple[Solution, Floats]:
    """The probability when the `free` states minimise it and the rest mix by `weight`; all states' weights then.

    A free state chooses among its choices of positive weight. States that cannot be reached from the initial ones are
    left out, and their bounds mean nothing.
    """
    source = mdp.state_of_choice()
    possible = weight > 0
    reached = reached_by(mdp, possible, len(starts))
    weight = np.where(free[source], 1.0, weight)
    # A state that mixes sees all its choices' priorities infinitely often, so the greatest stands for them.
    kept = weight > 0
    top = np.maximum.reduceat(np.where(kept, priority, 0), mdp.first_choice[:-1])
    chain = mdp.mixed(weight, separate=free)
    graph = graph_of(chain)
    chain_priority = top[graph.source]
    chain_priority[free[graph.source]] = priority[free[source]]
    enabled = reached[graph.source]
    enabled[free[graph.source]] &= possible[free[source]]
    solve = partial(solve_against if free.any() else solve_parity, graph, chain_priority, enabled)
    solution = solved_relatively(solve, request, starts)
    weight[free[source]] = 0
    weight[(mdp.first_choice[:-1] + solution.choice - chain.first_choice[:-1])[free]] = 1
    return solution, weight
