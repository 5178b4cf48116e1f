"""Keeps a running copy from writing to the user's terminal, logs and files."""

import builtins
import contextlib
import io
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from mungo_gym.env.stack.chance import global_generators_kept


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Nothing is printed, logged, warned of or written to a newly opened file, and global generators are restored."""
    with contextlib.ExitStack() as contexts:
        contexts.enter_context(global_generators_kept())
        contexts.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        contexts.enter_context(contextlib.redirect_stdout(io.StringIO()))
        contexts.enter_context(contextlib.redirect_stderr(io.StringIO()))
        contexts.enter_context(_records_discarded())
        contexts.enter_context(_writes_discarded())
        yield


@contextlib.contextmanager
def _records_discarded() -> Iterator[None]:
    """Other threads log as usual."""
    real, thread = logging.Logger.handle, threading.get_ident()

    def handle(self: logging.Logger, record: logging.LogRecord) -> None:
        if threading.get_ident() != thread:
            real(self, record)

    logging.Logger.handle = handle  # type: ignore[method-assign]
    try:
        yield
    finally:
        logging.Logger.handle = real  # type: ignore[method-assign]


@contextlib.contextmanager
def _writes_discarded() -> Iterator[None]:
    """Other threads write as usual, and so does the cache of compiled kernels."""
    real, thread = io.open, threading.get_ident()

    def discarding(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        caller = sys._getframe(1).f_globals.get("__name__", "")
        is_copy = threading.get_ident() == thread and not caller.startswith(("numba.", "mungo_gym.core."))
        if is_copy and not isinstance(file, int) and set(mode) & set("wax+"):
            file, mode = os.devnull, mode.replace("x", "w")
        return real(file, mode, *arguments, **options)

    before = builtins.open
    builtins.open = io.open = discarding
    try:
        yield
    finally:
        builtins.open, io.open = before, real
