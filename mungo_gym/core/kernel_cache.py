"""Where compiled kernels are kept between runs, and when they may be trusted."""

import contextlib
import functools
import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_LOADS_WITHOUT_COMPILER = numba.version_info.short == (0, 68)
"""Numba sets its whole compiler up before it reads the cache, for 0.3 s and 60 MB. Kernels that never allocate
need none of it, but that rests on Numba's internals, so it is skipped only in versions where it was tested."""
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from (mungo_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _StampedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each data file says what it was compiled from, so a wrong index can never serve other code.

    Numba writes the index first and reuses the data files' names. If the second write fails, or another process
    writes between the two, the index points at machine code for an older source or for another signature.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._version, self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        if found is not None and found[:3] == (self._version, self._source_stamp, key):
            return found[3]
        return None


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache notices changes to a kernel's own file only. This one also notices its helpers' files."""

    def __init__(self, function: Callable[..., Any], modules: tuple[str, ...]) -> None:
        super().__init__(function)
        stamp = _source_stamp(function.__module__, *modules)
        self._cache_file = _StampedFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, generator: Any) -> Any:
        """Numba would add the pickled closure, which differs between runs. The name and the stamp cover that."""
        return signature, generator.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not _LOADS_WITHOUT_COMPILER:
            context.refresh()
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged entry is compiled again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def enable_cache(dispatcher: Any, modules: tuple[str, ...] = ()) -> None:
    """Cache beside the source or in the home folder, else in a private temporary one, else nowhere.

    The kernel is compiled again when its module, one of the other `modules`, or anything that they import changes.
    """
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, modules)
    except RuntimeError:
        folder = _private_folder()
        if folder is not None and str(folder) != numba.config.CACHE_DIR:
            before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                enable_cache(dispatcher, modules)
            finally:
                numba.config.CACHE_DIR = before


@functools.cache
def _source_stamp(*modules: str) -> str:
    """A digest of modules and of all ours that they import, from which a kernel may take helpers and constants."""
    digests: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """The digest of a module's source, and what it imports from this library. Any other name has neither."""
    stem = _PACKAGE.parent.joinpath(*name.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        if path.is_file():
            source, imported = path.read_bytes(), []
            for home, members in _IMPORT.findall(source):
                imported.append(home.decode())
                if _PACKAGE.parent.joinpath(*home.decode().split(".")).is_dir():
                    imported += [f"{home.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
            return hashlib.sha256(source).digest(), imported
    return b"", []


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to: the cache holds code that will run."""
    if sys.platform == "win32":  # no owner and mode bits say who may write there
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"mungo-gym-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if private else None
