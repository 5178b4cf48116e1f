"""The user's own observations of a model's states, with the automaton's state added as `with_objective` adds it.

A network that was trained on the real env then means the same on the model. That needs the same actions too.
"""

import copy
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mungo_gym.core.arrays import Array, Longs
from mungo_gym.core.errors import ModelError, MungoError, OptionError, warn
from mungo_gym.env.any_env.flattening import Flattening
from mungo_gym.env.batches import batch_of, leaves_of, taken
from mungo_gym.expressions.variables import unpack
from mungo_gym.model.arrays import MemoryModel
from mungo_gym.model.model import Explored, Model
from mungo_gym.product.product import Actions
from mungo_gym.rewards.extension import Extension

_KEPT_BYTES = 2**26
_BYTES_PER_ENTRY = 256
_ASKED_TWICE = 100
"""The number of states in which `observe` is called a second time, to see that it has no chance of its own."""


class Kept(NamedTuple):
    """An observation that is shown many times. No copy shares an array with it."""

    observation: Any

    def copy(self) -> Any:
        """What a step returns."""
        return copy.deepcopy(self.observation)


class OwnObservations:
    """Calls a model's `observe`. Several states may share an observation.

    Args:
        model: it may have been given a shield's memory, which is shown before the automaton's state.
        automaton_states: their number.
        flat: as for `with_objective`.
    """

    def __init__(self, model: Model, automaton_states: int, flat: bool) -> None:
        self._model, memories = model, []
        while isinstance(model, MemoryModel):
            memories.append(model.declarations[-1].high + 1)
            model = model.base
        if model.observe is None or model.observation_space is None:
            raise OptionError(
                f"observation='own' needs a model with observe= and observation_space=, which {model.name} lacks; "
                "give them to mg.from_function"
            )
        self._source, self._first_memory = model, len(model.declarations)
        _require_fixed_shape(model.observation_space)
        self._flattening = Flattening(model.observation_space) if flat else None
        self.space: spaces.Space[Any] = self._flattening.space if self._flattening else model.observation_space
        self._memories = []
        for size in reversed(memories):
            self._memories.append(Extension(self.space, size, "shield"))
            self.space = self._memories[-1].space
        self._extension = Extension(self.space, automaton_states, "automaton")
        self.space = self._extension.space
        self._kept: dict[bytes, Any] = {}
        self._bytes = 0

    def one(self, key: Longs, automaton_state: int) -> Kept:
        """The observation of a packed model state and an automaton state."""
        return Kept(self._extension(self._of_state(key), automaton_state))

    def batch(self, model_states: Array, automaton_states: Array) -> Any:
        """The observations of numbered states: one array, or a dict or tuple of batches."""
        distinct, place = np.unique(model_states, return_inverse=True)
        keys = self._model.explored.keys[distinct if len(distinct) else [0]]
        return self._extension(taken(batch_of([self._of_state(key) for key in keys]), place), automaton_states)

    def _of_state(self, key: Longs) -> Any:
        name = key.tobytes()
        if name not in self._kept:
            own = self._observed(self._model.decode_key(key))
            own = self._flattening(own) if self._flattening else own
            for extension, memory in zip(self._memories, unpack(self._model.layout, key)[self._first_memory :]):
                own = extension(own, int(memory))
            if self._bytes > _KEPT_BYTES:
                self._kept, self._bytes = {}, 0
            self._kept[name] = own
            self._bytes += _BYTES_PER_ENTRY + sum(np.asarray(leaf).nbytes for leaf in leaves_of(own))
        return self._kept[name]

    def _observed(self, state: Any) -> Any:
        own = self._checked(state)
        is_early = len(self._kept) < _ASKED_TWICE
        if is_early and not all(map(np.array_equal, leaves_of(own), leaves_of(self._checked(state)))):
            raise ModelError(
                f"observe gave two different observations of the state {state!r}; make its chance part of the state"
            )
        return own

    def _checked(self, state: Any) -> Any:
        space = self._source.observation_space
        assert self._source.observe
        try:
            given = self._source.observe(state)
        except MungoError:
            raise
        except Exception as error:
            raise ModelError(f"observe raised {error!r} in the state {state!r}") from error
        try:
            return _member(space, given)
        except (TypeError, ValueError, OverflowError):
            raise ModelError(
                f"observe gave {given!r} in the state {state!r}, which is not in the observation_space {space}"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}, "_bytes": 0}


