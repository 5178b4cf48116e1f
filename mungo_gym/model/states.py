"""A state as a named tuple of its variables."""

import collections
import functools
from collections.abc import Sequence
from typing import Any


def named_state(variables: tuple[str, ...], values: Sequence[int]) -> Any:
    """The values as a named tuple that can be pickled. A name that Python forbids becomes its place, as `_2`."""
    return _state_type(variables)(*values)


@functools.lru_cache(maxsize=256)
def _state_type(variables: tuple[str, ...]) -> type:
    def reduce(state: tuple[int, ...]) -> tuple[object, ...]:
        return named_state, (variables, tuple(state))

    fields = collections.namedtuple("State", variables, rename=True)  # type: ignore[misc]
    return type("State", (fields,), {"__slots__": (), "__reduce__": reduce})
