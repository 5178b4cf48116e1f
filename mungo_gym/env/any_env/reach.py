"""Follows what a function can get at, and copies a function together with that.

`copy.deepcopy` shares a function, so a copy of an env and a function that reads it would still read the original.
"""

import contextlib
import copy
import gc
import itertools
import logging
import pickle
import random
import sys
import weakref
from collections.abc import Iterable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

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


def names_in(code: CodeType) -> Iterator[str]:
    """The globals, attributes and strings that some code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)
        else:
            yield from (each for each in (constant if type(constant) is tuple else [constant]) if type(each) is str)


def _globals_of(function: FunctionType) -> dict[str, Any]:
    return {name: function.__globals__[name] for name in names_in(function.__code__) if name in function.__globals__}


class Copier:
    """Deep copies in which the functions and envs among `objects` are copied too. What cannot be copied is shared.

    Args:
        objects: those of a `Reach`.
        shared: objects that stay as they are.
        emptied: wrappers whose copies only pass steps on, and have no attributes of their own.
    """

    def __init__(self, objects: Iterable[Any], shared: Iterable[Any], emptied: Iterable[Any]) -> None:
        self._memo: dict[int, Any] = {id(thing): thing for thing in shared}
        self._namespaces: dict[int, dict[str, Any]] = {}
        bare = {id(wrapper): wrapper for wrapper in emptied}
        originals = [thing for thing in objects if is_users_function(thing) or isinstance(thing, gym.Env)]
        originals = list((bare | {id(thing): thing for thing in originals}).values())
        for thing in originals:
            kind = gym.Wrapper if id(thing) in bare else type(thing)
            self._memo[id(thing)] = self._blank(thing) if kind is FunctionType else object.__new__(kind)
        for thing in originals:
            twin = self._memo[id(thing)]
            if id(thing) in bare:
                gym.Wrapper.__init__(twin, self(thing.env))
                continue
            vars(twin).update({name: self(part) for name, part in vars(thing).items()})
            if isinstance(thing, FunctionType):
                self._fill(twin, thing)

    def __call__(self, thing: Any) -> Any:
        """The copy of anything."""
        known = len(self._memo)
        try:
            return copy.deepcopy(thing, self._memo)
        except Exception:  # a lock, an open file, a window
            for half_made in list(self._memo)[known:]:
                del self._memo[half_made]
        if _is_library(type(thing).__module__) or not hasattr(thing, "__dict__"):
            return thing
        try:
            twin = self._memo[id(thing)] = object.__new__(type(thing))
        except TypeError:  # its base is written in C
            return thing
        vars(twin).update({name: self(part) for name, part in vars(thing).items()})
        return twin

    def _blank(self, function: FunctionType) -> FunctionType:
        namespace = self._namespaces.setdefault(id(function.__globals__), dict(function.__globals__))
        cells = tuple(self._memo.setdefault(id(cell), CellType()) for cell in function.__closure__ or ())
        return FunctionType(function.__code__, namespace, function.__name__, None, cells)

    def _fill(self, twin: FunctionType, function: FunctionType) -> None:
        twin.__defaults__, twin.__kwdefaults__ = self(function.__defaults__), self(function.__kwdefaults__)
        twin.__globals__.update({name: self(part) for name, part in _globals_of(function).items()})
        for new, old in zip(twin.__closure__ or (), function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # a variable with no value yet
                new.cell_contents = self(old.cell_contents)
