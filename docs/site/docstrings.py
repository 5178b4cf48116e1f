"""Gives the API reference what cannot be read off a function's own source."""

import contextlib

import griffe

from mungo_gym.factory import options
from mungo_gym.factory.options import declared


class ListOptions(griffe.Extension):
    """Ends the docstring of each function marked `@lists_options(Group)` with a table of that group."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for decorator in func.decorators:
            if decorator.callable_path.endswith(".lists_options") and func.docstring:
                group = declared(getattr(options, str(decorator.value.arguments[0])))
                rows = [f"| `{name}` | `{one.shown_default}` | {one.meaning} |" for name, one in group.items()]
                func.docstring.value += "\n".join(["\n", "| option | default | meaning |", "|---|---|---|", *rows])


class ShowNumbers(griffe.Extension):
    """Shows a default such as `PRECISION` as the number that it stands for."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                with contextlib.suppress(ImportError):  # its module may need an extra
                    value = griffe.dynamic_import(parameter.default.canonical_path)
                    if isinstance(value, int | float):
                        parameter.default = repr(value)
