"""A task's product with the scheme's memory written into the states."""

import numpy as np

from mungo_gym.core.arrays import Array, Floats, Mdp, gather_rows, ints, offsets, row_of
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.table import Payments
from mungo_gym.solving.numerics.rounding import without_residue
from mungo_gym.solving.rewards.discounted import Unrolled


def unroll(product: Product, payments: Payments, model_rewards: Floats) -> Unrolled:
    """Pair the product with the memory of a scheme.

    States are numbered `memory * product.states + state`, and choices likewise.
    """
    if product.monitor.on_arrival:
        return _paid_on_arrival(product, payments, model_rewards)
    size, mdp = payments.memory_states, product.mdp
    cell = row_of(payments.first_outcome)
    goes_on = payments.memory != END
    cells = size * payments.events

    def per_cell(weights: Array) -> Floats:
        return np.bincount(cell, payments.probability * weights, cells).astype(np.float64)

    # For each cell, the chance and the discounted chance of each next memory state.
    chance, carried = np.zeros((2, cells, size))
    np.add.at(chance, (cell, payments.memory), payments.probability * goes_on)
    np.add.at(carried, (cell, payments.memory), payments.probability * payments.discount * goes_on)
    ended = np.flatnonzero(chance.sum(axis=1) == 0)
    chance[ended, ended // payments.events] = 1
    chance /= chance.sum(axis=1, keepdims=True)
    branch_cell, branch_memory = np.nonzero(chance)

    choice_cell = (np.arange(size)[:, None] * payments.events + product.event).ravel()
    first_branch, branch = gather_rows(offsets(np.count_nonzero(chance, axis=1)), choice_cell)
    first_transition, transition = gather_rows(mdp.first_successor, row_of(first_branch) % mdp.choices)
    branch = branch[row_of(first_transition)]
    where = branch_cell[branch], branch_memory[branch]
    return Unrolled(
        Mdp(
            offsets(np.tile(np.diff(mdp.first_choice), size)),
            first_transition[first_branch],
            ints(where[1] * mdp.states + mdp.successor[transition]),
            mdp.probability[transition] * chance[where],
        ),
        priority=np.tile(product.priority, size),
        min_moves=np.tile(product.min_moves, size),
        reward=per_cell(payments.reward)[choice_cell] + np.tile(model_rewards, size),
        carried=mdp.probability[transition] * carried[where],
        leak=per_cell(np.where(goes_on, 1 - payments.discount, 1))[choice_cell],
    )


def _paid_on_arrival(product: Product, payments: Payments, model_rewards: Floats) -> Unrolled:
    """The same where a step's event depends on its successor. These schemes have no memory and no chance."""
    assert len(payments.reward) == payments.events
    mdp = product.mdp
    event = product.events_of(row_of(mdp.first_successor), mdp.successor)
    kept = np.where(payments.memory == END, 0.0, payments.discount)

    def expected(by_event: Floats) -> Floats:
        return np.add.reduceat(mdp.probability * by_event[event], mdp.first_successor[:-1])

    size, carried = expected(np.abs(payments.reward)) + np.abs(model_rewards), mdp.probability * kept[event]
    reward = without_residue(expected(payments.reward) + model_rewards, size)
    return Unrolled(mdp, product.priority, product.min_moves, reward, carried, leak=expected(1 - kept))
