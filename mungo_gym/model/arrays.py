"""Models whose states are all given: from plain arrays, or from another model and a memory."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, Mdp, ints, narrowed
from mungo_gym.core.errors import ModelError
from mungo_gym.core.limits import DEFAULT_LIMITS, Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions import terms
from mungo_gym.expressions.scope import Names
from mungo_gym.expressions.variables import Variable, comparable, describe_state, layout_of, pack, unpack
from mungo_gym.model.listing import fresh
from mungo_gym.model.model import BUILT_IN_LABELS, DEADLOCK, Explored, Model

ROUNDING = 1e-9
"""How far probabilities may sum from 1."""


class Rewards(NamedTuple):
    """A reward structure. A choice earns its own part and that of its state. One number stands for all."""

    state: Floats | float = 0.0
    """[state]"""
    action: Floats | float = 0.0
    """[choice]"""


class _Listed(Model):
    """A model that is explored from the outset, and is stepped on the fly by looking its states up."""

    def _search(self, limits: Limits) -> Explored:
        return self.explored

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The keys in rising order, and their states."""
        keys = comparable(self.explored.keys)
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def _states_of(self, keys: Longs) -> Array:
        """[key]: its state, or -1."""
        (rising, states), wanted = self._index, comparable(keys)
        places = np.minimum(np.searchsorted(rising, wanted), self.states - 1)
        return np.where(rising[places] == wanted, states[places], -1)

    def _choices_of(self, key: Longs) -> tuple[int, slice]:
        state = int(self._states_of(key[None])[0])
        if state < 0:
            raise ModelError(f"{self.name} has no state ({self.describe_key(key)})")
        return state, slice(*self.mdp.first_choice[state : state + 2])

    def choices_at(self, key: Longs) -> Explored:
        (mdp, keys, action, owner), (state, choices) = self.explored, self._choices_of(key)
        first = mdp.first_successor[choices.start : choices.stop + 1]
        span = slice(first[0], first[-1])
        places = np.arange(1, 1 + first[-1] - first[0])
        alone = Mdp(ints([0, len(first) - 1]), first - first[0], ints(places), mdp.probability[span])
        return Explored(alone, keys[np.append(state, mdp.successor[span])], action[choices], owner[[state]])

    def rewards_at(self, structure: int, key: Longs) -> Floats:
        return self.rewards(structure)[self._choices_of(key)[1]]

    def most_copies(self) -> tuple[int, ...]:
        copies, named = np.ones(len(self.action_names), np.int32), self.explored.action != DEADLOCK
        np.maximum.at(copies, self.explored.action[named], self.occurrences(self.explored)[named] + 1)
        return tuple(copies.tolist())


