"""Gives an env the memory that its shield needs, by making its stack again on a larger product.

The memory is a variable of the model. But the first shield on a formula's env keeps it in the automaton's state,
where it is forgotten when the run ends: that gives fewer observations, and saved tables and networks have those.
"""

import copy
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.core.arrays import Bools
from mungo_gym.core.errors import OptionError, muted
from mungo_gym.env.stack.layers import needs_no_run
from mungo_gym.env.task import Task, layers
from mungo_gym.model.arrays import MemoryModel
from mungo_gym.model.model import Model
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.wrapper import SchemeReward
from mungo_gym.wrappers.safety import Safety, none_of


def in_model(task: Task, model: Model, allowed: Bools) -> tuple[gym.Env[Any, Any], Bools]:
    """The stack on the shield's model, and [choice of its product]: whether its model's choice is allowed."""
    is_same = model is task.product.model
    base = task.base if is_same else task.base.remembering(model)
    choice = base.product.model_choice
    return task.env if is_same else _around(base, task), allowed[choice] | (choice == JUMP)


def in_automaton(task: Task, safety: Safety, watcher: Automaton) -> tuple[gym.Env[Any, Any], Bools]:
    """The same on the env's own model, with an automaton that also holds the watcher's state."""
    product, ending = task.product, _ending_states(task)
    automaton, rejecting = product.automaton, product.monitor.rejecting
    if not ending[rejecting] and rejecting in product.automaton_state:
        automaton = _completed(automaton)
    objective = replace(product.objective, automaton=_with_memory_of(automaton, watcher, ending))
    base = task.base.remembering(product.model, objective)
    base.unshielded_states = _without_memory(base.monitor, product.monitor, watcher.states)
    return _around(base, task), _allowed_on(base.product, safety, watcher.states)


def _without_memory(monitor: Monitor, original: Monitor, memory: int) -> tuple[int, ...]:
    """[state of the monitor with the memory]: the state of the original."""
    committed = (original.committed.get((to // memory, priority), to // memory) for to, priority in monitor.committed)
    return *(state // memory for state in range(monitor.rejecting)), original.rejecting, *committed


def _ending_states(task: Task) -> Bools:
    """[monitor state]: whether the scheme surely ends a run that gets there, so that nothing need be remembered."""
    monitor, payments = task.product.monitor, task.paying.payments
    ends = np.logical_and.reduceat(payments.memory == END, payments.first_outcome[:-1])
    by_event: Any = ends.reshape(-1, payments.events).all(axis=0)
    going_on = {(event.trap, event.sink) for event, ended in zip(monitor.events, by_event) if not (ended or event.jump)}
    return np.array([each not in going_on for each in zip(monitor.trap.tolist(), monitor.sink.tolist())])


def _completed(automaton: Automaton) -> Automaton:
    """The same automaton with a rejecting sink of its own, to which the letters without an edge lead."""
    sink = automaton.states
    rows = []
    for edges in automaton.edges:
        can_jump = any(edge.label is None for edge in edges)
        rows.append(edges if can_jump else (*edges, Edge(none_of(edges), sink, 0)))
    names = (*automaton.state_names, "rejected") if automaton.state_names else ()
    return replace(automaton, edges=(*rows, (Edge(labels.ALWAYS, sink, 0),)), state_names=names)


def _with_memory_of(automaton: Automaton, watcher: Automaton, merged: Bools) -> Automaton:
    """The same automaton, whose state `q * watcher.states + w` also holds the watcher's; w is 0 where `merged`."""
    propositions = tuple(dict.fromkeys((*automaton.propositions, *watcher.propositions)))
    place = [propositions.index(name) for name in watcher.propositions]

    def edges(state: int, watched: int) -> list[Edge]:
        found = []
        for label, target, priority in automaton.edges[state]:
            first = target * watcher.states
            if label is None or merged[target]:
                found.append(Edge(label, first + watched * (not merged[target]), priority))
                continue
            for step in watcher.edges[watched]:
                seen = tuple(place[code] if code >= 0 else code for code in step.label or ())
                both = labels.joined(labels.AND, [label, seen])
                found.append(Edge(both, first + step.target, priority))
        return found

    pairs = [(state, watched) for state in range(automaton.states) for watched in range(watcher.states)]
    names = tuple(automaton.state_names[state] for state, _ in pairs if automaton.state_names)
    rows = tuple(tuple(edges(*pair)) for pair in pairs)
    return Automaton(propositions, rows, automaton.start * watcher.states, automaton.name, names)


def _allowed_on(product: Product, safety: Safety, memory: int) -> Bools:
    """[choice], for a product whose automaton's state is the watcher's modulo `memory`."""
    watched = safety.model
    assert isinstance(watched, MemoryModel)
    keys = watched.base_state.astype(np.int64) * memory + watched.memory
    wanted = product.model_state.astype(np.int64) * memory + product.automaton_state % memory
    order = np.argsort(keys)
    state = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    # A pair is unknown only after the episode has ended.
    known = (keys[state] == wanted) & ~product.min_moves
    source = product.mdp.state_of_choice()
    guarded = known[source] & (product.model_choice != JUMP)
    shift = watched.mdp.first_choice[state] - product.model.mdp.first_choice[product.model_state]
    allowed: Bools = ~guarded | safety.allowed[np.where(guarded, product.model_choice + shift[source], 0)]
    return allowed


def _around(base: gym.Env[Any, Any], task: Task) -> gym.Env[Any, Any]:
    """Copies of the task's wrappers, around a new base."""
    stack, env = list(layers(task.env)), base
    for layer in reversed(stack[: stack.index(task.base)]):
        twin: Any = copy.copy(layer)
        if isinstance(layer, SchemeReward):
            own: dict[str, Any] = {"shaping": layer.potential is not None, "episode_length": layer.episode_length}
            with muted():
                SchemeReward.__init__(twin, env, layer.scheme, **(layer.options | own))
        elif getattr(layer, "guards", False):
            twin._guard(env, None)  # the new shield allows no more than this one did
        elif layer is task.opponent and isinstance(layer.opponent, str):
            type(layer).__init__(twin, env, layer.opponent)
        elif needs_no_run(layer):
            twin.env = env
        else:
            raise OptionError(
                f"the shield's memory changes the observations, so {type(layer).__name__} must go outside it"
            )
        env = twin
    return env
