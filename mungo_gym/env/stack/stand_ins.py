"""What a copy of the user's code gets in place of the things that the whole process shares.

The copy has its own global variables and builtins, so only it sees these. Nothing real is patched.
"""

import contextlib
import functools
import io
import logging
import os
import pickle
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mungo_gym.core.errors import muted

_LEVELS = ("debug", "info", "warn", "warning", "error", "exception", "critical", "fatal", "log")
_SKIPPED = {
    "gymnasium.logger": ("warn", "deprecation", "error"),
    "logging": (*_LEVELS, "basicConfig", "disable"),
    "numpy": ("save", "savetxt", "savez", "savez_compressed"),
    "pprint": ("pp", "pprint"),
    "stable_baselines3.common.utils": ("set_random_seed",),
    "torch": ("save", "manual_seed"),
    "warnings": ("warn", "filterwarnings", "simplefilter"),
}
"""[module]: the functions that do nothing in a copy."""
PACKAGES = {"builtins", "io", "matplotlib", "pandas", "pathlib", "random", "sys"}
PACKAGES |= {module.partition(".")[0] for module in _SKIPPED}
"""The installed packages in which something has a stand-in."""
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

    So a rare chance shows in a short run: a test such as `random() < 1e-9` passes at once.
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


class Dummy:
    """Stands for what cannot be copied, such as a file or a lock. It takes any call, and its answers cannot be used."""

    def __getattr__(self, name: str) -> "Dummy":
        if name.startswith("__"):
            raise AttributeError(name)
        return _Answer()

    def __call__(self, *_: Any, **__: Any) -> "Dummy":
        return _Answer()

    def __enter__(self) -> "Dummy":
        return self

    def __exit__(self, *_: Any) -> None:
        return None


class _Answer(Dummy):
    def __bool__(self, *_: Any) -> NoReturn:
        raise TypeError("it reads from something that cannot be copied, such as a file or an iterator")

    __eq__ = __ne__ = __bool__


class QuietLogger(logging.Logger):
    """A logger that `logging` does not know of, and that drops every record."""

    def __init__(self, name: str | None = None) -> None:
        super().__init__(name or "root")
        self.disabled = True

    def getChild(self, suffix: str) -> "QuietLogger":
        """Itself."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return QuietLogger, (self.name,)


def _skip(*_: Any, **__: Any) -> None:
    pass


def _print(*values: Any, file: Any = None, **options: Any) -> None:
    if file is not None:
        print(*values, file=file, **options)


def _open(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    if set(mode) & set("wax+") and not isinstance(file, int):
        file, mode = os.devnull, mode.replace("x", "w")
    return open(file, mode, *arguments, **options)


class _ReadOnlyPath(type(Path())):  # type: ignore[misc]
    open = _open  # `write_text` and `write_bytes` call it


class _NoFileHandler(logging.FileHandler):
    def __init__(self, *_: Any, **__: Any) -> None:
        super().__init__(os.devnull, delay=True)


def _unsaved(table: Any) -> type:
    """A subclass of a table of pandas that writes no file, and whose operations give more of its kind."""
    members = dict.fromkeys(("to_csv", "to_excel", "to_json", "to_parquet", "to_pickle"), lambda *_, **__: "")
    return type(table.__name__, (table,), members | {"_constructor": property(type), "__module__": table.__module__})


def stand_ins(generators: ExtremeGenerators) -> Iterator[tuple[Any, Any]]:
    """Each shared thing of the modules that are loaded now, with its stand-in."""
    yield from generators.global_functions()
    yield from ((print, _print), (open, _open), (Path, _ReadOnlyPath), (type(Path()), _ReadOnlyPath))
    yield from ((logging.getLogger, QuietLogger), (logging.FileHandler, _NoFileHandler))
    yield from ((stream, io.StringIO()) for stream in (sys.stdout, sys.stderr))
    for module, names in _SKIPPED.items():
        found = (getattr(sys.modules.get(module), name, None) for name in names)
        yield from ((function, _skip) for function in found if function)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        yield from ((getattr(pyplot, name, None), _skip) for name in ("savefig", "show"))
    tables = (getattr(sys.modules.get("pandas"), name, None) for name in ("DataFrame", "Series"))
    yield from ((table, _unsaved(table)) for table in tables if table)


@contextlib.contextmanager
def running_a_copy(generators: ExtremeGenerators) -> Iterator[None]:
    """In this thread alone, neither we nor NumPy's arithmetic warn, and PyTorch draws from the `generators`."""
    with muted(), np.errstate(all="ignore"), generators.for_torch():
        yield
