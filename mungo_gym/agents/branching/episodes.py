"""The compiled loop of Q-learning on a branching process (Hahn et al., CAV 2021):

    Q(s, a) += α (cost + Σ min Q(t, ·) − Q(s, a)),

summed over the sampled offspring t. A state that decides has one entry for each choice and one offspring. A state that
branches has one entry, and an offspring for each choice. An episode follows one population, a random member at a time.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.agents.base.progress import Budget, Stop, is_before, used
from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, Mdp, Record, offsets, record_type
from mungo_gym.core.kernels.jit import inlined, kernel
from mungo_gym.core.kernels.sampling import UNIT, Sampler, below, draws, sample, sampler_of

RATE_EXPONENT = 0.7
"""An entry's nth update has the default rate n^-0.7. Any exponent in (1/2, 1) will do (Even-Dar and Mansour 2003)."""
POPULATION = 1 << 12
"""Offspring beyond this many are not followed. They still count in their parent's update."""
RUN = record_type(steps=np.int64, episodes=np.int64, clock=np.int64, alive=np.int64, draws=np.int64)
"""`clock` counts the episode's steps, `alive` its population, and `draws` the random numbers used."""


class Simulator(NamedTuple):
    """The process, as something to draw from."""

    first_entry: Ints
    """[state]: where its entries of the table start."""
    first_choice: Ints
    """[entry]: where the choices start that it carries out."""
    cost: Floats
    """[choice]"""
    dies: Bools
    """[entry]: whether it is a self-loop of no cost, which is how a model writes that there is no offspring."""
    moves: Sampler
    successor: Ints
    starts: Sampler


class Memory(NamedTuple):
    """All that learning changes."""

    values: Floats
    """[entry]"""
    visits: Longs
    """[entry]"""
    population: Ints
    """The states of those alive."""
    runs: Array
    """One `RUN`."""


class Settings(NamedTuple):
    """The rates go linearly from their first value to their last. A learning rate of NaN asks for the default."""

    seed: int
    alpha: float
    last_alpha: float
    explore: float
    last_explore: float
    episode_length: int


def simulator_of(mdp: Mdp, cost: Floats, branches: Bools, starts: Floats) -> Simulator:
    """Group the choices into entries, and prepare the distributions."""
    source = mdp.state_of_choice()
    opens = np.append(~branches[source], True)
    opens[mdp.first_choice] = True
    first_choice = np.flatnonzero(opens).astype(np.int32)
    loops = (np.diff(mdp.first_successor) == 1) & (mdp.successor[mdp.first_successor[:-1]] == source)
    dies = (loops & (cost == 0))[first_choice[:-1]] & (np.diff(first_choice) == 1)
    moves, start = sampler_of(mdp.first_successor, mdp.probability), sampler_of(offsets([len(starts)]), starts)
    return Simulator(offsets(opens)[mdp.first_choice], first_choice, cost, dies, moves, mdp.successor, start)


@inlined
def _draw(run: Record, settings: Settings) -> int:
    run.draws += 1
    return draws(settings.seed, run.draws)[0]


@inlined
def _least(simulator: Simulator, values: Floats, state: int) -> float:
    least = np.inf
    for entry in range(simulator.first_entry[state], simulator.first_entry[state + 1]):
        least = min(least, values[entry])
    return least


@inlined
def _choose(simulator: Simulator, memory: Memory, settings: Settings, state: int, explore: float) -> int:
    """An ε-greedy entry. Ties break at random."""
    run, first, end = memory.runs[0], int(simulator.first_entry[state]), int(simulator.first_entry[state + 1])
    if end - first > 1 and _draw(run, settings) < explore * UNIT:
        return first + below(end - first, _draw(run, settings))
    best, ties = first, 1
    for entry in range(first + 1, end):
        if memory.values[entry] < memory.values[best]:
            best, ties = entry, 1
        elif memory.values[entry] == memory.values[best]:
            ties += 1
            if below(ties, _draw(run, settings)) == 0:
                best = entry
    return best


@inlined
def _breed(simulator: Simulator, memory: Memory, settings: Settings, entry: int) -> float:
    """Carry out the entry, add its offspring to the population, and return the update's target."""
    run, target = memory.runs[0], 0.0
    if not simulator.dies[entry]:
        for choice in range(simulator.first_choice[entry], simulator.first_choice[entry + 1]):
            child = simulator.successor[sample(simulator.moves, choice, _draw(run, settings))]
            target += simulator.cost[choice] + _least(simulator, memory.values, child)
            if run.alive < len(memory.population):
                memory.population[run.alive] = child
                run.alive += 1
    return target


@kernel
def learn_until(simulator: Simulator, memory: Memory, settings: Settings, budget: Budget, stop: Stop) -> None:
    """Take steps until the stop. An episode ends with its population or at its step limit."""
    run, population = memory.runs[0], memory.population
    while is_before(run, stop):
        if run.alive == 0:
            population[0], run.alive = sample(simulator.starts, 0, _draw(run, settings)), 1
        member = below(run.alive, _draw(run, settings))
        state = population[member]
        run.alive -= 1
        population[member] = population[run.alive]

        spent = used(budget, run.steps, run.episodes)
        explore = settings.explore + spent * (settings.last_explore - settings.explore)
        entry = _choose(simulator, memory, settings, state, explore)
        target = _breed(simulator, memory, settings, entry)
        memory.visits[entry] += 1
        alpha = settings.alpha + spent * (settings.last_alpha - settings.alpha)
        if np.isnan(alpha):
            alpha = memory.visits[entry] ** -RATE_EXPONENT
        if alpha > 0 and memory.values[entry] < np.inf:  # a supercritical process may overflow its values
            memory.values[entry] += alpha * (target - memory.values[entry])

        run.steps += 1
        run.clock += 1
        if run.alive == 0 or run.clock >= settings.episode_length:
            run.episodes += 1
            run.alive, run.clock = 0, 0
