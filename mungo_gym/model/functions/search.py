"""Breadth-first search of a user's world. Python numbers the states, and NumPy checks a batch of them at a time."""

import enum
import itertools
import numbers
import struct
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Mdp, gather_rows, ints, offsets, row_of
from mungo_gym.core.errors import ModelError, OptionError, warn
from mungo_gym.core.limits import Limits
from mungo_gym.core.progress_bar import running_count
from mungo_gym.model.functions.world import Word, World, is_immutable, is_number, shown
from mungo_gym.model.model import DEADLOCK

SUM_TOLERANCE = 1e-6
"""How far an action's probabilities may sum from 1. They are then scaled to 1."""
_BATCH = 1000
_MOST_UNUSED_NUMBERS = 1000
_STAY = object()
"""The action of a state that has none."""


class Batch(NamedTuple):
    """The choices of some states, in the order in which the user gave them."""

    choices: Ints
    """[state]: how many it has."""
    successors: Ints
    """[choice]: how many it has."""
    successor: Ints
    probability: Floats
    action: Ints
    """[choice]: a place in `Search.actions`, or DEADLOCK."""
    owner: Array
    rewards: Floats
    """[choice, structure]"""


class Search:
    """The states found so far, of which the first `expanded` have their choices listed."""

    def __init__(self, world: World, starts: Sequence[Any] | None = None) -> None:
        self.world, self._starts = world, world.starts if starts is None else starts
        self._restart()

    def _restart(self) -> None:
        self.states = list(self._starts)
        self.expanded = self.transitions = 0
        self._numbers = {state: number for number, state in enumerate(self.states)}
        self._places: dict[Any, int] = defaultdict(itertools.count().__next__, {_STAY: DEADLOCK})
        self._batches: list[Batch] = []
        self._truths: list[dict[str, Bools]] = []

    def __reduce__(self) -> tuple[object, ...]:
        return Search, (self.world, self._starts)

    @property
    def is_done(self) -> bool:
        """Whether every reachable state has been expanded."""
        return self.expanded == len(self.states)

    @property
    def actions(self) -> list[Any]:
        """The user's actions, in the order in which they were met."""
        return list(self._places)[1:]

    def run(self, limits: Limits) -> bool:
        """Go on until the search is done or has passed the limits. Returns whether it is done within them."""
        with running_count("exploring", " states") as show:
            while len(self.states) <= limits.max_states and self.transitions <= limits.max_transitions:
                if self.is_done:
                    return True
                self.expand(_BATCH, limits.max_states)
                show(len(self.states))
        return False

    def expand(self, count: int, most_states: int) -> None:
        """List the choices of `count` more states, or of fewer if more than `most_states` are found."""
        try:
            self._add(*self._list(count, most_states))
        except BaseException:
            self._restart()  # a batch that is half listed must not be built on
            raise

    def _list(self, count: int, most_states: int) -> tuple[list[Any], ...]:
        """The hot loop. It leaves it to `World` to say what is wrong."""
        world, states, number_of = self.world, self.states, self._numbers.setdefault
        moves = world.moves if is_immutable(states[self.expanded]) else world.checked_moves
        choice_ends, successor_ends = [0], [0]
        successor: list[int] = []
        probability: list[Any] = []
        actions: list[Any] = []
        found = len(states)
        for number in range(self.expanded, self.expanded + count):
            if number == found or found > most_states:
                break
            state = states[number]
            try:
                row = moves(state)
                if type(row) is not dict:
                    row = world.checked_moves(state)
                for outcomes in row.values() or (row := {_STAY: [(1.0, state)]}).values():
                    if type(outcomes) is not list:
                        action = list(row)[len(successor_ends) - 1 - len(actions)]
                        outcomes = world.checked_outcomes(state, action, outcomes)
                    for chance, target in outcomes:
                        probability.append(chance)
                        if target is state or not chance:
                            successor.append(number)
                        else:
                            successor.append(place := number_of(target, found))
                            if place == found:
                                states.append(target)
                                found += 1
                    successor_ends.append(len(successor))
            except (ModelError, MemoryError):
                raise
            except Exception as error:
                raise self._explained(state, error) from error
            actions += row
            choice_ends.append(len(actions))
        return choice_ends, successor_ends, successor, probability, actions

    def _explained(self, state: Any, error: Exception) -> ModelError:
        try:
            self.world.checked_moves(state)
        except ModelError as explained:
            return explained
        return self.world.error(f"the function of moves raised {type(error).__name__}: {error}", state)

    def _add(self, *listed: list[Any]) -> None:
        """Check what `_list` gave, and keep it as arrays with the labels, players and rewards."""
        world, (choice_ends, successor_ends, successor, chances, actions) = self.world, listed
        first_choice, first_successor = _array("i", choice_ends), _array("i", successor_ends)
        states = self.states[self.expanded : self.expanded + len(first_choice) - 1]
        source, choice = row_of(first_choice), row_of(first_successor)
        try:
            probability = _array("d", chances)
        except (struct.error, OverflowError):
            probability = np.array(
                [chance if is_number(chance) and chance <= 2 else np.nan for chance in chances], float
            )
        for at in choice[~(probability >= 0)][:1]:
            raise self._explained(states[source[at]], ValueError("a probability is not from 0 to 1"))
        sums = np.bincount(choice, probability, len(actions))
        for at in np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE)[:1]:
            cause = f"the probabilities sum to {sums[at]:.10g}, not 1; each outcome is (probability, next state)"
            raise world.error(cause, states[source[at]], actions[at])
        if (is_off := np.abs(sums - 1) > 1e-14).any():
            probability = probability / np.where(is_off, sums, 1)[choice]
        action = _array("i", list(map(self._places.__getitem__, actions)))
        if world.actions is not None and (strays := set(self.actions).difference(world.actions)):
            at = next(at for at, each in enumerate(actions) if each in strays)
            raise world.error("the action is not one of those in actions=", states[source[at]], actions[at])
        rewards, is_named = np.zeros((len(actions), len(world.rewards))), action != DEADLOCK
        if world.rewards:
            sources = list(map(states.__getitem__, source[is_named].tolist()))
            named = list(itertools.compress(actions, is_named.tolist()))
            for structure, name in enumerate(world.rewards):
                rewards[is_named, structure] = world.earned(name, sources, named)
        self._truths.append(world.truths(states))
        merged = _merged(choice, _array("i", successor), probability)
        self._batches.append(Batch(np.diff(first_choice), *merged, action, world.owners(states), rewards))
        self.expanded, self.transitions = self.expanded + len(states), self.transitions + len(merged[1])

    def require_unchanged(self) -> None:
        """Refuse a state that is no longer found under the hash that it had."""
        for number, state in enumerate(self.states):
            if self._numbers.get(state) != number:
                self._restart()
                raise ModelError(
                    f"{self.world.name}: a state was changed in place after it was returned, and is now "
                    f"{shown(state)}; make each next state a new object"
                )

    def arrays(self, actions: Sequence[Any]) -> tuple[Mdp, Ints, Array, Floats]:
        """The transitions, [choice]: its place in `actions`, [state]: its owner, and [choice, structure]: rewards."""
        choices, successors, successor, probability, action, owner, rewards = map(np.concatenate, zip(*self._batches))
        places = {each: place for place, each in enumerate(actions)}
        action = ints([*(places[each] for each in self.actions), DEADLOCK])[action]
        mdp = Mdp(offsets(choices), offsets(successors), successor, probability)
        rank = mdp.state_of_choice().astype(np.int64) * (len(actions) + 1) + action
        if (rank[1:] < rank[:-1]).any():
            order = np.argsort(rank, kind="stable")
            first_successor, moved = gather_rows(mdp.first_successor, order)
            mdp = Mdp(mdp.first_choice, first_successor, successor[moved], probability[moved])
            action, rewards = action[order], rewards[order]
        return mdp, action, owner, rewards

    def labels(self) -> dict[str, Bools]:
        """For each label, [expanded state]: whether it holds."""
        names = dict.fromkeys(name for truths in self._truths for name in truths)
        sizes = [len(batch.owner) for batch in self._batches]
        return {
            name: np.concatenate(
                [truths.get(name, np.zeros(size, np.bool_)) for truths, size in zip(self._truths, sizes)]
            )
            for name in sorted(names)
        }


