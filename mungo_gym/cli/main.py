"""Picks the command, and turns its outcome into an exit status."""

import argparse
import contextlib
import errno
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from mungo_gym.cli.parsers import parse
from mungo_gym.core.errors import MungoError, MungoWarning

DONE, BAD_INPUT, INTERRUPTED = 0, 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command line. Bad usage exits with status 2."""
    options = parse(list(sys.argv[1:] if arguments is None else arguments))
    with warnings.catch_warnings():
        warnings.simplefilter("default", MungoWarning)
        warnings.showwarning = _show_warning
        try:
            _dispatch(options)
            sys.stdout.flush()
        except MungoError as error:
            print(f"mungo: error: {error}", file=sys.stderr)
            return BAD_INPUT
        except MemoryError:
            print("mungo: error: out of memory; --max-states refuses such a model sooner", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("mungo: interrupted", file=sys.stderr)
            return INTERRUPTED
        except OSError as error:
            if not _is_broken_pipe(error):
                raise
            # The reader, `head` perhaps, has what it wanted. Python must not flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return DONE


def _is_broken_pipe(error: OSError) -> bool:
    """Windows reports one as an invalid argument, with no file's name."""
    is_nameless = error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and is_nameless and not sys.stdout.isatty())


def _dispatch(options: argparse.Namespace) -> None:
    """A command's module is imported only now, so that help and usage errors come at once."""
    if options.command == "learn":
        from mungo_gym.cli.commands import branching

        if model := branching.branching_model(options):
            return branching.run(model, options, learning=True)
    importlib.import_module(f"mungo_gym.cli.commands.{options.command}").run(options)


def run() -> NoReturn:
    """The entry point of the process."""
    # Windows would write redirected output in a code page that lacks ε. Exports are UTF-8 wherever they go.
    encoding = "utf-8" if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    # Importing Numba makes many long-lived objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mungo: warning: {message}", file=sys.stderr)
