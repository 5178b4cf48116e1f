"""Breadth-first construction of an `Mdp` whose states are rows of 64-bit words.

States are numbered as they are found and expanded in that order, so the queue is the range of numbers from
`counts.expanded` to `counts.states`. A hash table with linear probing, under 3/4 full, maps a key to its number.

The explorer and the product are both such searches. Each gives a kernel that expands states until
an array is full; `search` grows the arrays between calls, which also lets Ctrl-C through.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Longs, Mdp, Record, grown, record_type
from mungo_gym.core.errors import LimitError
from mungo_gym.core.kernels.jit import index, inlined, kernel, prefetch
from mungo_gym.core.limits import Limits, within_memory
from mungo_gym.core.progress_bar import running_count

_COUNTS = record_type(
    expanded=np.int64,  # states whose choices have been added
    states=np.int64,  # states found
    choices=np.int64,
    transitions=np.int64,
    hashed=np.int64,  # entries in the hash table
    wanted=np.int64,  # transitions for which the next state needs room
)
SLICE = 1 << 18
"""States that a kernel expands before it returns."""
_ON_THE_FLY = "An env with observation='factored' needs no enumeration"


class Frontier(NamedTuple):
    """A search under way."""

    counts: Record
    """How much of each array is in use: see `_COUNTS`."""
    keys: Longs
    """[state, word]"""
    slots: Longs
    """An open-addressing table of entries `hash << 32 | state + 1`; zero is empty."""
    first_choice: Ints
    first_successor: Ints
    tag: Ints
    """[choice, column]: whatever the kernel records about the choice."""
    successor: Ints
    probability: Floats


@inlined
def _mixed(mixed: np.uint64, word: int) -> np.uint64:
    product = (mixed ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return product ^ product >> np.uint64(32)


@inlined
def hash_of(key: Longs) -> int:
    """31 well-mixed bits."""
    mixed = _mixed(np.uint64(0), key[0])
    for word in range(1, len(key)):
        mixed = _mixed(mixed, key[word])
    return np.int64((mixed * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(33))  # type: ignore[return-value]


@inlined
def new_state(frontier: Frontier, key: Longs) -> int:
    """The next number, for a key that is known to be new. It is not entered in `slots`."""
    state = index(frontier.counts.states)
    frontier.counts.states = state + 1
    frontier.keys[state, 0] = key[0]
    for word in range(1, len(key)):
        frontier.keys[state, word] = key[word]
    return state


@inlined
def state_number(frontier: Frontier, key: Longs) -> int:
    """The number of the state with this key; a new state gets the next one."""
    keys, slots = frontier.keys, frontier.slots
    code = hash_of(key)
    slot = index(code & (len(slots) - 1))
    while slots[slot] != 0:
        if slots[slot] >> 32 == code:
            state = index(slots[slot] - 1)
            difference = keys[state, 0] ^ key[0]
            for word in range(1, len(key)):
                difference |= keys[state, word] ^ key[word]
            if difference == 0:
                return state
        slot = index((slot + 1) & (len(slots) - 1))
    state = new_state(frontier, key)
    slots[slot] = code << 32 | (state + 1)
    frontier.counts.hashed += 1
    return state


@inlined
def expect(frontier: Frontier, key: Longs) -> None:
    """Start fetching the slot that `state_number` will look at."""
    prefetch(frontier.slots, hash_of(key) & (len(frontier.slots) - 1))


@inlined
def has_room(frontier: Frontier, transitions: int) -> bool:
    """Whether a state with this many transitions fits, even if each is a choice and finds a new state."""
    count = frontier.counts
    count.wanted = transitions
    fits: bool = (
        count.states + transitions < len(frontier.keys)
        and count.choices + transitions < len(frontier.tag)
        and count.transitions + transitions < len(frontier.successor)
        and count.hashed + transitions < len(frontier.slots) // 4 * 3
    )
    return fits


@kernel
def _start(frontier: Frontier, keys: Longs) -> None:
    for at in range(len(keys)):
        state_number(frontier, keys[at])


@kernel
def _rehash(old: Longs, new: Longs) -> None:
    for at in range(len(old)):
        if old[at] != 0:
            slot = (old[at] >> 32) & (len(new) - 1)
            while new[slot] != 0:
                slot = (slot + 1) & (len(new) - 1)
            new[slot] = old[at]


def _enlarged(frontier: Frontier) -> Frontier | None:
    """The frontier with one of its full arrays grown, or None if the next state has room.

    Growing one at a time lets each old array go before the next is copied.
    """
    _, states, choices, transitions, hashed, wanted = frontier.counts.item()
    # Unused rows of the other arrays cost nothing, but all of this one is touched, so it only doubles.
    if hashed + wanted >= len(frontier.slots) // 4 * 3:
        slots = np.zeros(1 << (2 * (hashed + wanted)).bit_length(), np.int64)
        _rehash(frontier.slots, slots)
        return frontier._replace(slots=slots)
    for used, names in (
        (states, ("keys", "first_choice")),
        (choices, ("tag", "first_successor")),
        (transitions, ("probability", "successor")),
    ):
        for name in names:
            array = getattr(frontier, name)
            if used + wanted >= len(array):
                larger: Any = grown(array, max(4 * len(array), 1 << (used + wanted).bit_length()))
                return frontier._replace(**{name: larger})
    return None


def empty_frontier(size: int, words: int, tags: int, slots: int) -> Frontier:
    """Room for `size` states, choices and transitions. `slots` is a power of 2."""
    return Frontier(
        counts=np.zeros(1, _COUNTS)[0],
        keys=np.zeros((size, words), np.int64),
        slots=np.zeros(slots, np.int64),
        first_choice=np.zeros(size, np.int32),
        first_successor=np.zeros(size, np.int32),
        tag=np.zeros((size, tags), np.int32),
        successor=np.zeros(size, np.int32),
        probability=np.zeros(size),
    )


def search(
    initial: Longs, tags: int, advance: Callable[[Frontier], None], limits: Limits, what: str, once: bool = False
) -> tuple[Mdp, Longs, Ints]:
    """Call `advance` until every state is expanded, or with `once` the first.

    `initial[start, word]` holds distinct keys, which become the first states in that order.
    Returns the MDP, the keys of the states found, and the choices' tags.
    """
    starts, words = initial.shape
    size = max(64 if once else 1024, 1 << starts.bit_length())
    frontier = empty_frontier(size, words, tags, slots=2 * size)
    _start(frontier, initial)
    expanded, states, choices, transitions, _, wanted = frontier.counts.item()
    with within_memory(f"building {what}"), running_count(f"building {what}", " states") as show:
        while expanded < (1 if once else states):
            while larger := _enlarged(frontier):
                frontier = larger
            advance(frontier)
            expanded, states, choices, transitions, _, wanted = frontier.counts.item()
            _require_fit(what, limits, states, words, transitions + wanted)
            show(states)
    mdp = Mdp(
        frontier.first_choice[: expanded + 1],
        frontier.first_successor[: choices + 1],
        frontier.successor[:transitions],
        frontier.probability[:transitions],
    )
    return mdp, frontier.keys[:states], frontier.tag[:choices]


def too_many_states(what: str, limits: Limits) -> LimitError:
    """The refusal of a graph with more states than `max_states`."""
    return LimitError(f"{limits.refusal(f'the number of states of {what}', 'max_states')}. {_ON_THE_FLY}")


def _require_fit(what: str, limits: Limits, states: int, words: int, transitions: int) -> None:
    """Transitions and very wide states are limited too, so that `max_states` bounds memory."""
    if states > limits.max_states:
        raise too_many_states(what, limits)
    if transitions > limits.max_transitions:
        quantity = f"the number of transitions of {what}"
    elif states * words > limits.max_transitions:
        quantity = f"the number of 64-bit words in the states of {what}, at {words:,} a state,"
    else:
        return
    raise LimitError(f"{limits.size_refusal(quantity)}. {_ON_THE_FLY}")
