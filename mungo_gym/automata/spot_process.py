"""Starts, asks and stops the process that runs Spot."""

import atexit
import contextlib
import importlib.util
import json
import os
import subprocess
import sys
import threading
import time
from typing import Any

from mungo_gym.automata import spot_worker
from mungo_gym.core.errors import LimitError, MissingDependencyError, ParseError
from mungo_gym.core.limits import Limits

HOW_TO_GET_IT = (
    "For Spot's Python bindings, run `pip install spottl` "
    "on Linux x86-64, or `conda install -c conda-forge spot` elsewhere. (`spot` on PyPI is something else.)"
)
_SECONDS_BETWEEN_LOOKS = 0.05
_workers: dict[int, "subprocess.Popen[str]"] = {}
"""By the id of the process that started it: a forked child must not share its parent's."""
_lock = threading.Lock()


def available() -> bool:
    """Whether Spot is installed, and the environment variable MUNGO_NO_SPOT does not hide it."""
    if os.environ.get("MUNGO_NO_SPOT", "") not in ("", "0"):
        return False
    try:
        return importlib.util.find_spec("spot") is not None
    except (ImportError, ValueError):
        return False


def run(task: str, *arguments: Any, limits: Limits) -> Any:
    """The result of one of `spot_worker.TASKS`."""
    if not available():
        raise MissingDependencyError(HOW_TO_GET_IT)
    with _lock:
        reply = _ask(json.dumps([task, *arguments]), limits)
    status, result = json.loads(reply) if reply else ("memory", "")
    if status == "missing":
        raise MissingDependencyError(
            f"Spot did not start ({result}). {HOW_TO_GET_IT} To do without it, set the environment variable "
            "MUNGO_NO_SPOT=1"
        )
    if status == "memory":
        raise LimitError("the translation ran out of memory (it may use 8 GB) or stack; simplify the objective")
    if status == "refused":
        raise ParseError(f"Spot refused the objective: {result.strip()}")
    return result


def _ask(request: str, limits: Limits) -> str:
    """The worker's reply, or nothing if it died or passed the cap on its memory.

    Another thread waits for it, so that this one can watch the limits. On Windows, Ctrl-C cannot end a read either.
    """
    worker, reply = _worker(), ""

    def exchange() -> None:
        nonlocal reply
        assert worker.stdout
        with contextlib.suppress(OSError, ValueError):  # the worker has died, or was stopped
            print(request, file=worker.stdin, flush=True)
            if (line := worker.stdout.readline()).endswith("\n"):
                reply = line

    deadline = time.monotonic() + limits.max_translation_seconds
    waiter = threading.Thread(target=exchange, daemon=True)
    try:
        waiter.start()
        while True:
            waiter.join(min(_SECONDS_BETWEEN_LOOKS, deadline - time.monotonic()))
            if not waiter.is_alive():
                return reply
            if time.monotonic() >= deadline:
                raise LimitError(limits.refusal("the translation's time in seconds", "max_translation_seconds"))
            if sys.platform != "linux" and _memory_of(worker.pid) > spot_worker.MEMORY:
                return ""
    finally:
        if not reply:
            _stop()


def _memory_of(process_id: int) -> int:
    """The bytes that a process and its children use: on Windows, a virtual environment's Python is a child."""
    import psutil

    try:
        process = psutil.Process(process_id)
        uses = [each.memory_info() for each in (process, *process.children(recursive=True))]
    except psutil.NoSuchProcess:
        return 0
    # On Windows `vms` is the memory committed. On macOS it is address space, of which any process has far more.
    return sum(use.vms if sys.platform == "win32" else use.rss for use in uses)


def _worker() -> "subprocess.Popen[str]":
    if os.getpid() not in _workers or _workers[os.getpid()].poll() is not None:
        # The worker may lie in a zip file. It is not imported by name, which would load Gymnasium too.
        start = (
            "import pkgutil, sys; sys.path[:] = sys.argv[2:]; "
            "exec(pkgutil.get_importer(sys.argv[1]).find_spec('spot_worker').loader.get_code('spot_worker'))"
        )
        _workers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-c", start, os.path.dirname(spot_worker.__file__), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            encoding="ascii",  # JSON escapes all else
        )
    return _workers[os.getpid()]


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.kill()
        worker.wait()
        for pipe in (worker.stdin, worker.stdout):
            assert pipe
            with contextlib.suppress(OSError):  # part of a request may be left to flush
                pipe.close()