def spelt_out(labels: dict[str, Bools]) -> dict[str, Bools]:
    """The labels, with a bare string such as "ac" also read as `a` and `c` if one of those is a label itself."""
    spelt = {str(name): holds for name, holds in labels.items()}
    for word, holds in labels.items():
        letters = set(word).intersection(labels)
        if isinstance(word, Word) and len(word) == len(set(word)) > 1 and letters:
            if len(letters) < len(word):
                warn(f"the label '{min(letters)}' does not hold in '{word}', which is read as one name; return a list")
            else:
                spelt |= {letter: spelt[letter] | holds for letter in letters}
    return spelt


def _array(kind: str, values: list[Any]) -> Array:
    """A list of numbers as an array. It is quicker than NumPy's own conversion, and refuses text."""
    return np.frombuffer(struct.pack(f"{len(values)}{kind}", *values), kind)


def _merged(choice: Ints, successor: Ints, probability: Floats) -> tuple[Ints, Ints, Floats]:
    """[choice]: its number of distinct successors; and these, as first listed, with their summed probabilities."""
    if not (is_possible := probability > 0).all():
        choice, successor, probability = choice[is_possible], successor[is_possible], probability[is_possible]
    pair = choice.astype(np.int64) << 32 | successor
    order = np.argsort(pair, kind="stable")
    first = np.flatnonzero(np.diff(pair[order], prepend=-1))
    if len(first) < len(pair):
        summed = np.zeros(len(pair))
        summed[order[first]] = np.add.reduceat(probability[order], first)
        choice, successor, probability = choice[summed > 0], successor[summed > 0], summed[summed > 0]
    return ints(np.bincount(choice)), successor, probability


def ordered_actions(search: Search) -> tuple[Any, ...]:
    """The model's actions. Whole numbers from 0 keep their numbers, and members of an enum its order."""
    met, kinds = search.actions, set(map(type, search.actions))
    if search.world.actions is not None:
        return search.world.actions
    if len(kinds) == 1 and issubclass(kind := kinds.pop(), enum.Enum) and set(kind).issuperset(met):
        met = list(kind)
    if not met or not all(isinstance(action, numbers.Real) for action in met):
        return tuple(met)
    if all(
        isinstance(action, numbers.Integral) and 0 <= int(action) < len(met) + _MOST_UNUSED_NUMBERS for action in met
    ):
        own = {int(action): action for action in met}
        return tuple(own.get(number, number) for number in range(max(own) + 1))
    return tuple(sorted(met))


def action_names(actions: Sequence[Any]) -> tuple[str, ...]:
    """[action]: a name that no other has."""
    names = [str(action.name if isinstance(action, enum.Enum) else action) for action in actions]
    counts = Counter(names)
    names = [repr(action) if counts[name] > 1 else name for action, name in zip(actions, names)]
    if len(set(names)) < len(names):
        raise OptionError(f"two of the actions {shown(list(actions))} are written alike; give them different names")
    return tuple(names)
