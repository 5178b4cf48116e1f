"""Runs a user's PyTorch code, and leaves its modes and PyTorch's global generator as they were.

PyTorch is never imported here: whoever has a module has imported it.
"""

import contextlib
import inspect
import sys
from collections.abc import Iterator
from typing import Any

_DRAWING = frozenset(
    {"rand", "randn", "randint", "randperm", "normal", "multinomial", "bernoulli", "binomial", "poisson"}
    | {"normal_", "uniform_", "bernoulli_", "exponential_", "cauchy_", "geometric_", "log_normal_", "random_"}
    | {"_standard_gamma", "_sample_dirichlet"}
)
"""The functions that take a `generator`. Those of `torch.distributions` are made of them."""
_DRAWING_ALIKE = {"rand_like": "uniform_", "randn_like": "normal_"}
"""Functions that take none in older versions, and the method that fills a tensor in the same way."""


def is_module(thing: Any) -> bool:
    """Whether it is a `torch.nn.Module`."""
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


@contextlib.contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """For a while a module is in evaluation mode, with no dropout, and keeps no gradients. Anything else is let be."""
    if not is_module(module):
        yield
        return
    # A frozen TorchScript module has no mode, and an exported one cannot change it.
    modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
    try:
        if any(training for _, training in modes):
            with contextlib.suppress(NotImplementedError):
                module.eval()
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part, training in modes:
            if part.training != training:
                part.training = training


def own_generator(seed: int) -> contextlib.AbstractContextManager[Any]:
    """A context in which PyTorch draws from a generator with this seed. Entered again, the numbers go on.

    It is a `TorchFunctionMode`, which holds in the calling thread alone.
    """
    torch = sys.modules["torch"]
    generators: dict[Any, Any] = {}

    class OwnGenerator(torch.overrides.TorchFunctionMode):  # type: ignore[name-defined,misc]
        def __torch_function__(self, function: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
            name, options = getattr(function, "__name__", ""), options or {}
            if name in _DRAWING_ALIKE and options.get("generator") is None:
                options.pop("generator", None)
                name = _DRAWING_ALIKE[name]
                function, arguments, options = (
                    getattr(torch.Tensor, name),
                    [torch.empty_like(*arguments, **options)],
                    {},
                )
            if name in _DRAWING and not inspect.isfunction(function) and options.get("generator") is None:
                tensors = filter(torch.is_tensor, (*arguments, *options.values()))
                device = torch.device(options.get("device") or next((each.device for each in tensors), "cpu"))
                if device not in generators:
                    generators[device] = torch.Generator(device).manual_seed(seed + len(generators))
                options = options | {"generator": generators[device]}
            return function(*arguments, **options)

    return OwnGenerator()