class ArrayModel(_Listed):
    """A model from plain arrays. The initial states come first, and the maker lists only states that runs can reach.

    Args:
        name: what errors call it.
        mdp: the transitions. Each state has a choice.
        action: [choice]: an index into `action_names`, or DEADLOCK. It does not fall within a state.
        action_names: the names of the actions.
        variables: their names and ranges.
        valuations: [state, variable]. No two states have the same.
        labels: by name, [state]: whether it holds.
        rewards: the reward structures, by name.
        starts: [state]: the chance that a run starts there, for the initial states alone.
        players: the names of a game's players.
        owner: [state]: the number of the player who chooses there.
        type: by default `smg` if there are players, and else `mdp`.
        limits: how large what is built on it may be.
    """

    def __init__(
        self,
        name: str,
        mdp: Mdp,
        action: Array,
        action_names: Sequence[str],
        variables: Sequence[Variable],
        valuations: Array,
        *,
        labels: Mapping[str, Bools] | None = None,
        rewards: Mapping[str, Rewards] | None = None,
        starts: Floats | Sequence[float] = (1.0,),
        players: Sequence[str] = (),
        owner: Array | None = None,
        type: str | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        labels, rewards = labels or {}, rewards or {}
        self.name, owner = name, np.zeros(mdp.states) if owner is None else owner
        valuations = self._shaped("valuations", valuations, mdp.states, len(variables))
        action, owner = self._shaped("action", action, mdp.choices), self._shaped("owner", owner, mdp.states)
        keys = pack(layout_of(variables), valuations)
        super().__init__(
            name=name,
            type=type or ("smg" if players else "mdp"),
            players=tuple(players),
            declarations=tuple(variables),
            action_names=tuple(action_names),
            labels=tuple(labels),
            reward_names=tuple(rewards),
            starts=np.array(starts, np.float64),
            initial_keys=keys[: len(starts)],
            names=Names(Source(name, ""), False, variables=_terms_of(variables), labels=set(labels)),
            limits=limits,
            _found=Explored(mdp, keys, narrowed(ints(action)), narrowed(ints(owner))),
        )
        self._masks: dict[str, Bools] = {
            label: self._shaped(f"label '{label}'", mask, mdp.states) != 0 for label, mask in labels.items()
        }
        self._state_rewards: list[Floats] = []
        self._rewards: list[Floats] = []
        for title, parts in rewards.items():
            of_state, of_choice = (
                self._shaped(f"reward '{title}'", part if np.ndim(part) else np.full(size, part), size).astype(float)
                for part, size in zip(parts, (mdp.states, mdp.choices))
            )
            self._state_rewards.append(of_state)
            self._rewards.append(of_state[mdp.state_of_choice()] + of_choice)
        self._require_sound(valuations)

    def _shaped(self, what: str, values: Any, *shape: int) -> Array:
        if np.shape(values) != shape:
            raise ModelError(f"{self.name}: the array for {what} has the shape {np.shape(values)}, not {shape}")
        return np.asarray(values)

    def _require_sound(self, valuations: Array) -> None:
        """Refuse arrays that are no model, naming the first state at fault."""
        mdp, _, action, owner = self.explored
        source, (rising, states) = mdp.state_of_choice(), self._index

        def refuse(faulty: Array, cause: str) -> None:
            if len(faulty):
                where = describe_state(self.declarations, valuations[faulty[0]])
                raise ModelError(f"{self.name}: {cause}, in the state ({where})")

        for label in set(self.labels).intersection(BUILT_IN_LABELS):
            raise ModelError(f"{self.name}: the label '{label}' is built in")
        if len(self.starts) > mdp.states or not ((self.starts > 0).all() and abs(self.starts.sum() - 1) <= ROUNDING):
            raise ModelError(f"{self.name}: the chances of the initial states must be positive and sum to 1")
        for (name, low, high, *_), values in zip(self.declarations, valuations.T):
            refuse(np.flatnonzero((values < low) | (values > high)), f"'{name}' is outside its range [{low}..{high}]")
        refuse(states[1:][rising[1:] == rising[:-1]], "two states have the same values")
        refuse(np.flatnonzero(np.diff(mdp.first_choice) < 1), "there is no choice")
        refuse(np.flatnonzero((owner < 0) | (owner >= max(len(self.players), 1))), "the owner is no player")
        refuse(source[(action < DEADLOCK) | (action >= len(self.action_names))], "an action has no name")
        refuse(source[1:][(action[1:] < action[:-1]) & (np.diff(source) == 0)], "the actions are out of order")
        refuse(source[np.diff(mdp.first_successor) < 1], "a choice has no successor")
        first = mdp.first_successor[:-1]
        is_stray = (mdp.successor < 0) | (mdp.successor >= mdp.states)
        refuse(source[np.logical_or.reduceat(is_stray, first)], "a successor is no state")
        refuse(source[np.logical_or.reduceat(~(mdp.probability > 0), first)], "a probability is not positive")
        if self.type == "dtmc":
            refuse(np.flatnonzero(np.diff(mdp.first_choice) > 1), "a Markov chain has several choices")
        if self.type != "bdp":
            sums = np.add.reduceat(mdp.probability, first)
            refuse(source[np.abs(sums - 1) > ROUNDING], "the probabilities do not sum to 1")
        for rewards, of_state in zip(self._rewards, self._state_rewards):
            refuse(source[~np.isfinite(rewards)], "a reward is not finite")
            refuse(source[(action == DEADLOCK) & (rewards != of_state[source])], "a deadlock has an action reward")

    def listed_label(self, name: str, keys: Longs) -> Bools | None:
        if name not in self._masks:
            return super().listed_label(name, keys)
        if np.array_equal(keys, self.explored.keys):
            return self._masks[name]
        states = self._states_of(keys)
        return np.where(states >= 0, self._masks[name][states], False)

    def rewards(self, structure: str | int | None = None) -> Floats:
        return self._rewards[self.reward_index(structure)].copy()

    def rewards_at(self, structure: int, key: Longs) -> Floats:
        return self._rewards[structure][self._choices_of(key)[1]]

    def state_rewards(self, structure: int) -> Floats:
        return self._state_rewards[structure].copy()

    @cached_property
    def definition(self) -> str:
        names = self.fingerprint, self.type, self.players, self.declarations, self.labels, self.reward_names
        digest = hashlib.sha256(repr(names).encode())
        for array in (self.mdp.probability, self.starts, *self._masks.values(), *self._state_rewards, *self._rewards):
            digest.update(array.tobytes())
        return digest.hexdigest()


class MemoryModel(_Listed):
    """A model whose states are pairs of a state of `base` and a small number, which one more variable holds.

    It has the actions, labels, propositions, rewards, players and board of `base`.

    Args:
        base: the model without the memory.
        variable: the new variable's name. It gets underscores if `base` has that name.
        mdp: the transitions between the pairs. The initial ones come first.
        base_state: [state]: its state in `base`.
        base_choice: [choice]: its choice in `base`, rising within a state.
        memory: [state]: its number, from 0.
        starts: [state]: the chance that a run starts there, for the initial states alone. By default `base.starts`.
    """

    def __init__(
        self,
        base: Model,
        variable: str,
        mdp: Mdp,
        base_state: Ints,
        base_choice: Ints,
        memory: Array,
        starts: Floats | None = None,
    ) -> None:
        self._given_starts = starts
        names, found, starts = base.names, base.explored, base.starts if starts is None else starts
        variable = fresh(variable, [*base.labels, *names.variables, *names.constants, *names.formulas])
        variables = (*base.declarations, Variable(variable, 0, int(memory.max())))
        keys = pack(layout_of(variables), np.column_stack([base.valuations(base_state), memory]))
        own: dict[str, Any] = {
            "declarations": variables,
            "names": dataclasses.replace(names, variables=_terms_of(variables)),
            "starts": starts,
            "initial_keys": keys[: len(starts)],
            "text": "",
            "_found": Explored(mdp, keys, found.action[base_choice], found.owner[base_state]),
        }
        super().__init__(**{field.name: getattr(base, field.name) for field in dataclasses.fields(Model)} | own)
        self.base, self.base_state, self.base_choice, self.memory = base, base_state, base_choice, memory

    def __reduce__(self) -> tuple[object, ...]:
        pairs = self.mdp, self.base_state, self.base_choice, self.memory
        return MemoryModel, (self.base, self.variables[-1], *pairs, self._given_starts)

    def listed_label(self, name: str, keys: Longs) -> Bools | None:
        if name in self.label_terms or name not in (*self.labels, "init"):
            return None
        return self.base.listed_label(name, self._base_keys(keys))

    def _base_keys(self, keys: Longs) -> Longs:
        return pack(self.base.layout, unpack(self.layout, keys))

    def decode(self, state: int) -> Any:
        return self.base.decode(int(self.base_state[state]))

    def decode_key(self, key: Longs) -> Any:
        return self.base.decode_key(self._base_keys(key[None])[0])

    def decode_action(self, action: int) -> Any:
        return self.base.decode_action(action)

    def rewards(self, structure: str | int | None = None) -> Floats:
        return self.base.rewards(structure)[self.base_choice]

    def state_rewards(self, structure: int) -> Floats:
        return self.base.state_rewards(structure)[self.base_state]

    @property
    def definition(self) -> str:
        return f"{self.base.definition}\n{self.fingerprint}"


def _terms_of(variables: Sequence[Variable]) -> dict[str, terms.Term]:
    return {
        variable.name: terms.Term("variable", terms.BOOL if variable.is_boolean else terms.INT, value=index)
        for index, variable in enumerate(variables)
    }
