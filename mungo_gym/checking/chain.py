"""The Markov chain that a strategy induces on a product."""

from dataclasses import dataclass

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Mdp, ints
from mungo_gym.core.drawing import Drawable
from mungo_gym.graphs.forward import reached_by
from mungo_gym.product.product import Product


@dataclass(frozen=True, eq=False, repr=False)
class Chain(Drawable):
    """States and choices repeat the product's for each memory state of the scheme."""

    product: Product
    mdp: Mdp
    weight: Floats
    """[choice]: its probability."""

    def __repr__(self) -> str:
        return f"<Chain: {len(self.reached()):,} reachable states>"

    def reached(self) -> Ints:
        """The states that the strategy reaches, in order."""
        return ints(np.flatnonzero(reached_by(self.mdp, self.weight > 0, len(self.product.starts))))
