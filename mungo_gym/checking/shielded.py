"""A strategy's own probability of meeting a shield's formula.

The run counts until the objective ends it, its last state included. It is safe if it never meets a state in which the
formula is broken, so this is 1 less a probability of reaching. In a game a free Min plays against the formula.
"""

import numpy as np

from mungo_gym.core.arrays import Bools, Ints, Mdp, ints, offsets, row_of
from mungo_gym.core.errors import PrecisionWarning, warn
from mungo_gym.env.task import Task
from mungo_gym.product.objectives.base import Play
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.shortcuts import stopped
from mungo_gym.rewards.scheme import END
from mungo_gym.solving.arena import against_best_answer
from mungo_gym.solving.reachability import Request

_UNKNOWN = -1


def ended_states(task: Task) -> Bools:
    """[product state]: whether the objective is decided there, and the scheme has surely ended the episode for that."""
    product, payments = task.product, task.paying.payments
    ends = np.logical_and.reduceat(payments.memory == END, payments.first_outcome[:-1])
    by_event = np.logical_and.reduce(ends.reshape(-1, payments.events))
    ending_event = by_event[product.event[product.mdp.first_choice[:-1]]]
    ended: Bools = ending_event & (product.monitor.decided[product.automaton_state] | product.monitor.on_arrival)
    return ended


def safety_of_play(task: Task, play: Play, precision: float) -> float:
    """The probability under the task's outermost shield. The play's weights hold the shield's substitutions."""
    product, taken = task.product, play.weight > 0
    place, following = _memory_of_shield(task)
    mdp, copies = play.mdp.restricted(taken), len(place)

    # The state `memory * mdp.states + state` also has the memory that the shield's formula needs.
    model_state = np.resize(product.model_state, mdp.states)
    is_jump = np.resize(product.model_choice == JUMP, len(taken))[taken]
    memory = np.where(is_jump, np.arange(copies)[:, None], following[:, model_state[mdp.state_of_choice()]])
    paired = Mdp(
        offsets(np.tile(np.diff(mdp.first_choice), copies)),
        offsets(np.tile(np.diff(mdp.first_successor), copies)),
        ints((memory[:, row_of(mdp.first_successor)] * mdp.states + mdp.successor).ravel()),
        np.tile(mdp.probability, copies),
    )
    broken = task.shield.safety.violated[place[:, model_state].ravel()]
    paired = stopped(paired, np.flatnonzero(broken | np.resize(ended_states(task), paired.states)))
    priority, weight = ints(~broken[paired.state_of_choice()]), np.tile(play.weight[taken], copies)
    free = np.tile(play.min_answers, copies)
    solution = against_best_answer(paired, priority, weight, free, Request(precision), product.starts)[0]
    lower, upper = solution.at_start(product.starts)
    if upper - lower > precision:
        warn(
            f"the precision {precision:g} could not be reached: the strategy's safety lies between {lower:.12g} and "
            f"{upper:.12g}",
            PrecisionWarning,
        )
    return (lower + upper) / 2


def _memory_of_shield(task: Task) -> tuple[Ints, Ints]:
    """[memory, state of the product's model]: the state of the shield's model, and the memory after a step from there.

    There is one memory if the two models are the same. Otherwise the automaton's state holds the memory, but forgets it
    in the step that ends an episode, whose last state still counts.
    """
    model, watched = task.product.model, task.shield.safety.model
    if watched is model:
        return ints(np.arange(model.states))[None], np.zeros((1, model.states), np.int32)
    place = np.full((watched.memory.max() + 1, model.states), _UNKNOWN, np.int32)
    place[watched.memory, watched.base_state] = np.arange(watched.states)
    some_successor = watched.mdp.successor[watched.mdp.first_successor[watched.mdp.first_choice[:-1]]]
    # No run meets a pair that is unknown, so it does not matter what follows one.
    return place, ints(watched.memory[some_successor][place])
