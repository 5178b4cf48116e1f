"""Makes a copy look as if it had run for very long, so that a wrapper that waits for its millionth step shows it."""

import contextlib
import types
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

_LARGE = 2**16 * 3**2 * 5**6 * 7 - 3
"""Three steps before a multiple of the usual periods, for a wrapper that acts every so many steps."""
_LONG = 1_000_000
_MOST_ENTRIES = 1_000

Sizes: TypeAlias = dict[tuple[int, Hashable], float]
"""[place of a holder, name]: a number, or the length of a list."""


class Counters:
    """The numbers and lists within the `holders`, which are dicts and the cells of closures."""

    def __init__(self, holders: Iterable[Any]) -> None:
        self._holders = [each for each in holders if not isinstance(each, dict) or len(each) <= _MOST_ENTRIES]

    def sizes(self) -> Sizes:
        """Each one's size now."""
        found: Sizes = {}
        for place, holder in enumerate(self._holders):
            for name, value in _entries(holder).items():
                if type(value) in (int, float, np.int64, np.float64):
                    found[place, name] = value
                elif type(value) is list:
                    found[place, name] = len(value)
        return found

    @contextlib.contextmanager
    def enlarged(self, counters: Iterable[tuple[int, Hashable]]) -> Iterator[None]:
        """For a while these numbers are very large, and these lists very long."""
        with contextlib.ExitStack() as undo:
            for place, name in counters:
                holder = self._holders[place]
                value = _entries(holder)[name]
                undo.callback(_put, holder, name, value)
                larger = value * (_LONG // max(len(value), 1)) if type(value) is list else type(value)(_LARGE)
                _put(holder, name, larger)
            yield


def growing(moments: Sequence[Sizes]) -> set[tuple[int, Hashable]]:
    """The counters that grew from each moment to the next."""
    always = set.intersection(*map(set, moments))
    return {name for name in always if all(earlier[name] < later[name] for earlier, later in pairwise(moments))}


def _entries(holder: Any) -> dict[Hashable, Any]:
    if isinstance(holder, dict):
        return holder
    return {} if holder == types.CellType() else {"cell_contents": holder.cell_contents}


def _put(holder: Any, name: Any, value: Any) -> None:
    if isinstance(holder, dict):
        holder[name] = value
    else:
        holder.cell_contents = value
