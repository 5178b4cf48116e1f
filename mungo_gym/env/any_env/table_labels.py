"""Finds the labels of each state of an env's table, and refuses labels that depend on more than that state.

The labelling function runs only as a copy, beside a copy of the env, so that neither original is disturbed.
"""

import collections
import dis
import pickle
from collections.abc import Collection, Iterator, MutableMapping, MutableSequence, MutableSet
from typing import Any, NoReturn, cast

import gymnasium as gym
import numpy as np

from mungo_gym.core.errors import MungoError
from mungo_gym.env.any_env.labelling import Labelling
from mungo_gym.env.any_env.reach import LabelCopier, Reach, is_users_function
from mungo_gym.env.any_env.transition_table import NoModelError, Table, is_toy_text
from mungo_gym.env.stack.copying import entries, names_in, put
from mungo_gym.env.task import layers, role_of

Labels = dict[int, tuple[str, ...]]

_LEAST_STEPS, _STEPS_PER_MOVE, _MOST_STEPS = 2000, 20, 20_000
_MOST_WORK = 300_000
"""Objects looked at, over all the times that one pass asks whether anything has changed."""

_IN_PLACE = {"STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR", "add", "append", "clear", "discard", "extend", "fill"}
_IN_PLACE |= {"insert", "pop", "remove", "setdefault", "update"}
"""The instructions and methods that change a container."""
_OUT_OF_REACH = "the labels reach the env in a way that a copy cannot follow; give them a keyword-only parameter env"
_REMEMBERS = (
    "the labelling function changes something that it keeps between calls, or draws random numbers, so it may depend "
    "on more than the table P shows; let the objective do the remembering"
)
_RECORDS = (int, float, np.number, list, collections.deque, collections.Counter, collections.defaultdict, np.ndarray)
"""What a count or a log may be."""


def labels_of_table(env: gym.Env[Any, Any], table: Table, labelling: Labelling) -> Labels:
    """By reachable state, the names that hold. Raises `NoModelError` if the state does not decide them."""
    if labelling.reads_info:
        raise NoModelError("the labels read info, which the table P does not show")
    try:
        return _Reading(env, table, labelling).labels()
    except (MungoError, Warning):
        raise
    except Exception as error:
        raise NoModelError(
            f"the labels fail on a copy of the env, whose wrappers keep no counts ({error!r}), so the table P may not "
            "show what they depend on"
        ) from error


class _Unread:
    """Stands for a count or a log. It may be added to, but whatever looks at it fails."""

    was_read = False

    def _add(self, *_: Any) -> "_Unread":
        return self

    def _write(self, *_: Any) -> None:
        pass

    def _read(self, *_: Any) -> NoReturn:
        self.was_read = True  # in case the function catches the error
        raise NoModelError(_REMEMBERS)

    __add__ = __radd__ = __sub__ = __getitem__ = _add
    append = extend = update = __setitem__ = _write
    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = __mod__ = _read
    __len__ = __iter__ = __contains__ = __index__ = __repr__ = __format__ = _read


class _Copy:
    """An env and its labelling function, copied together."""

    def __init__(self, env: gym.Env[Any, Any], labelling: Labelling) -> None:
        stack, base = list(layers(env)), cast(Any, env.unwrapped)
        kept = [layer for layer in stack if role_of(type(layer)) in (None, "pays")]
        parts = [part for layer in kept for name, part in vars(layer).items() if name not in ("P", "spec")]
        objects = Reach(labelling.function, env, *parts).objects.values()
        objects_of_env = Reach(*(part for part in parts if not isinstance(part, gym.Env))).objects
        wrappers = [each for each in objects if isinstance(each, gym.Wrapper) and each.unwrapped is base]
        self.copier = copied = LabelCopier()
        copied.replace(base.P, base.P)
        copied.leave_out([each for each in wrappers if each not in kept])
        self.env, self._labelling = copied(env), labelling.with_function(copied(labelling.function))
        self.base = self.env.unwrapped
        vars(self.base)["render_mode"] = None
        self.env.reset(seed=0)
        before, after = Reach(labelling.function), self.reach().objects
        if id(base) in after or (id(base) in before.objects and id(self.base) not in after):
            raise NoModelError(_OUT_OF_REACH)
        held = (copied(objects_of_env[number]) for number in before.changeable().intersection(objects_of_env))
        self.lost = [part for part in held if id(part) not in after and isinstance(part, Collection)]
        """Containers of the env that the function reads and its copy does not, as through a view of an array."""

    def reach(self) -> Reach:
        """What the labelling function can get at."""
        return Reach(self._labelling.function, self.env if self._labelling.reads_env else None)

    def holding(self, state: int) -> tuple[str, ...]:
        """The labels of an observation, with the env as it stands."""
        return self._labelling.holding(state, {}, self.env)

    def read_attributes(self) -> list[tuple[Any, str]]:
        """The attributes of the env and its wrappers that the function names, or holds a part of."""
        reach = self.reach()
        held = reach.changeable() - {id(layer) for layer in layers(self.env)}
        return [
            (layer, name)
            for layer in layers(self.env)
            for name, part in vars(layer).items()
            if name not in ("env", "P", "spec") and not isinstance(part, gym.Space)
            if (id(layer) in reach.objects and name in reach.names) or not held.isdisjoint(Reach(part).objects)
        ]


