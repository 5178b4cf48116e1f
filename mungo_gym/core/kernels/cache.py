"""Keeps compiled kernels between runs, for as long as the code that they were compiled from is the same."""

import contextlib
import functools
import hashlib
import importlib.resources
import re
from collections.abc import Iterator
from typing import Any

import numba

_PACKAGE = importlib.resources.files("mungo_gym")
"""A folder, or a place in a zip file."""
_IMPORT = re.compile(rb"^ *from (mungo_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cached(function: Any, options: dict[str, Any], modules: tuple[str, ...] = ()) -> Any:
    """`numba.njit(**options)(function)`, kept on disk if that is safe.

    Numba notices changes to a kernel's own file only. This kernel is compiled again when its module, one of the other
    `modules`, or anything that they import changes. If one of them is not ours, or cannot be read, nothing is kept.
    """
    modules = (function.__module__, *modules)
    if all(_read_module(name)[0] for name in modules):
        stamp = hashlib.sha256(_digest_with_imports(*modules) + repr(options).encode()).hexdigest()
        with contextlib.suppress(Exception):  # Numba's private classes may have changed in any way
            from mungo_gym.core.kernels.numba_cache import with_stamped_cache

            return with_stamped_cache(function, options, stamp)
        # Numba's public cache names its files after the function. It would store a closure anew in every run.
        if function.__closure__ is None:
            function.__qualname__ += f"_{stamp[:16]}"
            with contextlib.suppress(Exception):  # as when there is no folder to write to
                return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


@functools.cache
def _digest_with_imports(*modules: str) -> bytes:
    """A digest of modules and of all ours that they import, from which a kernel may take helpers and constants."""
    digests: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).digest()


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """The digest of one of our modules, and what it imports from this library. Any other name has neither."""
    package, *path = name.split(".")
    if package != "mungo_gym":
        return b"", []
    for stem in ("/".join(path), "/".join([*path, "__init__"])):
        if (_PACKAGE / f"{stem}.pyc").is_file():  # shipped as bytecode, whose imports are not read
            return _digest_of_package(), []
        if (file := _PACKAGE / f"{stem}.py").is_file():
            source, imported = file.read_bytes(), []
            for home, members in _IMPORT.findall(source):
                imported.append(home.decode())
                if _PACKAGE.joinpath("/".join(home.decode().split(".")[1:])).is_dir():
                    imported += [f"{home.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
            return hashlib.sha256(source).digest(), imported
    return b"", []


@functools.cache
def _digest_of_package() -> bytes:
    def digests(folder: Any) -> Iterator[bytes]:
        for entry in folder.iterdir():
            if entry.name.endswith((".py", ".pyc")):
                yield hashlib.sha256(entry.read_bytes()).digest()
            elif entry.is_dir() and entry.name != "__pycache__":
                yield from digests(entry)

    return hashlib.sha256(b"".join(sorted(digests(_PACKAGE)))).digest()
