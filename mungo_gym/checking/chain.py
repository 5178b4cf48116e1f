"""The Markov chain that a strategy induces on a product."""

from dataclasses import dataclass, replace

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Mdp, ints
from mungo_gym.graphs.forward import reached_by
from mungo_gym.model.listing import Listable, Listing
from mungo_gym.product.product import Product


@dataclass(frozen=True, eq=False, repr=False)
class Chain(Listable):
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

    def _listing(self) -> Listing:
        product = self.product._listing()
        memory, product_state = np.divmod(np.arange(self.mdp.states), self.product.states)
        listing = replace(
            product.over(self.mdp, product_state),
            states=self.reached(),
            action_name=lambda choice: product.action_name(choice % product.mdp.choices),
            priority=np.resize(self.product.priority, self.mdp.choices),
            weight=self.weight,
        )
        return listing.with_variable("memory", memory) if memory.any() else listing
