"""One step of a product under a scheme, for kernels. It is all that a learner sees of the model."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, ints
from mungo_gym.core.kernels.jit import inlined
from mungo_gym.core.kernels.sampling import Sampler, draws, sample, sampler_of
from mungo_gym.env.task import Task
from mungo_gym.product.product import Readings
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.table import Payments


class Simulator(NamedTuple):
    """A task's arrays, ready to be sampled."""

    states: int
    transitions: Sampler
    successor: Ints
    """[transition]"""
    event: Ints
    """[choice]"""
    readings: Readings | None
    """In place of `event`, where that depends on the state arrived at."""
    potential: Floats | None
    """[state], for shaping. Kernels are compiled without the branches for what is None."""
    choice_reward: Floats
    """[choice]: the model's own reward, less the potential of the state being left."""
    outcomes: Sampler
    payments: Payments
    starts: Sampler
    """One row, over the initial states."""


def simulator_of(task: Task) -> Simulator:
    """The simulator of a task that pays a scheme."""
    task.paying.start_training()
    mdp, starts, payments = task.product.mdp, task.product.starts, task.paying.payments
    potential = task.potentials if len(task.potentials) else None
    return Simulator(
        mdp.states,
        sampler_of(mdp.first_successor, mdp.probability),
        mdp.successor,
        task.product.event,
        task.product.readings,
        potential,
        task.model_rewards if potential is None else task.model_rewards - potential[mdp.state_of_choice()],
        sampler_of(payments.first_outcome, payments.probability),
        payments,
        sampler_of(ints([0, len(starts)]), starts),
    )


@inlined
def start_of(simulator: Simulator, seed: int, episode: int) -> int:
    """The initial state of that episode. Its counter is negative, so that it shares no draw with a step."""
    if simulator.starts.first[1] == 1:
        return 0
    return sample(simulator.starts, 0, draws(seed, -1 - episode)[0])


@inlined
def event_of(simulator: Simulator, choice: int, successor: int) -> int:
    """The event of a step."""
    return _event_on(simulator.readings, simulator.event[np.uint64(choice)], choice, successor)


@inlined
def _event_on(readings: Readings | None, of_choice: int, choice: int, successor: int) -> int:
    if readings is not None:
        return int(readings.event[np.uint64(readings.row[np.uint64(choice)] + readings.letter[np.uint64(successor)])])
    return of_choice


@inlined
def _shaped(potential: Floats | None, reward: float, payments: Payments, outcome: np.uint64, successor: int) -> float:
    if potential is not None:  # noqa: SIM102  # Numba drops this branch only if the test stands alone
        if payments.memory[outcome] != END:
            reward += payments.discount[outcome] * potential[np.uint64(successor)]
    return reward


@inlined
def pay(simulator: Simulator, memory: int, choice: int, successor: int, draw: int) -> tuple[float, float, int, bool]:
    """The scheme's part of a step: reward, discount, next memory state or END, and whether the limit restarts."""
    payments = simulator.payments
    cell = memory * payments.events + event_of(simulator, choice, successor)
    outcome = np.uint64(sample(simulator.outcomes, cell, draw))
    reward = payments.reward[outcome] + simulator.choice_reward[np.uint64(choice)]
    reward = _shaped(simulator.potential, reward, payments, outcome, successor)
    return reward, payments.discount[outcome], payments.memory[outcome], payments.restart[outcome]
