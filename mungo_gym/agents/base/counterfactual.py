"""Counterfactual updates: one step of the model is a step for every state of the automaton.

The idea is that of Voloshin, Verma and Yue (ICML 2023) and of Shao and Kwiatkowska (IJCAI 2023).
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.table import Table
from mungo_gym.agents.td.rule import DOUBLE_Q, LEARN, PLAN, Q_LEARNING, Rule, choose, double_q_update, q_update
from mungo_gym.core.arrays import Ints, ints, offsets
from mungo_gym.core.jit import inlined
from mungo_gym.core.sampling import draws
from mungo_gym.env.simulator import Simulator, pay
from mungo_gym.env.task import Task
from mungo_gym.graphs.forward import reached_by
from mungo_gym.product.pairing import JUMP
from mungo_gym.rewards.scheme import END


class Twins(NamedTuple):
    """Groups of product choices that share a model choice, and so list their successors in the same order.

    The jumps at one model state are a group too. Choices that no episode can get to are left out.
    """

    group: Ints
    """[choice]"""
    first: Ints
    """[group]"""
    choice: Ints


def twins_of(task: Task) -> Twins:
    """The twins among the task's choices."""
    product, payments = task.product, task.paying.payments
    source, model = product.mdp.state_of_choice(), product.model.mdp
    group = np.where(product.model_choice == JUMP, model.choices + product.model_state[source], product.model_choice)
    goes_on = np.maximum.reduceat(payments.memory != END, payments.first_outcome[:-1])
    goes_on = np.isin(product.event, np.flatnonzero(goes_on) % payments.events)
    live = np.flatnonzero(reached_by(product.mdp, goes_on, len(product.starts))[source])
    members = live[np.argsort(group[live], kind="stable")]
    return Twins(ints(group), offsets(np.bincount(group[live], minlength=model.choices + model.states)), ints(members))


@inlined
def twin_step(simulator: Simulator, choice: int, transition: int, twin: int) -> int:
    """Where the twin leads when the model moves as it did in this transition of `choice`."""
    first = simulator.transitions.first
    reached: int = simulator.successor[first[twin] + transition - first[choice]]
    return reached


@inlined
def teach_twins(
    simulator: Simulator,
    twins: Twins,
    rule: Rule,
    table: Table,
    step: tuple[int, int, int],
    rates: tuple[float, float],
    counter: int,
) -> None:
    """One-step updates of all twins but the entry taken, after (entry, transition, the scheme's draw)."""
    (taken, transition, for_scheme), (alpha, explore) = step, rates
    choices = len(simulator.event)
    choice = taken % choices
    coin, draw = draws(rule.seed, counter + LEARN)
    for index in range(twins.first[twins.group[choice]], twins.first[twins.group[choice] + 1]):
        twin = twins.choice[index]
        for entry in range(twin, len(table.values), choices):
            if entry == taken:
                continue
            reward, discount, memory, _ = pay(simulator, entry // choices, twin, for_scheme)
            discount = 0.0 if memory == END else discount
            row = max(memory, 0) * simulator.states + twin_step(simulator, choice, transition, twin)
            table.visits[entry] += 1
            if rule.kind == Q_LEARNING:
                q_update(table, entry, reward, discount, row, alpha)
            elif rule.kind == DOUBLE_Q:
                double_q_update(table, entry, reward, discount, row, alpha, coin, draw)
            else:
                later = table.values[choose(rule, table, row, explore, counter + PLAN)]
                table.values[entry] += alpha * (reward + discount * later - table.values[entry])
