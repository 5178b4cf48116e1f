"""The smallest game that has a product's values: once the automaton has decided, the run may as well stand still.

Reachability, safety and the like need one undecided automaton state. The arena is then the model itself with some
states stopped, and the product need never be built.
"""

import numpy as np

from mungo_gym.core.arrays import Array, Ints, Mdp, gather_rows, ints, narrowed, row_of
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.countdown import count_pairs, countdown_of
from mungo_gym.product.product import Product
from mungo_gym.solving.arena import Arena


def arena_of(product: Product) -> Arena:
    """The arena, whose states are the model's if `is_on_model`, and else the product's. The initial ones come first."""
    monitor = product.monitor
    if not is_on_model(product):
        decided = monitor.decided[product.automaton_state]
        priority = narrowed(product.priority).copy()
        first, choices = gather_rows(product.mdp.first_choice, states := np.flatnonzero(decided))
        priority[choices] = monitor.sink[product.automaton_state[states]][row_of(first)]
        return Arena(stopped(product.mdp, states), priority, product.min_moves)
    mdp, (target, event) = product.model.mdp, _first_moves(product)
    stays = target == product.automaton.start
    by_letter = ints(np.where(stays, [monitor.events[each].priority for each in event], monitor.sink[target]))
    going_on = stays[product.letter]
    if not stays.all():
        going_on &= reachable(mdp, np.arange(len(product.starts)), going_on)[0]
    priority = np.repeat(narrowed(by_letter)[product.letter], np.diff(mdp.first_choice))
    return Arena(stopped(mdp, np.flatnonzero(~going_on)), priority, product.min_turn)


def is_on_model(product: Product) -> bool:
    """Whether the automaton has no choice, and can leave its start only for decided states that it never leaves."""
    if product.monitor.reads_ahead or not product.is_whole:
        return False
    moves, start = product.moves, product.automaton.start
    by_state = (-1, moves.letters)
    single = (np.diff(moves.first_move) == 1) & (moves.first_jump == moves.first_move[1:])
    target = moves.target[moves.first_move[:-1]].reshape(by_state)
    others = np.setdiff1d(target[start], [start])
    forced = single.reshape(by_state)[[start, *others]].all()
    return bool(forced and product.monitor.decided[others].all() and (others == target[others].T).all())


def count_states(product: Product) -> int:
    """The number of the product's states, without building it where the arena does not."""
    if not is_on_model(product):
        countdown = countdown_of(product)
        return count_pairs(product, countdown) if countdown else product.states
    mdp, start = product.model.mdp, product.automaton.start
    target = _first_moves(product)[0]
    live = reachable(mdp, np.arange(len(product.starts)), (target == start)[product.letter])[0]
    count = np.count_nonzero(live)
    for other in set(target.tolist()) - {start}:
        leaving = np.flatnonzero(live & (target == other)[product.letter])
        count += np.count_nonzero(reachable(mdp, mdp.successor[_transitions(mdp, leaving)[1]])[0])
    return int(count)


def lift_values(product: Product, values: Array, failure: bool = False) -> Array:
    """[product state] from [state of the arena], for probabilities of acceptance or else of `failure`."""
    if not is_on_model(product):
        return values
    live = product.automaton_state == product.automaton.start
    accepted = product.monitor.sink[product.automaton_state] > 0
    return np.where(live, values[product.model_state], accepted != failure)


def lift_choices(product: Product, choice: Ints) -> Ints:
    """The same for a strategy."""
    if not is_on_model(product):
        return choice
    return ints(product.mdp.first_choice[:-1] + (choice - product.model.mdp.first_choice[:-1])[product.model_state])


def _first_moves(product: Product) -> tuple[Ints, Ints]:
    """[letter]: the target and the event of the start's one move."""
    moves = product.moves
    move = moves.first_move[:-1].reshape(-1, moves.letters)[product.automaton.start]
    return moves.target[move], moves.event[move]


def _transitions(mdp: Mdp, states: Array) -> tuple[Ints, Ints]:
    return gather_rows(mdp.first_successor[mdp.first_choice], states)


def stopped(mdp: Mdp, states: Array) -> Mdp:
    """The MDP in which every choice of these states stays put."""
    first, transitions = _transitions(mdp, states)
    loops = np.repeat(states, np.diff(first))
    if (mdp.successor[transitions] == loops).all():
        return mdp
    successor = mdp.successor.copy()
    successor[transitions] = loops
    return mdp._replace(successor=successor)
