"""Potential-based shaping (Ng, Harada and Russell, ICML 1999) from the automaton's distance to acceptance.

A step from the automaton state q to r with discount d pays d Φ(r) − Φ(q) on top of the scheme's reward, and Φ is 0
after an ending. The terms telescope, so every strategy's return from q falls by Φ(q) and the best ones stay the best.
"""

import numpy as np

from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.product.monitor import Edges, Monitor, Moves, adjacency
from mungo_gym.rewards.scheme import END, Scheme
from mungo_gym.rewards.table import Payments, worth_of_accepting


def potentials(scheme: Scheme, payments: Payments, monitor: Monitor, moves: Moves | None = None) -> Floats:
    """[automaton state]: Φ = scale × (1 − distance / (greatest distance + 1)), and 0 where acceptance is out of reach.

    The distance counts edges up to and including an accepting one, and is 0 in an accepting sink. The scale is what
    the scheme pays for accepting for ever. For a reward machine, the edges that pay most stand for the accepting
    ones, and their reward is the scale. Only the edges in `moves` count, which read a model's letters.
    """
    _require_telescoping(scheme, payments)
    if moves is None:
        # With no model, an edge that reads all of a sequence's goals at once would put every stage equally near.
        count = len(monitor.automaton.propositions)
        one_at_a_time = monitor.moves(np.eye(count + 1, count, dtype=np.bool_), np.zeros(count + 1, np.bool_))
        potential = _along(monitor.graph(one_at_a_time), scheme, monitor)
        if potential[monitor.automaton.start] > 0:
            return potential
    return _along(monitor.graph(moves), scheme, monitor)


def _along(edges: Edges, scheme: Scheme, monitor: Monitor) -> Floats:
    """The potentials where only these edges count."""
    from scipy.sparse.csgraph import dijkstra

    source, target, _ = edges
    wanted, arrived, scale = monitor.goals(edges, lambda: worth_of_accepting(scheme, monitor.automaton.top_priority))
    # One further node stands for acceptance. The search goes backwards from it.
    goal = monitor.states
    backwards = adjacency(np.where(wanted, goal, target), source, goal + 1)
    distance = dijkstra(backwards, indices=goal, unweighted=True)[:goal]
    distance[arrived] = 0
    is_live = np.isfinite(distance)
    closeness = np.where(is_live, 1 - distance / (distance[is_live].max(initial=0) + 1), 0.0)
    return scale * closeness


def _require_telescoping(scheme: Scheme, payments: Payments) -> None:
    """The last term of the sum vanishes only if every step discounts or may end the run."""
    if scheme.pays_model_rewards:
        raise OptionError(
            f"shaping leads to acceptance, but the scheme '{scheme.name}' pays the model's own rewards: the automaton "
            "has no stages between the start and the end of a run, so a potential over its states would be constant"
        )
    leaks = (payments.memory == END) | (payments.discount < 1)
    if not np.maximum.reduceat(leaks, payments.first_outcome[:-1]).all():
        remedy = "a gamma below 1" if scheme.gamma == 1 else "'multi-discount'"
        raise OptionError(
            f"shaping needs every step to be discounted, but under '{scheme.name}' some are not, so a run that waits "
            f"for ever would keep its potential and the best strategies could change; use {remedy}"
        )
