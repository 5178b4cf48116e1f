"""Copies a stack of wrappers together with all that its code can reach, even from another process.

`copy.deepcopy` is not enough. It shares functions and classes, so a closure, a global variable or a class
attribute would still lead to the user's own env, generator or log. And it fails on an open file.
What the whole process shares, such as `print` and `random.random`, is replaced by its stand-in.
"""

import abc
import builtins
import copyreg
import functools
import io
import logging
import pickle
import queue
import site
import sys
import sysconfig
import threading
import types
import weakref
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from mungo_gym.automata.automaton import Automaton
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.layers import caller_of, is_layer, is_sb3
from mungo_gym.env.stack.stand_ins import PACKAGES, Dummy, ExtremeGenerators, QuietLogger, stand_ins
from mungo_gym.model.model import Model
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import Scheme

_VALUES = frozenset({type(None), bool, int, float, complex, str, bytes, range, object, types.CodeType})
_SHARED = (Product, Model, Monitor, Automaton, Scheme, np.generic, np.dtype)
"""Stepping an env does not change these."""
_NOT_COPIED = (io.IOBase, queue.Queue, threading.Thread)
_SET_BY_PYTHON = ("__dict__", "__weakref__", "_abc_impl", "__abstractmethods__", "__del__")
_FRAMEWORKS = ("mungo_gym", "gymnasium", "stable_baselines3")
_NAME = "send_copy_of_stack"


@functools.cache
def is_users(module: str | None) -> bool:
    """Whether a module is the user's own: neither ours, nor Python's, nor installed."""
    package = _package(module)
    if package == "mungo_gym" or package in sys.builtin_module_names:
        return False
    path = getattr(sys.modules.get(module or ""), "__file__", None)
    return module == "__main__" or not (path and _is_installed(path))


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_installed(path: str) -> bool:
    """Whether a file is in Python's library or among its packages. Paths ignore case where the system does."""
    # Windows counts a whole environment as a folder of packages, and keeps Python's compiled modules apart.
    packages = [folder for folder in site.getsitepackages() if folder not in (sys.prefix, sys.base_prefix)]
    folders = sysconfig.get_path("stdlib"), f"{sys.base_prefix}/DLLs", *packages, site.getusersitepackages()
    return any(Path(path).is_relative_to(folder) for folder in folders)