def _require_fixed_shape(space: Any) -> None:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.values() if isinstance(space, spaces.Dict) else space:
            _require_fixed_shape(part)
    elif not isinstance(space, spaces.Space):
        raise OptionError(f"observation_space must be a space of Gymnasium, not {space!r}")
    elif isinstance(space, spaces.Sequence | spaces.Graph | spaces.OneOf):
        raise OptionError(f"observation='own' needs observations of a fixed shape, which {space} does not have")


def _member(space: spaces.Space[Any], given: Any) -> Any:
    """A copy of the observation in the space's own types. Floats may be rounded, and nothing else may change."""
    if isinstance(space, spaces.Dict):
        if not isinstance(given, Mapping) or given.keys() != space.spaces.keys():
            raise ValueError
        return {name: _member(part, given[name]) for name, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_member(*pair) for pair in zip(space.spaces, given, strict=True))
    own = given
    if isinstance(space, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        exact = np.asarray(given)
        if exact.dtype.kind not in "biuf" or exact.shape != space.shape:
            raise ValueError
        with np.errstate(all="ignore"):
            own = exact.astype(space.dtype)
        if own.dtype.kind != "f" and (own != exact).any():
            raise ValueError
        own = int(own) if isinstance(space, spaces.Discrete) else own
    if not space.contains(own):
        raise ValueError
    return own


def require_own_for_flat(observation: str, flat: bool) -> None:
    """Refuse `flat` where it would do nothing."""
    if flat and observation != "own":
        raise OptionError("flat=True goes with observation='own'; observation='features' is one vector already")


def require_numbered_alike(model: Model, actions: Actions) -> None:
    """Refuse actions whose numbers cannot be those of the real env.

    Actions that are whole numbers must count up by one. Others are numbered in the model's order.
    """
    own = [model.decode_action(action) for action in range(len(model.action_names))]
    are_numbers = bool(own) and all(isinstance(action, numbers.Integral) for action in own)
    if are_numbers and own != list(range(own[0], own[0] + len(own))):
        raise OptionError(
            "with observation='own' actions that are numbers must count up by one, as the real env's do, but the "
            f"model's actions are {', '.join(map(str, own))}; give from_function all of them in order, as actions="
        )
    for name, copies in zip(actions.model_actions, actions.copies):
        if copies > 1:
            raise OptionError(
                f"with observation='own' each action has one number, but a state may offer {name} twice; "
                "name them apart, or pass one_action_per_name=True"
            )


def warn_of_missing_actions(model: Model, found: Explored, states: Array) -> bool:
    """Warn if one of these states has moves, but not for every action. Returns whether one has."""
    first = found.mdp.first_choice
    lacking = (np.diff(first)[states] < len(model.action_names)) & (found.action[first[states]] >= 0)
    for state in states[lacking][:1]:
        missing = np.setdiff1d(np.arange(len(model.action_names)), found.action[first[state] : first[state + 1]])
        warn(
            f"the state {model.decode_key(found.keys[state])!r} has no move for the action "
            f"{model.decode_action(int(missing[0]))!r}, so a strategy that takes it there gets another action, which "
            "the real env may not do; list what it does there, or pass invalid_action='raise' or 'substitute'"
        )
    return bool(lacking.any())


def stopped_with_a_choice(model: Model, key: Longs) -> OptionError:
    """The real env offers the automaton's choices with each of its actions, and a state without moves with one."""
    return OptionError(
        f"the automaton has a choice in the state {model.decode_key(key)!r}, which has no moves, so its actions there "
        "are not numbered as in the real env; with observation='own', let every action lead from that state to itself"
    )
