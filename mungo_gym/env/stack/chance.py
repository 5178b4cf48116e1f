"""Random generators that often give their least and greatest values, so that a rare chance shows in a short run."""

import contextlib
import functools
import pickle
import random
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_WORDS = 624
"""The length of the Mersenne Twister's state, which it gives out word by word before it mixes it."""
_GIVES_ALL_ONES = 0x12DD9BB3
"""The word that its tempering turns into 2³² − 1. The word 0 stays 0."""
_TORCH_DRAWS = frozenset(
    {"rand", "randn", "randint", "randperm", "bernoulli", "multinomial", "normal", "poisson"}
    | {"bernoulli_", "exponential_", "normal_", "random_", "uniform_"}
)
_ROUNDS = 3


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
        self._torch_seeds = random.Random(0)

    def replacement(self, thing: Any) -> Any:
        """Our generator of the same kind, or None if the thing is no generator."""
        for ours in (self.generator, self._legacy, self._python):
            if isinstance(thing, type(ours)):
                return ours
        return None

    def global_functions(self) -> Iterator[tuple[Any, Any]]:
        """Each function that uses Python's or NumPy's global generator, with the same method of ours."""
        for module, ours in ((random, self._python), (np.random, self._legacy)):
            for name in module.__all__:
                method = "random_sample" if module is np.random and name in ("ranf", "sample") else name
                if hasattr(ours, method):
                    yield getattr(module, name), getattr(ours, method)

    def for_torch(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which this thread's draws from PyTorch leave its global generator alone. None is extreme."""
        if (torch := sys.modules.get("torch")) is None:
            return contextlib.nullcontext()
        generator = torch.Generator().manual_seed(self._torch_seeds.getrandbits(32))
        mode: contextlib.AbstractContextManager[Any] = _torch_mode(torch)(generator)
        return mode

    def refill(self) -> None:
        """Put extreme words into the generators."""
        kind = np.repeat(self._source.integers(4, size=_WORDS // 2), 2)  # a double takes two words
        words = self._source.integers(2**32, size=_WORDS, dtype=np.uint32)
        words[kind == 0], words[kind == 1] = 0, _GIVES_ALL_ONES
        state: Any = {"bit_generator": "MT19937", "state": {"key": words, "pos": 0}}
        self._bits.state = state
        self._python.setstate((3, (*words.tolist(), 0), None))


@functools.cache
def _torch_mode(torch: Any) -> Any:
    class OwnGenerator(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
        def __init__(self, generator: Any) -> None:
            super().__init__()
            self.generator = generator

        def __torch_function__(self, function: Any, _: Any, arguments: Any = (), options: Any = None) -> Any:
            name, options = getattr(function, "__name__", ""), options or {}
            # Only recent versions of `rand_like` and its kin take a generator.
            draws = name in _TORCH_DRAWS or (name.startswith("rand") and "generator" in (function.__doc__ or ""))
            if draws and options.get("generator") is None:
                devices = [options.get("device"), *(each.device for each in arguments if torch.is_tensor(each))]
                if all(str(device or "cpu") == "cpu" for device in devices):
                    options = options | {"generator": self.generator}
            return function(*arguments, **options)

    return OwnGenerator


def uses_global_generators(run: Callable[[], None]) -> bool:
    """Call `run`, and tell whether it draws from a global generator.

    Other threads may draw too. So the generators must move in several calls, and rest in equally long pauses.
    """
    for _ in range(_ROUNDS):
        before, start = _global_states(), time.perf_counter()
        run()
        if (after := _global_states()) == before:
            return False
        time.sleep(min(time.perf_counter() - start, 1))
        if _global_states() != after:
            return False
    return True


def _global_states() -> tuple[Any, ...]:
    torch = sys.modules.get("torch")
    of_numpy = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    return random.getstate(), of_numpy, torch and torch.get_rng_state().tolist()
