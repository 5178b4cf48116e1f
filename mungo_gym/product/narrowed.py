"""A product as an agent meets it under a shield and against an opponent."""

from functools import cached_property

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, ints
from mungo_gym.product.pairing import Pairs
from mungo_gym.product.product import Product


class Narrowed(Product):
    """The states and the action numbers of a product, with fewer choices. Every tool that reads a product reads this.

    Args:
        whole: the product.
        allowed: [choice]: whether Max may take it. By default all are.
        min_play: [choice]: its probability in Min's states. Each of those is then left one choice, the mixture, and is
            a state of chance. That choice bears the action and the model choice of the first in the mixture.
    """

    is_whole = False

    def __init__(self, whole: Product, allowed: Bools | None, min_play: Floats | None) -> None:
        self.model, self.objective, self.monitor = whole.model, whole.objective, whole.monitor
        self.min_turn, self.letter, self.moves, self.solutions = whole.min_turn, whole.letter, whole.moves, {}
        self.whole, source = whole, whole.mdp.state_of_choice()
        self._is_fixed = whole.min_moves & (min_play is not None)
        self._weight = np.ones(whole.mdp.choices) if allowed is None else allowed.astype(np.float64)
        if min_play is not None:
            self._weight = np.where(self._is_fixed[source], min_play, self._weight)
        kept = np.flatnonzero(self._weight)
        joins_the_last = self._is_fixed[source[kept]] & (np.diff(source[kept], prepend=-1) == 0)
        self.origin = ints(kept[~joins_the_last])
        """[choice]: the whole product's."""
        self._widths = whole.actions.edges, whole.actions.jumps

    @cached_property
    def _pairs(self) -> Pairs:
        pairs = self.whole._pairs
        mdp = pairs.mdp.mixed(self._weight, separate=~self._is_fixed)
        return pairs._replace(mdp=mdp, model_choice=pairs.model_choice[self.origin], move=pairs.move[self.origin])

    @cached_property
    def min_moves(self) -> Bools:
        """[state]: whether Min is still free to choose there."""
        return self.whole.min_moves & ~self._is_fixed

    @cached_property
    def is_mixture(self) -> Bools:
        """[choice]: whether it stands for several of the model's choices."""
        mixes: Bools = np.add.reduceat(self._weight > 0, self.origin, dtype=np.int32) > 1
        return mixes

    def model_rewards(self, structure: str | int | None) -> Floats:
        """[choice]: the model's own reward, or for a mixture its mean."""
        return np.add.reduceat(self._weight * self.whole.model_rewards(structure), self.origin)
