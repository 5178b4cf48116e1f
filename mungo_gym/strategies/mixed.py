"""The strategy that a `multi` query returns, and how it plays in an env that was made from the same model."""

from functools import cached_property

from mungo_gym.core.arrays import Floats, Ints
from mungo_gym.model.model import Model
from mungo_gym.solving.multi.mixtures import Mixture, Plan


class MixedStrategy:
    """A strategy on a model. It may be random, and may remember the past. `verify` and `evaluate` take it."""

    def __init__(self, model: Model, mixture: Mixture, model_choice: Ints) -> None:
        self.model, self._mixture, self._model_choice = model, mixture, model_choice

    def __repr__(self) -> str:
        return f"<MixedStrategy on {self.model!r}>"

    @cached_property
    def _on_product(self) -> Plan:
        return self._mixture.plan()

    @cached_property
    def plan(self) -> Plan:
        """The strategy with its memory. Its `origin` gives the model's choices."""
        return self._on_product._replace(origin=self._model_choice[self._on_product.origin])

    @cached_property
    def probabilities(self) -> Floats | None:
        """[choice of `model.mdp`]: its probability in its state. None if the strategy has memory."""
        return self._mixture.without_memory(self._on_product, self.model.mdp, self._model_choice)
