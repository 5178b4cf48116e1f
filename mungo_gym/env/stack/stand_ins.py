"""What a copy of the user's code gets in place of the things that the whole process shares.

The copy has its own global variables and builtins, so only it sees these. Nothing real is patched.
"""

import contextlib
import io
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mungo_gym.core.errors import muted
from mungo_gym.env.stack.chance import ExtremeGenerators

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
