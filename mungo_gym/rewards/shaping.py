"""Potential-based shaping (Ng, Harada and Russell, ICML 1999) from the automaton's distance to acceptance.

A step from the automaton state q to r with discount d pays d Φ(r) − Φ(q) on top of the scheme's reward, and Φ is 0
after an ending. The terms telescope, so every strategy's return from q falls by Φ(q) and the best ones stay the best.
"""

from typing import Any

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, ints, row_of
from mungo_gym.core.errors import OptionError
from mungo_gym.product.machine_monitor import MachineMonitor
from mungo_gym.product.monitor import Monitor, Moves
from mungo_gym.rewards.scheme import END, Scheme
from mungo_gym.rewards.table import Payments, worth_of_accepting


def potentials(scheme: Scheme, payments: Payments, monitor: Monitor, moves: Moves | None = None) -> Floats:
    """[automaton state]: Φ = scale × (1 − distance / (greatest distance + 1)), and 0 where acceptance is out of reach.

    The distance counts edges up to and including an accepting one, and is 0 in an accepting sink. The scale is what
    the scheme pays for accepting for ever. For a reward machine, the edges that pay most stand for the accepting
    ones, and their reward is the scale. Only the edges in `moves` count, which read a model's letters.
    """
    _require_telescoping(scheme, payments)
    if isinstance(monitor, MachineMonitor) and not any(event.reward > 0 for event in monitor.events):
        raise OptionError("shaping leads to the edges that pay most, but this reward machine pays nothing above 0")
    if moves is None:
        # With no model, an edge that reads all of a sequence's goals at once would put every stage equally near.
        count = len(monitor.automaton.propositions)
        one_at_a_time = monitor.moves(np.eye(count + 1, count, dtype=np.bool_), np.zeros(count + 1, np.bool_))
        potential = _along(_edges(monitor, one_at_a_time), scheme, monitor)
        if potential[monitor.automaton.start] > 0:
            return potential
    return _along(_edges(monitor, moves), scheme, monitor)


def _along(edges: tuple[Ints, Ints, Floats], scheme: Scheme, monitor: Monitor) -> Floats:
    """The potentials where only these edges count."""
    from scipy.sparse.csgraph import dijkstra

    source, target, mark = edges
    if isinstance(monitor, MachineMonitor):
        scale = float(mark.max(initial=0))
        wanted, arrived = mark == scale, np.zeros(monitor.states, np.bool_)
    else:
        scale, arrived = worth_of_accepting(scheme, monitor.automaton.top_priority), monitor.sink > 0
        wanted = _accepting(source, target, mark, monitor.states) | arrived[target]
    # One further node stands for acceptance. The search goes backwards from it.
    goal = monitor.states
    distance = dijkstra(_graph(np.where(wanted, goal, target), source, goal + 1), indices=goal, unweighted=True)[:goal]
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


def _edges(monitor: Monitor, moves: Moves | None) -> tuple[Ints, Ints, Floats]:
    """[edge]: its source, its target, and its priority or under a reward machine its reward."""
    is_machine = isinstance(monitor, MachineMonitor)
    if moves is not None:
        marks = np.array([event.reward if is_machine else event.priority for event in monitor.events], np.float64)
        return ints(row_of(moves.first_move) // moves.letters), moves.target, marks[moves.event]
    if isinstance(monitor, MachineMonitor):
        edges, mark = list(monitor.machine.edges), [reward for own in monitor.machine.rewards for reward in own]
    else:
        edges, mark = monitor.edges, [edge.priority for own in monitor.edges for edge in own]
    source = [state for state, own in enumerate(edges) for _ in own]
    return ints(source), ints([edge.target for own in edges for edge in own]), np.array(mark, np.float64)


def _accepting(source: Ints, target: Ints, priority: Floats, states: int) -> Bools:
    """[edge]: whether its priority is odd and the greatest on some cycle."""
    from scipy.sparse.csgraph import connected_components

    accepting = np.zeros(len(source), np.bool_)
    for odd in np.unique(priority[priority % 2 == 1]):
        kept = priority <= odd
        _, component = connected_components(_graph(source[kept], target[kept], states), connection="strong")
        accepting |= (priority == odd) & (component[source] == component[target])
    return accepting


def _graph(source: Ints, target: Ints, nodes: int) -> Any:
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
