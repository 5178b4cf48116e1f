"""How an option is declared, and how the declarations are read back.

A group is a `TypedDict` with a line `name: Annotated[type, Option(default, meaning)]` for each option. Type checkers
read the type. The factory, the command line, `help` and the manual read the rest.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, get_type_hints

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Option(NamedTuple):
    """What is known of an option besides its name and type.

    The default is only shown. An option that is not given is not passed on, so the code that uses it decides.
    """

    default: object
    meaning: str

    @property
    def shown_default(self) -> str:
        """The default as it is written in Python."""
        return f"{self.default:_}" if type(self.default) is int else repr(self.default)


def default_in(function: Callable[..., Any], parameter: str) -> object:
    """The default that a function or class of a lower layer gives its parameter."""
    return inspect.signature(function).parameters[parameter].default


@functools.cache
def declared(group: type) -> Mapping[str, Option]:
    """A group's options by name, with those that it inherits."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(group, include_extras=True).items()}


def among(options: Mapping[str, Any], group: type) -> dict[str, Any]:
    """Those of the given options that belong to a group."""
    return {name: options[name] for name in declared(group) if name in options}


def lists_options(group: type) -> Callable[[_Function], _Function]:
    """A decorator that ends a function's docstring with a group's options, their defaults and their meanings."""

    def decorate(function: _Function) -> _Function:
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Options:"]
        for name, option in declared(group).items():
            lines.append(f"    {name}={option.shown_default}")
            lines += textwrap.wrap(option.meaning, 100, initial_indent=" " * 8, subsequent_indent=" " * 8)
        function.__doc__ = "\n".join(lines)
        return function

    return decorate