class _Reading:
    """Labels the states in several ways, which must agree."""

    def __init__(self, env: gym.Env[Any, Any], table: Table, labelling: Labelling) -> None:
        self._env, self._table, self._labelling = env, table, labelling
        self._name = type(env.unwrapped).__name__
        self._found: Labels = {}

    def labels(self) -> Labels:
        """The labels of every state."""
        walked = _Copy(self._env, self._labelling)
        changing: set[str] = set()
        if id(walked.base) in walked.reach().objects or walked.read_attributes() or not is_toy_text(walked.base):
            changing = self._walk(walked)
        self._stand_in_each(can_place=not changing)
        for state in self._table.states:
            if state not in self._found:
                raise NoModelError(
                    f"the labels read {self._name}.{min(changing)}, and a copy of the env did not reach the state "
                    f"{state} to show it; compute the labels from the observation"
                )
        return self._found

    def _note(self, state: int, names: tuple[str, ...]) -> None:
        before = self._found.setdefault(state, names)
        for name in self._labelling.propositions:
            if (name in before) != (name in names):
                raise NoModelError(
                    f"the label '{name}' is at times true and at times false in the state {state}, so it depends on "
                    "more than the table P shows"
                )

    def _walk(self, copy: _Copy) -> set[str]:
        """Label what a run meets. Returns the attributes read that steps may change, but for the state `s`."""
        original = Reach(self._labelling.function)
        read = dict.fromkeys(copy.read_attributes())
        values: dict[tuple[Any, str], dict[int, Any]] = collections.defaultdict(dict)
        keeps_s, watched = True, _MOST_WORK // (10 * len(original.objects) + 1000)
        before, lost = original.state(), _contents(copy.lost)
        for number, state in enumerate(self._visits(copy.env)):
            if number < watched and original.state() != before:
                raise NoModelError(f"the labels read something that {self._name} changes outside itself")
            if (number < watched or state not in self._found) and _contents(copy.lost) != lost:
                raise NoModelError(_OUT_OF_REACH)
            if state not in self._found:  # a step may have made a new attribute
                read |= dict.fromkeys(copy.read_attributes() if len(self._found) < watched else ())
            self._note(state, copy.holding(state))
            keeps_s = keeps_s and np.array_equal(getattr(copy.base, "s", ()), state)
            for layer, name in read:
                value = _contents(vars(layer).get(name))
                if values[layer, name].setdefault(state, value) != value:
                    raise NoModelError(
                        f"the labels read {type(layer).__name__}.{name}, which is not always the same in the state "
                        f"{state}, so they depend on more than the table P shows"
                    )
            before = original.state() if number < watched else before
        changing = {name for (_, name), seen in values.items() if len(set(seen.values())) > 1}
        reach = copy.reach()
        named = {name for _, name in read}.union(reach.names if id(copy.base) in reach.objects else ())
        changing |= named.intersection(_assigned_by_steps(copy.base))
        return changing - {"s"} if keeps_s else changing

    def _visits(self, env: gym.Env[Any, Any]) -> Iterator[int]:
        """The states of runs that take the action whose outcomes they have met least, with ties broken at random."""
        moves, random = self._table.moves, np.random.default_rng(0)
        met: collections.Counter[int] = collections.Counter()
        steps = min(_LEAST_STEPS + _STEPS_PER_MOVE * len(moves) * self._table.actions, _MOST_STEPS)
        if is_toy_text(env.unwrapped):  # it can be put in each state
            steps = _LEAST_STEPS
        state, ended = 0, True
        for number, noise in enumerate(random.random((steps, self._table.actions)).tolist()):
            if ended or state not in moves or number % (steps // 10) == 0:
                state, ended = int(env.reset()[0]), False
            else:
                worn = [sum(chance * met[to] for chance, to, _ in outcomes) for outcomes in moves[state]]
                action = int(np.argmin(np.multiply(np.add(worn, 1), noise))) + self._table.first_action
                observation, _, terminated, truncated, _ = env.step(action)
                state, ended = int(observation), terminated or truncated
            met[state] += 1
            yield state

    def _stand_in_each(self, can_place: bool) -> None:
        """Call the function on every state, to label it if `can_place`, and to see whether the function remembers."""
        copy = _Copy(self._env, self._labelling)
        states = self._table.states
        stride = 1 + len(states) * sum(len(each or ()) for each in copy.reach().state()) // _MOST_WORK

        start = copy.env.reset()[0]
        keeps_s = np.array_equal(vars(copy.base).get("s", ()), start)
        keeps_s = keeps_s and (is_toy_text(copy.base) or "s" in _assigned_by_steps(copy.base))

        def label(labeller: _Copy, state: int) -> None:
            if keeps_s:
                labeller.base.s = state
            names = labeller.holding(state)
            if keeps_s:
                labeller.base.s = start
            if can_place:
                self._note(state, names)

        def pass_changes() -> bool:
            reach = copy.reach()
            before, changed = reach.state(), False
            for number, state in enumerate(states, 1):
                label(copy, state)
                changed = changed or ((number % stride == 0 or number == len(states)) and reach.state() != before)
            return changed

        def only_keeps_records() -> bool:
            """Whether all that changes are counts and logs that no call reads."""
            places = [(holder, name) for holder in copy.copier.holders() for name in entries(holder)]
            records = [
                (*place, value) for place in places if isinstance(value := entries(place[0])[place[1]], _RECORDS)
            ]
            before, unread = [_contents(value) for *_, value in records], _Unread()
            pass_changes()
            changed = [each for each, old in zip(records, before) if _contents(entries(each[0]).get(each[1])) != old]
            for holder, name, _ in changed:
                put(holder, name, unread)
            still_held = copy.reach().objects
            try:
                return not (any(id(value) in still_held for *_, value in changed) or pass_changes() or unread.was_read)
            except (AttributeError, TypeError, ValueError):  # it does more with one than add to it
                return False

        at_first, again = pass_changes(), pass_changes()
        if (at_first and not can_place) or (again and not (can_place and only_keeps_records())):
            raise NoModelError(_REMEMBERS)
        if at_first:  # a cache gives what it would give when empty
            for state in states[::stride]:
                label(_Copy(self._env, self._labelling), state)


def _assigned_by_steps(base: Any) -> Iterator[str]:
    """The attributes that `step`, `reset` or what they call may change: by `=`, or in place if they are containers."""
    for thing in Reach(base, "step", "reset").objects.values():
        if is_users_function(thing) and thing.__name__ != "__init__":
            code, names = list(dis.get_instructions(thing)), set(names_in(thing.__code__))
            yield from (each.argval for each in code if each.opname == "STORE_ATTR")
            if not _IN_PLACE.isdisjoint([*names, *(each.opname for each in code)]):
                containers = (MutableMapping, MutableSequence, MutableSet, np.ndarray)
                yield from (name for name in names - {"P"} if isinstance(vars(base).get(name), containers))


def _contents(value: Any) -> Any:
    """What an attribute holds, in a form to compare."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist() if value.ndim == 0 else value.tobytes()
    if isinstance(value, int | float | str | bytes | None):
        return value
    if isinstance(value, dict):
        return frozenset(map(_contents, value.items()))
    if isinstance(value, list | tuple | set | frozenset):
        return (tuple if isinstance(value, list | tuple) else frozenset)(map(_contents, value))
    try:
        return pickle.dumps(value)
    except Exception:  # such as an instance of a local class
        return repr(Reach(value).state())
