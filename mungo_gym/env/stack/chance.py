"""Random generators that often give their least and greatest values, so that a rare chance shows in a short run."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_WORDS = 624
"""The length of the Mersenne Twister's state, which it gives out word by word before it mixes it."""
_GIVES_ALL_ONES = 0x12DD9BB3
"""The word that its tempering turns into 2³² − 1. The word 0 stays 0."""


class ExtremeGenerators:
    """One generator of each kind. After `refill`, half of the next few hundred draws are extreme.

    So a test such as `random() < 1e-9` passes at once.
    """

    def __init__(self) -> None:
        self._source = np.random.default_rng(0)
        self._bits = np.random.MT19937(0)
        self.generator = np.random.Generator(self._bits)
        self._legacy = np.random.RandomState(self._bits)
        self._python = random.Random(0)

    def replacement(self, thing: Any) -> Any:
        """Our generator of the same kind, or None if the thing is no generator."""
        for ours in (self.generator, self._legacy, self._python):
            if isinstance(thing, type(ours)):
                return ours
        return None

    def refill(self) -> None:
        """Put extreme words into our generators and the global ones. Call it only within `global_generators_kept`."""
        kind = np.repeat(self._source.integers(4, size=_WORDS // 2), 2)  # a double takes two words
        words = self._source.integers(2**32, size=_WORDS, dtype=np.uint32)
        words[kind == 0], words[kind == 1] = 0, _GIVES_ALL_ONES
        state: Any = {"bit_generator": "MT19937", "state": {"key": words, "pos": 0}}
        self._bits.state = state
        with contextlib.suppress(ValueError):  # the user has given NumPy a global generator of another kind
            np.random.set_state(("MT19937", words, 0, 0, 0.0))  # noqa: NPY002
        for generator in (self._python, random):
            generator.setstate((3, (*words.tolist(), 0), None))


@contextlib.contextmanager
def global_generators_kept() -> Iterator[None]:
    """Afterwards the global generators of Python, NumPy and PyTorch are as they were."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    torch = sys.modules.get("torch")
    of_torch = torch.get_rng_state() if torch else None
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
        if torch:
            torch.set_rng_state(of_torch)
