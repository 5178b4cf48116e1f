"""Follows what a labelling function can get at, and says which of that is copied with it."""

import contextlib
import gc
import io
import itertools
import logging
import pickle
import random
import sys
import weakref
from types import BuiltinMethodType, CellType, FunctionType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.env.stack.copying import Copier, names_in

_LIBRARIES = {*sys.stdlib_module_names, "gymnasium", "mungo_gym", "numba", "numpy", "pandas", "scipy", "torch"}
_VALUES = (int, float, complex, str, bytes, type(None), np.generic)
_OPAQUE = (np.ndarray, bytearray, np.random.Generator, np.random.RandomState, random.Random)
"""What changes without referring to other objects."""


class Reach:
    """The objects that some roots lead to: by closures, defaults, containers, attributes and the globals in use.

    Of a module, a class or an env, only those attributes are followed that the code met on the way names.
    """

    def __init__(self, *roots: Any) -> None:
        self.objects: dict[int, Any] = {}
        """By `id`. Numbers and strings are left out."""
        self.names = {"env", "__call__", "__getitem__", "__contains__", "__getattr__"}
        self._by_name: list[Any] = []
        waiting = list(roots)
        while waiting:
            while waiting:
                self._meet(waiting.pop(), waiting)
            named = (part for owner in self._by_name for part in self._parts(owner))
            waiting = [part for part in named if id(part) not in self.objects and not isinstance(part, _VALUES)]

    def _meet(self, thing: Any, waiting: list[Any]) -> None:
        if type(thing) in weakref.ProxyTypes:
            with contextlib.suppress(ReferenceError, AttributeError):
                waiting.append(thing.__repr__.__self__)
        elif isinstance(thing, str):
            self.names.add(thing)  # it may be for `getattr`
        elif id(thing) not in self.objects and not isinstance(thing, _VALUES):
            self.objects[id(thing)] = thing
            if isinstance(thing, ModuleType | type | gym.Env):
                self._by_name.append(thing)
            if is_users_function(thing):
                self.names.update(names_in(thing.__code__))
            waiting += self._parts(thing)

    def _parts(self, thing: Any) -> list[Any]:
        if isinstance(thing, FunctionType):
            used = _globals_of(thing).values() if is_users_function(thing) else ()
            return [*(thing.__closure__ or ()), thing.__defaults__, thing.__kwdefaults__, vars(thing), *used]
        if isinstance(thing, type) and _is_library(thing.__module__):
            return []
        if isinstance(thing, ModuleType | type | gym.Env):
            kinds = thing.__bases__ if isinstance(thing, type) else (type(thing),)
            is_system = isinstance(thing, ModuleType) and thing.__name__ in ("sys", "os")
            return [] if is_system else [*kinds, *(part for name, part in [*vars(thing).items()] if name in self.names)]
        if isinstance(thing, weakref.ref):
            return [thing()]
        if isinstance(thing, np.ndarray):
            return [thing.base, *(thing.flat if thing.dtype == object else ())]
        if isinstance(thing, logging.Logger | gym.Space) or str(type(thing).__module__).startswith("pandas"):
            return []  # reading these changes their insides
        # Asking for `__dict__` may create it, which would else look like a change.
        return [getattr(thing, "__dict__", None) if type(thing).__dictoffset__ else None, *gc.get_referents(thing)]

    def changeable(self) -> set[int]:
        """The ids of the containers and instances among the objects."""
        return {
            number
            for number, thing in self.objects.items()
            if isinstance(thing, (list, dict, set, CellType, *_OPAQUE))
            or (hasattr(thing, "__dict__") and not isinstance(thing, ModuleType | type | FunctionType))
            or type(thing).__module__ == "collections"
        }

    def state(self) -> list[Any]:
        """A value that differs once one of the objects has changed."""
        return [self._state_of(thing) for thing in self.objects.values()]

    def _state_of(self, thing: Any) -> Any:
        if isinstance(thing, _OPAQUE):
            with contextlib.suppress(Exception):
                return pickle.dumps(thing)
        if isinstance(thing, itertools.count):
            return repr(thing)
        if hasattr(type(thing), "cache_info"):
            return None
        return [repr(part) if isinstance(part, _VALUES) else id(part) for part in self._parts(thing)]


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def is_users_function(thing: Any) -> bool:
    """Whether this is a function in Python from outside the standard library and those that we build on."""
    return isinstance(thing, FunctionType) and not _is_library(thing.__globals__.get("__name__"))


def _globals_of(function: FunctionType) -> dict[str, Any]:
    return {name: function.__globals__[name] for name in names_in(function.__code__) if name in function.__globals__}


class LabelCopier(Copier):
    """Shares modules, classes and what cannot be copied, so that `Reach` shows where a copy leads back to them."""

    def __init__(self) -> None:
        super().__init__(None, {})

    def _is_own(self, module: str | None) -> bool:
        return not _is_library(module)

    def _uncopied(self, thing: Any) -> Any:
        is_log = isinstance(thing, io.IOBase) and not (thing.closed or thing.readable())
        return super()._uncopied(thing) if is_log else thing

    def _new(self, thing: Any) -> Any:
        if isinstance(thing, (ModuleType, type, BuiltinMethodType, weakref.ref)) or type(thing) in weakref.ProxyTypes:
            return thing
        if is_users_function(thing) and id(thing.__globals__) not in self._copies:
            self.replace(thing.__globals__, dict(thing.__globals__))  # `eval` may look up any of them
        return super()._new(thing)