class Copier:
    """Makes copies that refer to each other as their originals do.

    Args:
        generators: what replaces each random generator. With None, nothing has a stand-in.
        classes: subclasses that replace their keys, as the class of an object, as a base class and by name.
    """

    def __init__(self, generators: ExtremeGenerators | None, classes: dict[type, type]) -> None:
        self._generators, self._replaced = generators, tuple(classes)
        self._copies: dict[int, tuple[Any, Any]] = {}
        """By id: the original, which must stay alive for its id to stay its own, and the copy."""
        self._packages: set[str] = set()
        """The installed packages that define a layer. Their code is copied like the user's own."""
        self._stand_ins: set[int] = set()
        self._add_stand_ins()
        self._builtins = {name: self._if_stand_in(value) for name, value in vars(builtins).copy().items()}
        self._builtins["__import__"] = self._import
        for original, replacement in classes.items():
            self.replace(original, replacement)
            for name, method in vars(replacement).items():
                if isinstance(method, types.FunctionType) and hasattr(original, name):
                    self.replace(getattr(original, name), method)

    def replace(self, original: Any, copy: Any) -> Any:
        """From now on, this is the copy of that."""
        self._copies[id(original)] = original, copy
        return copy

    def leave_out(self, wrappers: Sequence[Any]) -> None:
        """The copies of these wrappers only pass steps on, and have no attributes of their own."""
        copies = [self.replace(wrapper, gym.Wrapper(wrapper.env)) for wrapper in wrappers]
        for copy in copies:
            copy.env = self(copy.env)

    def _add_stand_ins(self) -> None:
        self._modules_loaded = len(sys.modules)
        for original, stand_in in stand_ins(self._generators) if self._generators else ():
            if id(original) not in self._copies:
                self._stand_ins.add(id(original))
                self.replace(original, stand_in)

    def _if_stand_in(self, thing: Any) -> Any:
        """The rest of an installed module is shared."""
        return self(thing) if id(thing) in self._stand_ins or isinstance(thing, types.ModuleType) else thing

    def _import(self, *arguments: Any, **options: Any) -> Any:
        module = builtins.__import__(*arguments, **options)
        if len(sys.modules) != self._modules_loaded:
            self._add_stand_ins()
        return self(module)

    def _is_own(self, module: str | None) -> bool:
        return is_users(module) or _package(module) in self._packages

    def holders(self) -> Iterator[Any]:
        """The dicts and cells in which the copies keep their values."""
        for original, copy in self._copies.values():
            kind = type(copy)
            if copy is original:
                continue
            if kind in (dict, types.CellType):
                yield copy
            elif is_layer(copy) or (self._is_own(kind.__module__) and not isinstance(copy, (type, *_SHARED))):
                yield getattr(copy, "__dict__", {})

    def __call__(self, thing: Any) -> Any:
        """The copy of anything."""
        if type(thing) in _VALUES:
            return thing
        if id(thing) in self._copies:
            return self._copies[id(thing)][1]
        return self.replace(thing, self._new(thing))

    def _new(self, thing: Any) -> Any:
        kind, torch = type(thing), sys.modules.get("torch")
        if kind in (tuple, frozenset):
            return kind(map(self, thing))
        if isinstance(thing, _SHARED) or (torch and isinstance(thing, torch.nn.Module)):
            return thing
        if torch and isinstance(thing, torch.Tensor):
            return thing.detach().clone()
        if kind is np.ndarray and not thing.dtype.hasobject:
            return thing.copy()
        if self._generators and (generator := self._generators.replacement(thing)) is not None:
            return generator
        if isinstance(thing, logging.Logger):
            return QuietLogger(thing.name)
        if isinstance(thing, type):
            return self._class(thing)
        if is_layer(thing):
            return self._layer(thing)
        if isinstance(thing, _NOT_COPIED) or hasattr(kind, "__del__"):  # a copy's end must not release what both hold
            return self._uncopied(thing)
        if isinstance(thing, types.ModuleType):
            return self._module(thing)
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, types.MethodType | types.BuiltinMethodType):
            return self._method(thing)
        if kind in (staticmethod, classmethod):
            return kind(self(thing.__func__))
        if kind is property:
            return property(self(thing.fget), self(thing.fset), self(thing.fdel))
        if kind is functools.cached_property:
            cached = functools.cached_property(self(thing.func))
            cached.attrname = thing.attrname
            return cached
        if hasattr(kind, "cache_info") and self._is_own(thing.__module__):
            return functools.lru_cache(**thing.cache_parameters())(self(thing.__wrapped__))
        if kind is weakref.ref and thing() is not None:
            return weakref.ref(self(thing()))
        return self._as_pickle_would(thing)

    def _uncopied(self, thing: Any) -> Any:
        """What stands for a thing that cannot be copied."""
        return Dummy()

    def _layer(self, layer: Any) -> Any:
        """Attribute by attribute, since a layer's own way of pickling may leave parts out or build it anew."""
        packages = {_package(kind.__module__) for kind in type(layer).__mro__}
        self._packages |= packages.difference(_FRAMEWORKS, sys.stdlib_module_names)
        kind = self(type(layer))
        if hasattr(kind, "__del__"):
            kind = type(kind)(kind.__name__, (kind,), {"__del__": lambda _: None, "__module__": kind.__module__})
        copy = self.replace(layer, object.__new__(kind))
        vars(copy).update({name: self(value) for name, value in vars(layer).items()})
        if kind is gym.wrappers.PassiveEnvChecker:  # its warnings are for the real env to give
            vars(copy).update({name: True for name in vars(layer) if name.startswith("checked_")})
        return copy

    def _class(self, kind: type) -> type:
        is_ordinary = type(kind) in (type, abc.ABCMeta) and "__slots__" not in vars(kind)
        is_own = self._is_own(kind.__module__) and is_ordinary and not issubclass(kind, (BaseException, *_SHARED))
        if not (is_own or issubclass(kind, self._replaced)):
            return kind
        bases = tuple(map(self, kind.__bases__))
        if id(kind) in self._copies:  # a method of a base class names it
            return self(kind)  # type: ignore[no-any-return]
        given = {name: vars(kind)[name] for name in ("__module__", "__orig_bases__") if name in vars(kind)}
        copy: type = self.replace(kind, type(kind)(kind.__name__, bases, given))
        for name, member in vars(kind).items():
            if name not in _SET_BY_PYTHON:
                is_data_about_class = name.startswith("__") and not isinstance(member, types.FunctionType)
                setattr(copy, name, member if is_data_about_class else self(member))
        return abc.update_abstractmethods(copy)

    def _module(self, module: types.ModuleType) -> types.ModuleType:
        package = _package(module.__name__)
        is_copied = self._is_own(module.__name__) or package == "mungo_gym"
        if not (is_copied or (package in PACKAGES and type(module) is types.ModuleType)):
            return module
        copy, member = types.ModuleType(module.__name__), self if is_copied else self._if_stand_in
        vars(copy)["__getattr__"] = lambda name: member(getattr(module, name))
        return copy

    def _function(self, function: types.FunctionType) -> types.FunctionType:
        """The same code over copies of its closure and, if it is the user's, of the global variables that it names."""
        variables, cells = function.__globals__, function.__closure__ or ()
        is_own = self._is_own(variables.get("__name__"))
        if not (is_own or cells):
            return function
        if is_own and id(variables) not in self._copies:
            about_module = {name: variables.get(name) for name in ("__name__", "__package__")}
            self.replace(variables, about_module | {"__builtins__": self._builtins})
        new_cells = [cell for cell in cells if id(cell) not in self._copies]
        for cell in new_cells:
            self.replace(cell, types.CellType())
        copy = types.FunctionType(
            function.__code__, self(variables) if is_own else variables, closure=tuple(map(self, cells))
        )
        self.replace(function, copy)
        copy.__defaults__, copy.__kwdefaults__ = self(function.__defaults__), self(function.__kwdefaults__)
        vars(copy).update(self(vars(function)))
        for cell in new_cells:
            if cell != types.CellType():  # it is not empty
                self(cell).cell_contents = self(cell.cell_contents)
        if is_own:
            named = variables.keys() & set(names_in(function.__code__))
            copy.__globals__.update({name: self(variables[name]) for name in named})
        return copy

    def _method(self, method: Any) -> Any:
        if isinstance(method.__self__, types.ModuleType | None):
            return method
        owner = self(method.__self__)
        if isinstance(getattr(method, "__func__", None), types.FunctionType) and not isinstance(owner, Dummy):
            return types.MethodType(self(method.__func__), owner)
        return getattr(owner, method.__name__)

    def _as_pickle_would(self, thing: Any) -> Any:
        try:
            reduce: Any = copyreg.dispatch_table.get(type(thing))
            recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except Exception:
            return self._uncopied(thing)
        if isinstance(recipe, str):
            return thing
        build, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
        copy = self.replace(thing, self(build)(*self(arguments)))
        if state is not None and hasattr(type(copy), "__setstate__"):
            copy.__setstate__(self(state))
        elif state is not None:
            for part in state if isinstance(state, tuple) else (state,):  # the attributes, then the slots
                for name, value in (part or {}).items():
                    object.__setattr__(copy, name, self(value))
        for item in items or ():
            copy.append(self(item))
        for key, value in pairs or ():
            copy[self(key)] = self(value)
        return copy


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals, attributes and strings that the code, or a function defined within it, mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)
        else:
            yield from (each for each in (constant if type(constant) is tuple else [constant]) if type(each) is str)


