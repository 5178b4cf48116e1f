"""Where a run starts: in an initial state drawn by its chance, or in the state that the options of `reset` name."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Longs
from mungo_gym.core.errors import OptionError, suggestion
from mungo_gym.expressions.variables import Variable, pack
from mungo_gym.model.model import Model
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.product import Product

START_OPTIONS = ("state", "automaton_state")


class Start(NamedTuple):
    """What the options of `reset` ask for."""

    values: dict[str, int | bool]
    """By the variable's name."""
    automaton_state: int

    def __str__(self) -> str:
        return ", ".join(f"{name}={str(value).lower()}" for name, value in self.values.items())


def named_start(options: Mapping[str, Any], model: Model, monitor: Monitor) -> Start | None:
    """The start that the options name, if they name one."""
    if "state" not in options:
        if "automaton_state" in options:
            raise OptionError("the option 'automaton_state' of reset needs the option 'state' beside it")
        return None
    given, q = options["state"], options.get("automaton_state", monitor.automaton.start)
    if not isinstance(given, Mapping) or not given:
        raise OptionError(f"the option 'state' of reset must be a dict from variables to values, not {given!r}")
    if not isinstance(q, numbers.Integral) or not 0 <= int(q) < monitor.states:
        raise OptionError(f"'automaton_state' must be a whole number from 0 to {monitor.states - 1}, not {q!r}")
    variables = dict(zip(model.variables, model.declarations))
    for name in given:
        if name not in variables:
            hint = suggestion(str(name), variables) or f"; its variables are {', '.join(variables)}"
            raise OptionError(f"{model.name} has no variable {name!r}{hint}")
    return Start({name: _checked(variables[name], value) for name, value in given.items()}, int(q))


def _checked(variable: Variable, value: Any) -> int | bool:
    name, low, high = variable[:3]
    if not isinstance(value, numbers.Real | np.bool_) or not low <= float(value) <= high or float(value) % 1:
        wanted = "True or False" if variable.is_boolean else f"a whole number from {low} to {high}"
        raise OptionError(f"the variable '{name}' must be {wanted}, not {value!r}")
    return variable.value(int(float(value)))


def find_state(start: Start, product: Product) -> int:
    """The one reachable state that fits. A variable may be left out where the others determine it."""
    model = product.model
    columns = [model.variables.index(name) for name in start.values]
    fitting = np.flatnonzero((model.valuations()[:, columns] == list(start.values.values())).all(axis=1))
    if not len(fitting):
        raise OptionError(f"no reachable state of {model.name} has {start}")
    if len(fitting) > 1:
        examples = " and ".join(f"({model.describe(state)})" for state in fitting[:2])
        raise OptionError(f"{len(fitting):,} reachable states have {start}, such as {examples}; give more variables")
    pairs = np.flatnonzero(product.model_state == fitting[0])
    met = product.automaton_state[pairs].tolist()
    if start.automaton_state not in met:
        raise OptionError(
            f"no run is in ({start}) with the automaton in its state {start.automaton_state}, so the product lacks "
            f"that pair; add the option 'automaton_state' with one of {sorted(met)}, or use on_the_fly=True"
        )
    return int(pairs[met.index(start.automaton_state)])


def model_key(start: Start, model: Model) -> Longs:
    """The packed state, for a model that is not enumerated. It need not be reachable."""
    if missing := [name for name in model.variables if name not in start.values]:
        raise OptionError(f"on the fly, the option 'state' must give every variable; it lacks {', '.join(missing)}")
    values = np.array([[start.values[name] for name in model.variables]], np.int64)
    key: Longs = pack(model.layout, values)[0]
    return key
