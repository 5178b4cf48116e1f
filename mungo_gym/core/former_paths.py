"""Keeps the module paths of earlier releases importable: saved Gymnasium specs, pickles and programs name them.

Each has a stub in the folder `former`, which gives the moved module itself. The library never imports by these names.
"""

import importlib
import os
import sys


def stubs_of(package: str) -> str:
    """The folder of a package's stubs, for its `__path__`."""
    return os.path.join(os.path.dirname(os.path.dirname(__file__)), "former", package.partition(".")[2])


def moved(former: str, present: str) -> None:
    """Make the stub that is being imported as `former` give the module `present`."""
    sys.modules[former] = importlib.import_module(present)
