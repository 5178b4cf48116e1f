"""Finds the model, the product and the chain in whatever a user exports, and writes them as dot, SVG or CSV."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.core.arrays import Floats
from mungo_gym.core.cells import Cell, as_csv
from mungo_gym.core.errors import OptionError
from mungo_gym.drawing.graphviz import MAX_STATES, Drawable, svg_of
from mungo_gym.env.task import task_of
from mungo_gym.model.listing import Listing, fresh
from mungo_gym.model.model import Model
from mungo_gym.product.product import Product


class Parts(NamedTuple):
    """A model, with its product and a chain on that product if there are any."""

    model: Model
    product: Product | None = None
    chain: Chain | None = None

    def listing(self, everywhere: bool = False) -> Listing:
        """The last part's listing. `everywhere` adds the states that a chain's strategy does not reach."""
        listing = (self.chain or self.product or self.model)._listing()
        return replace(listing, states=np.arange(listing.mdp.states)) if everywhere else listing


def parts_of(subject: Any) -> Parts:
    """The parts of a `Model`, a `Product`, a `Chain`, the result of `check` or `verify`, or an env."""
    subject = getattr(subject, "chain", subject)
    if isinstance(subject, Model):
        return Parts(subject)
    if isinstance(subject, Chain):
        return Parts(subject.product.model, subject.product, subject)
    product = subject if isinstance(subject, Product) else task_of(subject).product
    return Parts(product.model, product)


def action_rewards(model: Model, structure: int) -> Floats:
    """[choice]: its reward without that of its state."""
    total, base = model.rewards(structure), model.state_rewards(structure)[model.mdp.state_of_choice()]
    # A Markov chain averages its commands' rewards, which can leave a rounding error where no action pays.
    return np.where(np.isclose(total, base, rtol=1e-14, atol=0), 0.0, total - base)


def to_dot(subject: Any, max_states: int | None = None) -> str:
    """A model, automaton, simulation game, product, chain or env as dot text, cut off after `max_states` states."""
    if isinstance(subject, Drawable):
        return subject._dot(max_states)
    return parts_of(subject).listing().dot(max_states)


def to_svg(subject: Any, max_states: int | None = MAX_STATES) -> str:
    """A picture of whatever `to_dot` takes, cut off after `max_states` states."""
    return svg_of(to_dot(subject, max_states))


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
