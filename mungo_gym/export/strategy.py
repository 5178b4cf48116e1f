"""Strategies as CSV."""

from typing import Any

from mungo_gym.core.cells import Cell, as_csv
from mungo_gym.core.errors import OptionError
from mungo_gym.export.parts import parts_of
from mungo_gym.model.listing import fresh


def to_csv(result: Any, everywhere: bool = False) -> str:
    """The strategy in the result of `check` or `verify`: a row for each state and each action taken there.

    The columns are the variables, then `player`, `action`, `next_q` and `probability`. Only the states
    that the strategy reaches are listed, unless `everywhere`. `next_q` is empty where a reward machine's next
    state depends on the model's chance.
    """
    parts = parts_of(result)
    listing = parts.listing(everywhere)
    if not parts.chain or not parts.product:
        raise OptionError("to_csv takes the result of check or verify")
    names, product = [variable.name for variable in listing.variables], parts.product
    added = [fresh(name, names) for name in ("player", "action", "next_q", "probability")]
    rows: list[list[Any]] = [[Cell(name) for name in (*names, *added)]]
    for state, values in zip(listing.states.tolist(), listing.texts(listing.states)):
        for choice in listing.choices(state):
            action = product.actions.names[product.action[choice.number % product.mdp.choices]]
            targets = {product.automaton_state[each[0] % product.states] for each in choice.successors}
            following = targets.pop() if len(targets) == 1 else None
            player = "Min" if listing.min_moves[state] else "Max"
            rows.append([*map(Cell, values), player, Cell(action), following, choice.weight])
    return as_csv(rows)
