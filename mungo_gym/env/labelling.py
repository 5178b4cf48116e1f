"""Calls a user's labelling function, and notices propositions that it never gives."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from mungo_gym.core.errors import OptionError, warn

Labeller = Callable[..., Collection[str] | Mapping[str, Any]]
"""From an observation, or an observation and its `info`, to the names that hold or to every name's truth value."""


class Labelling:
    """A labelling function beside the propositions of an objective."""

    def __init__(self, function: Labeller, propositions: Sequence[str]) -> None:
        if not callable(function):
            raise OptionError(f"labels must be a function of the observation, not {function!r}")
        self._function, self._propositions = function, tuple(propositions)
        self.reads_info = _required_arguments(function) == 2
        self._known: set[str] = set()
        """Every name that the function has mentioned."""
        self._suspected: set[str] = set()
        """The propositions that have been warned of."""

    def holding(self, observation: Any, info: dict[str, Any] | None = None) -> tuple[str, ...]:
        """The names that hold."""
        found = self._function(observation, info) if self.reads_info else self._function(observation)
        if isinstance(found, Mapping):
            for name in set(self._propositions) - set(found):
                raise OptionError(f"the objective uses the proposition '{name}', which the labels lack")
            for name in self._propositions:
                if callable(found[name]):
                    raise OptionError(f"the labels give a function for '{name}', not a truth value; call it")
            self._known.update(found)
            return tuple(name for name, holds in found.items() if holds)
        if found is not None and not isinstance(found, Collection):
            raise OptionError(f"labels must return names, or a dict from names to truth values, not {found!r}")
        names = (found,) if isinstance(found, str) else tuple(sorted(found or ()))
        self._known.update(names)
        return names

    def observe(self, observation: Any, info: dict[str, Any]) -> tuple[str, ...]:
        """`holding` during a run. It warns when a new name looks like a proposition that has not turned up."""
        known = len(self._known)
        names = self.holding(observation, info)
        if len(self._known) > known:
            for proposition in self._propositions:
                if proposition not in self._known and (near := self._near(proposition)):
                    self._suspect(proposition, f"has not turned up in the labels, but '{near}' has; is one misspelt?")
        return names

    def warn_never(self, proposition: str, where: str) -> None:
        """Say that a proposition holds in no reachable state."""
        near = None if proposition in self._known else self._near(proposition)
        hint = f"; did you mean '{near}'?" if near else ""
        self._suspect(proposition, f"holds in no reachable state of {where}{hint}")

    def _near(self, proposition: str) -> str | None:
        others = sorted(name for name in self._known if isinstance(name, str) and name not in self._propositions)
        return next((name for name in others if _is_near_spelling(name, proposition)), None)

    def _suspect(self, proposition: str, finding: str) -> None:
        if proposition not in self._suspected:
            self._suspected.add(proposition)
            warn(f"the objective's proposition '{proposition}' {finding}")


def _required_arguments(function: Labeller) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # some built-in functions have no signature
        return 1
    return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)


def _is_near_spelling(one: str, other: str) -> bool:
    """Whether two names differ only in case and underscores, or by one letter added, changed or swapped.

    Members of a family, such as `room1` and `room2` or `key_a` and `key_b`, are not near; nor are very short names.
    """
    one, other = one.casefold(), other.casefold()
    if one.replace("_", "") == other.replace("_", ""):
        return True
    if min(len(one), len(other)) < 3 or (one[:-1] == other[:-1] and one[-2] == "_"):
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    one_edit = max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
    return one_edit and not any(character.isdigit() for character in one + other)
