"""Warns, when training starts, if the default scheme is unfaithful on a small product."""

import copy

from mungo_gym.checking.audit import Audit, audit_product
from mungo_gym.core.errors import MungoError, PrecisionWarning, muted, warn
from mungo_gym.product.product import Product
from mungo_gym.rewards.wrapper import SchemeReward

MOST_TRANSITIONS = 5_000
"""A product with more, counted once for each memory state of the scheme, is not audited."""
TOLERATED_SHORTFALL = 0.01
_PRECISION = 1e-3


class DefaultAudit:
    """The audit of a scheme that the user did not name. It runs once, for an env and all its copies."""

    def __init__(self, product: Product, paying: SchemeReward) -> None:
        self._product, self._scheme = product, paying.scheme
        self._memory_states, self._end_at_sink = paying.payments.memory_states, paying.options["end_at_sink"]
        self._done = False

    def __deepcopy__(self, memo: dict[int, object]) -> "DefaultAudit":
        return self

    def __call__(self) -> None:
        """Warn if the audit shows beyond doubt that the scheme falls short."""
        if self._done:
            return
        self._done = True
        if len(self._product.mdp.successor) * self._memory_states > MOST_TRANSITIONS:
            return
        try:
            found = self._audit(use_decimals=False)
            if found.doubt is not None and _shortfall(found) > TOLERATED_SHORTFALL:
                found = self._audit(use_decimals=True)
        except MungoError:
            return  # nobody asked for this audit, so a problem that it cannot solve must not stop the training
        if found.doubt is None and _shortfall(found) > TOLERATED_SHORTFALL:
            warn(
                f"the default scheme '{self._scheme.name}' is not faithful here: the strategy that earns most has "
                f"probability {found.probability:.3g}, and the optimum is {found.optimum:.3g}. "
                'reward="auto" (--reward-type auto) chooses a faithful one; '
                f'reward="{self._scheme.name}" keeps this one without the warning'
            )

    def _audit(self, use_decimals: bool) -> Audit:
        product = copy.copy(self._product)
        product.solutions = {}  # the learner's own product is left without the checker's answer
        with muted(PrecisionWarning):
            return audit_product(
                product,
                self._scheme,
                TOLERATED_SHORTFALL,
                _PRECISION,
                end_at_sink=self._end_at_sink,
                use_decimals=use_decimals,
            )


def _shortfall(found: Audit) -> float:
    """The least distance from the optimum that the bounds allow."""
    return max(found.lower - found.optimum, found.optimum - found.upper)
