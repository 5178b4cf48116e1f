"""A user's functions, and what they must return. Each error names the user's own state and action."""

import contextlib
import copy
import dataclasses
import enum
import itertools
import numbers
import re
import reprlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import ModelError

_ATOMS = (numbers.Number, str, bytes, enum.Enum, np.generic, type(None))
_DEEPEST = 4
"""How far into a state a change is looked for."""
_BRIEF = reprlib.Repr()
_BRIEF.maxother = _BRIEF.maxstring = 300
_BRIEF.maxtuple = _BRIEF.maxfrozenset = 30


def shown(value: Any) -> str:
    """A value as its user would write it, cut short if it is long."""
    kind: Any = type(value)
    if kind.__repr__ is object.__repr__ and hasattr(value, "__dict__"):
        return f"{kind.__name__}({_BRIEF.repr(vars(value))})"
    return _BRIEF.repr(value)


class Word(str):
    """A label that was returned as a bare string, which may stand for several of one letter each."""


@dataclasses.dataclass(frozen=True)
class World:
    """The arguments of `from_function`."""

    name: str
    starts: tuple[Any, ...]
    """No two are equal."""
    chances: tuple[float, ...]
    moves: Callable[[Any], Any]
    labels: Callable[[Any], Any] | None
    rewards: Mapping[str, Callable[[Any, Any], float]]
    player: Callable[[Any], int] | None
    actions: tuple[Any, ...] | None

    def error(self, cause: str, state: Any, *action: Any) -> ModelError:
        """An error at a state, or at one of its actions."""
        under = f" under the action {shown(action[0])}" if action else ""
        return ModelError(f"{self.name}: in the state {shown(state)}{under}, {cause}")

    def call(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """What one of the user's functions returns for a state, or for a state and an action."""
        try:
            return function(*arguments)
        except MemoryError:
            raise
        except Exception as error:
            raise self.error(f"{role} raised {type(error).__name__}: {error}", *arguments) from error

    def checked_moves(self, state: Any) -> dict[Any, list[tuple[Any, Any]]]:
        """`moves`, with all but the sums checked. It is slow, so the search uses it only where it has cause to."""
        before, text = _contents(state), shown(state)
        found = self.call("the function of moves", self.moves, state)
        if not isinstance(found, Mapping):
            wanted = "{action: [(probability, next state), ...]}, or {} to stay put"
            raise self.error(f"the function of moves must return {wanted}, not {shown(found)}", state)
        moves = {action: self.checked_outcomes(state, action, outcomes) for action, outcomes in found.items()}
        after = _contents(state)
        if any(after.get(path) != value for path, value in before.items()):
            raise ModelError(
                f"{self.name}: the state {text} was changed in place, to {shown(state)}, while its actions "
                f"{shown(list(moves))} were listed; make each next state a new object"
            )
        return moves

    def checked_outcomes(self, state: Any, action: Any, outcomes: Any) -> list[tuple[Any, Any]]:
        """An action's outcomes as a list of pairs."""
        wanted = "the outcomes must be a list of pairs (probability, next state)"
        if isinstance(outcomes, Mapping | str) or not isinstance(outcomes, Iterable):
            raise self.error(f"{wanted}, not {shown(outcomes)}", state, action)
        pairs: list[Any] = self.call("listing the outcomes", lambda *_: list(outcomes), state, action)
        for pair in pairs:
            if not isinstance(pair, tuple | list) or len(pair) != 2 or not is_number(pair[0]):
                raise self.error(f"{wanted}, not {shown(pairs)}", state, action)
            probability, target = pair
            if not probability >= 0:
                cause = f"the probability of {shown(target)} is {probability}, which is not from 0 to 1"
                raise self.error(cause, state, action)
            if fault := why_unhashable(target):
                raise self.error(f"the next state {fault}", state, action)
        return pairs

    def truths(self, states: Sequence[Any]) -> dict[str, Bools]:
        """For each label that these states mention, [state]: whether it holds."""
        if self.labels is None:
            return {}
        found = self._each("the function of labels", self.labels, states)
        if len(found) > 1 and found[0] is found[-1] and isinstance(found[0], dict | set | list):
            # The function may fill the same object anew for each state.
            found = [copy.copy(self.call("the function of labels", self.labels, state)) for state in states]
        kinds = set(map(type, found))
        if kinds == {dict} and (columns := _columns(found)) is not None:
            return columns
        # States with the same labels are read once.
        if kinds <= {str, tuple, frozenset, set, list, type(None)}:
            with contextlib.suppress(TypeError):
                hash(keys := tuple(tuple(each) if type(each) in (set, list) else each for each in found))
                return self._spread(found, states, keys)
        return self._spread(found, states, range(len(found)))

    def _spread(self, found: list[Any], states: Sequence[Any], keys: Iterable[Any]) -> dict[str, Bools]:
        """The truths, from the first state that has each key."""
        firsts: dict[Any, int] = {}
        first = np.fromiter(map(firsts.setdefault, keys, itertools.count()), np.int32, len(found))
        truths: dict[str, Bools] = defaultdict(lambda: np.zeros(len(states), np.bool_))
        for place in firsts.values():
            for name, holds in self._labels_in(found[place], states[place]):
                truths[name][place] = holds
        return {name: holds[first] for name, holds in truths.items()}

    def _labels_in(self, found: Any, state: Any) -> list[tuple[str, bool]]:
        if found is None:
            return []
        if isinstance(found, str):
            words = [word for word in re.split(r"[\s,;&]+", found) if word]
            return [(Word(word) if len(words) == 1 else word, True) for word in words]
        if isinstance(found, Collection) and all(isinstance(name, str) or name is None for name in found):
            if not isinstance(found, Mapping):
                return [(str(name), True) for name in found if name is not None]
            if not any(callable(holds) or getattr(holds, "size", 1) != 1 for holds in found.values()):
                return [(str(name), bool(holds)) for name, holds in found.items()]
        raise self.error(f"the labels must be names, or a dict from names to truth values, not {shown(found)}", state)

    def owners(self, states: Sequence[Any]) -> Array:
        """[state]: the player who chooses there."""
        if self.player is None:
            return np.zeros(len(states), np.int8)
        found = self._each("player", self.player, states)
        for state, owner in zip(states, found):
            if not (type(owner) is int or is_number(owner)) or owner not in (0, 1):
                raise self.error(f"player must return 0 or 1, not {shown(owner)}", state)
        return np.array(found, np.int8)

    def earned(self, name: str, states: Sequence[Any], actions: Sequence[Any]) -> Floats:
        """[pair of a state and an action]: its reward."""
        found = self._each(f"the reward '{name}'", self.rewards[name], states, actions)
        if all(issubclass(kind, numbers.Real | np.bool_) for kind in set(map(type, found))):
            rewards = np.array(found, np.float64)
            if np.isfinite(rewards).all():
                return rewards
        place = next(at for at, each in enumerate(found) if not (is_number(each) and np.isfinite(float(each))))
        cause = f"the reward '{name}' must be a finite number, not {shown(found[place])}"
        raise self.error(cause, states[place], actions[place])

    def _each(self, role: str, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        """The function's results. Where it raises, the results so far tell at which arguments."""
        found: list[Any] = []
        try:
            found.extend(map(function, *columns))
        except MemoryError:
            raise
        except Exception as error:
            arguments = [column[len(found)] for column in columns]
            raise self.error(f"{role} raised {type(error).__name__}: {error}", *arguments) from error
        if len(found) < len(columns[0]):  # `map` takes a StopIteration for its end
            self.call(role, function, *(column[len(found)] for column in columns))
        return found


def _columns(labels: list[dict[Any, Any]]) -> dict[str, Bools] | None:
    """The quick way to read dicts that all give the same names a Boolean."""
    names = labels[0]
    if sum(map(len, labels)) != len(names) * len(labels) or not all(type(name) is str for name in names):
        return None
    try:
        columns = {name: list(map(itemgetter(name), labels)) for name in names}
    except KeyError:
        return None
    if not all({bool, np.bool_}.issuperset(map(type, column)) for column in columns.values()):
        return None
    return {name: np.fromiter(column, np.bool_, len(column)) for name, column in columns.items()}


def is_number(value: Any) -> bool:
    """Whether a value is a real number, of Python or of NumPy."""
    return isinstance(value, numbers.Real | np.bool_)


def why_unhashable(state: Any) -> str | None:
    """The end of a message that refuses a state which cannot be hashed."""
    try:
        hash(state)
    except TypeError as error:
        return f"{shown(state)} cannot be hashed ({error}); use tuples, frozensets and frozen dataclasses"
    return None


def is_immutable(value: Any) -> bool:
    """Whether no part of a value can be changed in place."""
    if isinstance(value, tuple | frozenset):
        return all(map(is_immutable, value))
    if dataclasses.is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
        return all(is_immutable(getattr(value, field.name)) for field in dataclasses.fields(value))
    return isinstance(value, _ATOMS)


def _contents(value: Any, path: tuple[Any, ...] = ()) -> dict[tuple[Any, ...], Any]:
    """What each attribute and item holds, by its path. An attribute that is added later, as a cache is, has none."""
    if isinstance(value, _ATOMS):
        return {path: repr(value)}
    if isinstance(value, np.ndarray):
        return {path: value.tobytes()}
    if isinstance(value, set | frozenset):
        return {path: frozenset(value)}
    parts: Iterable[tuple[Any, Any]]
    if isinstance(value, tuple | list | dict):
        found, parts = {path: len(value)}, value.items() if isinstance(value, dict) else enumerate(value)
    else:
        names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
        found, parts = {}, [(name, getattr(value, name, None)) for name in names if not name.startswith("__")]
    if len(path) < _DEEPEST:
        for key, part in parts:
            found |= _contents(part, (*path, key))
    return found
