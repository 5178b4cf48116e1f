"""Strongly connected components, maximal end components, and those that satisfy a parity condition.

Strongly connected components come from Tarjan's depth-first search, with an explicit stack. A state's low-link
is the earliest discovery time that its subtree reaches among the states still open. Where that is the state's own
time, the state is the root of a component.

An end component is a set of states and choices that is strongly connected and holds every successor of its choices.
The maximal ones are the fixed point of two steps: find the strongly connected components, and
disable each choice that may leave its own.

An end component is accepting if its greatest priority is odd. A strategy can stay in it and see that priority
infinitely often with probability 1.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Ints, Mdp, ints, record_type
from mungo_gym.core.kernels.jit import kernel
from mungo_gym.graphs.attractors import Graph, attract, steepest

_UNSEEN, _DONE = 0, np.iinfo(np.int32).max
_FRAME = record_type(state=np.int32, choice=np.int32, transition=np.int32, low=np.int32)
"""A state on the search path, the choice and transition at which its search resumes, and its low-link so far."""


class _Tarjan(NamedTuple):
    component: Ints
    """[state]: one of the states of its component, the same for all of them."""
    order: Ints
    """The states found, component by component, each component after those that it can reach."""
    found_at: Ints
    open: Ints
    path: Array
    """[depth]: the depth-first search's stack, of `_FRAME`s."""


def _tarjan(states: int) -> _Tarjan:
    component, order, index, opened = (np.zeros(states, np.int32) for _ in range(4))
    return _Tarjan(component, order, index, opened, np.empty(states, _FRAME))


@kernel
def _find_components(mdp: Mdp, enabled: Bools, roots: Ints, work: _Tarjan) -> int:
    """Tarjan's algorithm from the roots. Returns how many states it put in `order`."""
    index, path = work.found_at, work.path
    for root in range(len(roots)):
        index[roots[root]] = _UNSEEN
    clock = opened = found = 0
    for root in range(len(roots)):
        depth, entered = -1, roots[root] if index[roots[root]] == _UNSEEN else -1
        while entered >= 0 or depth >= 0:
            if entered >= 0:
                depth, clock = depth + 1, clock + 1
                state, choice, low = entered, mdp.first_choice[entered], clock
                transition = mdp.first_successor[choice]
                index[state], work.open[opened] = clock, state
                opened += 1
            else:
                state, choice = path[depth].state, path[depth].choice
                transition, low = path[depth].transition, path[depth].low
            entered = -1
            while entered < 0 and choice < mdp.first_choice[state + 1]:
                if enabled[choice] and transition < mdp.first_successor[choice + 1]:
                    target = mdp.successor[transition]
                    transition += 1
                    if index[target] == _UNSEEN:
                        entered = target
                    elif index[target] < low:
                        low = index[target]
                else:
                    choice += 1
                    transition = mdp.first_successor[choice]
            if entered >= 0:
                path[depth].state, path[depth].choice = state, choice
                path[depth].transition, path[depth].low = transition, low
                continue
            depth -= 1
            if low == index[state]:
                while index[state] != _DONE:
                    opened -= 1
                    member = work.open[opened]
                    index[member], work.component[member], work.order[found] = _DONE, state, member
                    found += 1
            elif low < path[depth].low:
                path[depth].low = low
    return found


def strong_components(mdp: Mdp, enabled: Bools, roots: Ints) -> tuple[Ints, Ints]:
    """The states that the roots reach, grouped by component with successors first, and the groups' offsets."""
    work = _tarjan(mdp.states)
    order = work.order[: _find_components(mdp, enabled, roots, work)]
    return order, ints(np.flatnonzero(np.diff(work.component[order], prepend=-1, append=-1)))


@kernel
def _cut(graph: Graph, enabled: Bools, states: Ints, work: _Tarjan, moving: Ints, split: Bools) -> None:
    """Disable the choices that leave their component, and mark the components that may have split.

    A state that can only stay put is no way through, so the choices into it go as well. That
    takes a long chain apart in one round instead of one state a round.
    """
    mdp, component, stuck = graph.mdp, work.component, work.open
    count = 0
    for index in range(len(states)):
        split[states[index]] = False
    for index in range(len(states)):
        state, cut = states[index], False
        moving[state] = 0
        for choice in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
            if enabled[choice]:
                moves = False
                for transition in range(mdp.first_successor[choice], mdp.first_successor[choice + 1]):
                    moves |= mdp.successor[transition] != state
                    if component[mdp.successor[transition]] != component[state]:
                        enabled[choice], cut = False, True
                moving[state] += moves and enabled[choice]
        alone = component[state] == state and (index == 0 or component[states[index - 1]] != state)
        if cut and not alone:
            split[component[state]] = True
            if moving[state] == 0:
                stuck[count] = state
                count += 1
    while count > 0:
        count -= 1
        target = stuck[count]
        for index in range(graph.first_predecessor[target], graph.first_predecessor[target + 1]):
            choice = graph.predecessor[index]
            state = graph.source[choice]
            if enabled[choice] and state != target:
                enabled[choice] = False
                moving[state] -= 1
                if moving[state] == 0:
                    stuck[count] = state
                    count += 1


def end_components(graph: Graph, allowed: Bools, roots: Bools | None = None) -> tuple[Ints, Bools]:
    """The maximal end components of the allowed choices; with `roots`, only those that these states reach.

    Returns [state]: a state that stands for its component (itself, if it is in none), and
    [choice]: whether it stays inside a component.
    """
    count = graph.mdp.states
    work = _tarjan(count)
    work.component[:] = np.arange(count, dtype=np.int32)
    moving, split = np.zeros(count, np.int32), np.zeros(count, np.bool_)
    states = ints(np.flatnonzero(graph.offering(allowed) if roots is None else roots))
    states = work.order[: _find_components(graph.mdp, allowed, states, work)]
    enabled = allowed.copy() if roots is None else allowed & graph.offered_by(work.found_at == _DONE)
    while len(states):
        _cut(graph, enabled, states, work, moving, split)
        states = states[split[work.component[states]]]
        states = work.order[: _find_components(graph.mdp, enabled, states, work)]
    return work.component, enabled


def accepting_components(graph: Graph, priority: Ints, enabled: Bools) -> tuple[Bools, Ints]:
    """States that win surely, and [state]: a choice that does so there.

    Every end component whose top priority is odd has some of them.
    """
    odd = enabled & (priority & 1 == 1)
    winning, rare = np.zeros(graph.mdp.states, np.bool_), odd
    if 2 * np.count_nonzero(odd) > np.count_nonzero(enabled):
        # Where odd choices alone can go on for ever needs no components. Any other component holds an even choice.
        safe = odd & ~attract(graph, odd, states=~graph.offering(odd), opposed=~winning).hit
        winning = graph.offering(safe)
        enabled = enabled & ~graph.offered_by(winning)
        strategy, rare = graph.some_choice(enabled | safe), enabled & ~odd
    else:
        strategy = graph.some_choice(enabled)
    # From the top down, so that a component found later lies inside an earlier one or apart from it.
    while (odd := odd & enabled).any() and (rare := rare & enabled).any():
        top = (priority * odd).max()
        _, staying = end_components(graph, enabled & (priority <= top), graph.offering(rare))
        if (goal := staying & (priority == top)).any():
            attractor = attract(graph, staying, choices=goal)
            np.copyto(strategy, steepest(graph, attractor, goal), where=attractor.inside)
            winning |= attractor.inside
        enabled = staying & ~graph.offered_by(winning)
    return winning, strategy