def entries(holder: Any) -> dict[Hashable, Any]:
    """By name, the values in one of `Copier.holders`."""
    if isinstance(holder, dict):
        return holder
    return {} if holder == types.CellType() else {"cell_contents": holder.cell_contents}


def put(holder: Any, name: Any, value: Any) -> None:
    """Set one of its `entries`."""
    if isinstance(holder, dict):
        holder[name] = value
    else:
        holder.cell_contents = value


def single_envs(vector_env: Any) -> list[gym.Env[Any, Any]]:
    """[sub-env]: the single env there, or a copy of it. None of them may be stepped."""
    if not hasattr(vector_env, "num_envs"):
        raise OptionError(f"expected an env from mg.make or gym.make, not {type(vector_env).__name__}")
    if hasattr(vector_env, "envs"):
        return list(vector_env.envs)
    steps = ("reset", "step", "step_async", "step_wait")
    if not any(is_users(getattr(vector_env, name).__module__) for name in steps if hasattr(vector_env, name)):
        if hasattr(vector_env, "single_env"):
            return [vector_env.single_env] * vector_env.num_envs
        if isinstance(vector_env, gym.vector.AsyncVectorEnv) or is_sb3(vector_env, "SubprocVecEnv"):
            return _fetched(vector_env)
    raise OptionError(f"the envs within {type(vector_env).__name__} cannot be copied; sample it with mg.evaluate")


def _fetched(vector_env: Any) -> list[gym.Env[Any, Any]]:
    vector_env.set_attr(_NAME, _Sender())
    answers = caller_of(vector_env)(_NAME)
    for answer in answers:
        if isinstance(answer, str):
            name = type(vector_env).__name__
            raise OptionError(f"the envs within {name} cannot be copied ({answer}); sample it with mg.evaluate")
    return [pickle.loads(answer) for answer in answers]


class _Sender:
    """Set as an attribute of a worker's env, and then called there. Workers offer no other way to run a function."""

    def __call__(self) -> bytes | str:
        """The pickled copy of the env, or what went wrong: an exception would end the worker."""
        try:
            # The caller is the worker's loop, which holds the whole stack in a variable.
            envs = (each for each in sys._getframe(1).f_locals.values() if isinstance(each, gym.Env))
            env = next(each for each in envs if vars(each).get(_NAME) is self)
            delattr(env, _NAME)
            return bytes(cloudpickle.dumps(Copier(ExtremeGenerators(), {})(env)))
        except Exception as error:
            return repr(error)
