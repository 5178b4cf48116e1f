"""Counterfactual experience: one step of the model is a step for every state of the automaton.

The automaton does not move the model. So if the model's choice c led from s to t, then for every automaton state q
and edge from q to r, the product's choice (c, edge) would have led from (s, q) to (t, r). The idea is that of
Voloshin, Verma and Yue (ICML 2023) and of Shao and Kwiatkowska (IJCAI 2023).
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Ints, ints, offsets
from mungo_gym.core.kernels.jit import inlined
from mungo_gym.env.simulator import Simulator
from mungo_gym.env.task import Task
from mungo_gym.graphs.forward import reached_by
from mungo_gym.product.pairing import JUMP
from mungo_gym.rewards.scheme import END


class Counterfactuals(NamedTuple):
    """Groups of product choices that share a model choice, and so list their successors in the same order.

    The jumps at one model state are a group too, and a mixture of Min's is alone in its own. Choices that
    no episode can get to are left out.
    """

    group: Ints
    """[choice]"""
    first: Ints
    """[group]: where its members start in `choice`."""
    choice: Ints


def counterfactuals_of(task: Task) -> Counterfactuals:
    """The groups among the task's choices."""
    product, payments = task.product, task.paying.payments
    source, model = product.mdp.state_of_choice(), product.model.mdp
    group = np.where(product.model_choice == JUMP, model.choices + product.model_state[source], product.model_choice)
    groups, mixtures = model.choices + model.states, np.count_nonzero(product.is_mixture)
    group[product.is_mixture] = groups + np.arange(mixtures)
    cell_goes_on = np.maximum.reduceat(payments.memory != END, payments.first_outcome[:-1])
    goes_on = np.isin(product.event, np.flatnonzero(cell_goes_on) % payments.events)
    live = np.flatnonzero(reached_by(product.mdp, goes_on, len(product.starts))[source])
    members = live[np.argsort(group[live], kind="stable")]
    sizes = np.bincount(group[live], minlength=groups + mixtures)
    return Counterfactuals(ints(group), offsets(sizes), ints(members))


@inlined
def group_of(counterfactuals: Counterfactuals, choice: int) -> range:
    """The places in `counterfactuals.choice` of the choices that share this one's model choice, itself included."""
    group = counterfactuals.group[choice]
    return range(counterfactuals.first[group], counterfactuals.first[group + 1])


@inlined
def counterfactual_successor(simulator: Simulator, choice: int, transition: int, other: int) -> int:
    """Where the `other` choice leads when the model moves as it did in this transition of `choice`."""
    first = simulator.transitions.first
    reached: int = simulator.successor[first[other] + transition - first[choice]]
    return reached
