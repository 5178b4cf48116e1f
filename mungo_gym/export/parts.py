"""Finds the model, the product and the chain in whatever a user exports."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.env.task import task_of
from mungo_gym.model.listing import Listing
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
