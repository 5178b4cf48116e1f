"""When a run is certain to be accepted or rejected, whatever is chosen from now on."""

import enum
from collections.abc import Callable
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mungo_gym.automata.automaton import nonempty
from mungo_gym.core.arrays import Array, Bools, Ints, Mdp
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.product import Product


class Verdict(enum.IntEnum):
    """What is known of the automaton's run."""

    OPEN = 0
    ACCEPTED = 1
    REJECTED = 2


_BY_PRODUCT: "WeakKeyDictionary[Product, Array]" = WeakKeyDictionary()


def verdicts_of(layer: Any) -> Callable[[dict[str, Any]], int]:
    """From the `info` that the automaton's layer has just returned to the verdict on its present state."""
    monitor: Monitor = layer.monitor
    if getattr(layer, "is_customised", False):
        return lambda info: _of_event(monitor, info)
    if monitor.reads_ahead and not hasattr(type(layer), "labels_by_state"):
        return lambda _: _of_state(monitor, layer.automaton_state)
    if hasattr(type(layer), "is_over"):
        return lambda info: _of_letter(monitor, layer.automaton_state, info["labels"], layer.is_over)
    if hasattr(layer, "product"):
        if layer.product not in _BY_PRODUCT:
            _BY_PRODUCT[layer.product] = _of_states(layer.product)
        by_state = _BY_PRODUCT[layer.product]
        return lambda _: by_state.item(layer.state)
    return lambda info: _of_letter(monitor, layer.state[1], info["labels"], _stays_put(layer))


def _of_event(monitor: Monitor, info: dict[str, Any]) -> Verdict:
    """A subclass may step in any way, so only a sink or a trap that it reports is certain."""
    if "event" not in info:
        return Verdict.OPEN
    event = monitor.events[info["event"]]
    return Verdict.REJECTED if event.trap else Verdict.ACCEPTED if event.sink else Verdict.OPEN


def _of_state(monitor: Monitor, state: int) -> Verdict:
    """The verdict in an automaton state that has read the present labels already."""
    return Verdict.REJECTED if monitor.trap[state] else Verdict.ACCEPTED if monitor.sink[state] else Verdict.OPEN


def _stays_put(layer: Any) -> bool:
    """Whether no action of an on-the-fly env can change the model's state."""
    model_state = layer.state[0]
    return all(target[0] == model_state for move in layer._node.moves.values() for target in move.targets)


@lru_cache(maxsize=4096)
def _of_letter(monitor: Monitor, state: int, labels: tuple[str, ...], for_ever: bool) -> Verdict:
    """The verdict in an automaton state that reads these labels next, and with `for_ever` in every later step too."""
    letter = tuple(name in labels for name in monitor.automaton.propositions)

    def moves(source: int) -> list[tuple[int, int]]:
        edges, jumps = monitor.row(source, letter)
        return [(target, monitor.events[event].priority) for target, event in (*edges, *jumps)]

    if for_ever:
        graph = [moves(source) for source in range(monitor.states)]
        complement = [[(target, priority + 1) for target, priority in row] for row in graph]
        may_accept, may_reject = nonempty(graph)[state], nonempty(complement)[state]
    else:
        targets = [target for target, _ in moves(state)]
        may_accept, may_reject = not monitor.trap[targets].all(), not monitor.sink[targets].all()
    return Verdict.REJECTED if not may_accept else Verdict.OPEN if may_reject else Verdict.ACCEPTED


def _of_states(product: Product) -> Array:
    """[product state]: its verdict.

    A state is rejected if no accepting end component can be reached from it. It is accepted if its next step enters
    an accepting sink, or if the model is absorbed there and no rejecting end component can be reached. Acceptance
    is not foreseen any further, so that a run's steps count up to the goal itself.
    """
    mdp, model = product.mdp, product.model.mdp
    enters_sink = np.array([event.sink > 0 for event in product.monitor.events])[product.event]
    first_transition = model.first_successor[model.first_choice]
    loops = model.successor == np.repeat(np.arange(model.states), np.diff(first_transition))
    absorbed = np.logical_and.reduceat(loops, first_transition[:-1])[product.model_state]
    verdicts = np.full(mdp.states, Verdict.OPEN, np.int8)
    verdicts[np.logical_and.reduceat(enters_sink, mdp.first_choice[:-1])] = Verdict.ACCEPTED
    verdicts[absorbed & ~_may_accept(mdp, product.priority + 1)] = Verdict.ACCEPTED
    verdicts[~_may_accept(mdp, product.priority)] = Verdict.REJECTED
    return verdicts


def _may_accept(mdp: Mdp, priority: Ints) -> Bools:
    """[state]: whether an end component whose top priority is odd can be reached."""
    graph, everything = graph_of(mdp), np.ones(mdp.choices, np.bool_)
    return attract(graph, everything, states=accepting_components(graph, priority, everything)[0]).inside
