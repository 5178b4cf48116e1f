"""The successor function of a PRISM model, as a kernel of `core.search`.

A command is enabled where its guard holds. An action can fire if each module that synchronises on it (each *part*)
has an enabled command; the unlabelled commands form a single part. Each way to pick one command from each part is a
choice, and each way to pick one branch from each of those commands is a transition:

    probability   = the product of the branches' probabilities
    successor key = the state's key XOR the branches' effects

An *effect* is the set of bits that a branch's assignments flip. Synchronising commands write different variables, so
their effects are disjoint. A state in which nothing can fire gets a self-loop.

Most keys have one word. Hot loops treat the first word apart, which spares them the set-up of a vectorised loop.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Floats, Ints, Longs, Record, record_type
from mungo_gym.core.kernels.jit import helper, index, inlined, kernel, trailing_zeros
from mungo_gym.core.kernels.search import Frontier, expect, has_room, state_number
from mungo_gym.expressions.register_machine import EPOCH, run
from mungo_gym.expressions.variables import HIGH, LOW, MASK, SHIFT, WORD, bits_of
from mungo_gym.model.model import DEADLOCK, MAX
from mungo_gym.prism.explore.tables import (
    ACTION,
    ADDRESS,
    END,
    FIRST,
    HOME,
    NUMBER,
    OWNER,
    PART,
    PARTS,
    REGISTER,
    ROW,
    VARIABLE,
    Tables,
)
from mungo_gym.prism.language.program import UNOWNED

NO_FAULT, IN_EXPRESSION, OUT_OF_RANGE, BAD_PROBABILITY, BAD_SUM, BOTH_PLAYERS, NO_PLAYER = range(7)
_BATCH = 32
_RUN = 512
"""The transitions of a state merge only within runs of this length."""
ROUNDING = 1e-9
"""A sum of probabilities further than this from 1 is worth a warning."""

_RANGE = record_type(first=np.int32, end=np.int32)
_DIAL = record_type(first=np.int32, end=np.int32, picked=np.int32, effect=np.int32)
"""One part's range of `Scratch.enabled`, the command picked from that range, and the effect picked from the command."""
_WAITING = record_type(transitions=np.int64, run=np.int64)
_FAULT = record_type(kind=np.int64, subject=np.int64, value=np.float64, state=np.int64)
"""`subject` is the instruction, assignment or command at fault, depending on `kind`."""


class Scratch(NamedTuple):
    """Working space for one state."""

    candidates: Longs
    """[word]: the commands that pass the sieve."""
    enabled: Ints
    """[index]: the enabled commands, in order."""
    effects_of: Array
    """[index into enabled]: the `_RANGE` of its effects."""
    weight: Floats
    """[effect]: the probability of a branch."""
    effect: Longs
    """[effect, word]: the bits of the key that the branch flips."""
    firing: Array
    """[action that can fire]: its `_RANGE` of `enabled`."""
    dial: Array
    """[part]: a `_DIAL`."""
    source: Longs
    """[word]: the key of the state that is being expanded."""
    key: Longs
    """[word]: that of a successor."""
    waiting: Record
    """How many transitions wait to be looked up, and how many of them are in the present run."""
    waiting_key: Longs
    wanted: Ints
    """[state of a draft]: the room that it asks for, in transitions. It is empty unless a draft is being made."""
    error: Record
    """The first `_FAULT` that stops the search."""
    warning: Record
    """The first `_FAULT` that does not."""


def scratch_for(tables: Tables, words: int, draft: int = 0) -> Scratch:
    """Room for a state in which every command is enabled, and for a draft of that many transitions."""
    commands, branches = len(tables.commands), len(tables.branches)
    return Scratch(
        candidates=np.zeros(tables.sieve.shape[1], np.int64),
        enabled=np.zeros(commands, np.int32),
        effects_of=np.zeros(commands, _RANGE),
        weight=np.zeros(branches),
        effect=np.zeros((branches, words), np.int64),
        firing=np.zeros(commands + 1, _RANGE),
        dial=np.zeros(tables.commands[:, PARTS].max(initial=0), _DIAL),
        source=np.zeros(words, np.int64),
        key=np.zeros(words, np.int64),
        waiting=np.zeros(1, _WAITING)[0],
        waiting_key=np.zeros((draft or _RUN + _BATCH, words), np.int64),
        wanted=np.zeros(draft, np.int32),
        error=np.zeros(1, _FAULT)[0],
        warning=np.zeros(1, _FAULT)[0],
    )


@inlined
def _fail(fault: Record, kind: int, subject: int, value: float) -> None:
    if fault.kind == NO_FAULT:
        fault.kind, fault.subject, fault.value = kind, subject, value


@inlined
def _value(tables: Tables, scratch: Scratch, rows: Ints, row: int) -> float:
    """The expression that starts a row of one of the tables."""
    row = index(row)
    if rows[row, ADDRESS] != 0:
        faulty = run(tables.code, tables.registers, np.int64(rows[row, ADDRESS]))  # type: ignore[arg-type]
        if faulty >= 0:
            _fail(scratch.error, IN_EXPRESSION, faulty, 0.0)
    value: float = tables.registers[index(rows[row, REGISTER])]
    return value


@inlined
def _find_enabled(tables: Tables, scratch: Scratch, keys: Longs, state: int) -> int:
    """Fill `enabled` for the loaded state; returns how many there are."""
    candidates, sieve = scratch.candidates, tables.sieve
    leading = sieve[0, 0]
    for word in range(1, len(candidates)):
        candidates[word] = sieve[0, word]
    for at in range(len(tables.sieved)):
        row = index(tables.sieved[index(at), ROW] + bits_of(tables.sieved, keys, state, at))
        leading &= sieve[row, 0]
        for word in range(1, len(candidates)):
            candidates[word] &= sieve[row, word]
    candidates[0] = leading
    count = 0
    for word in range(len(candidates)):
        bits = candidates[word]
        while bits != 0:
            command = index(64 * word + trailing_zeros(bits))
            bits &= bits - 1
            if _value(tables, scratch, tables.commands, command) != 0:
                scratch.enabled[count] = command
                count += 1
    return count


@inlined
def _find_effects(tables: Tables, scratch: Scratch, command: int, first: int, tolerance: float) -> int:
    """Evaluate a command's branches into the effects from `first` on; returns where they end."""
    layout, fixed, source, end, total = tables.layout, tables.fixed, scratch.source, index(first), 0.0
    for branch in range(index(tables.commands[command, FIRST]), index(tables.commands[command, END])):
        weight = _value(tables, scratch, tables.branches, branch)
        if weight < 0:
            _fail(scratch.error, BAD_PROBABILITY, command, weight)
        if weight <= 0:
            continue
        total += weight
        scratch.weight[end] = weight
        scratch.effect[end, 0] = (source[0] & fixed[branch, 0]) ^ fixed[branch, 1]
        for word in range(1, len(source)):
            scratch.effect[end, word] = (source[word] & fixed[branch, 2 * word]) ^ fixed[branch, 2 * word + 1]
        for assignment in range(index(tables.branches[branch, FIRST]), index(tables.branches[branch, END])):
            variable = index(tables.assignments[assignment, VARIABLE])
            value = _value(tables, scratch, tables.assignments, assignment)
            low, word, shift = layout[variable, LOW], index(layout[variable, WORD]), layout[variable, SHIFT]
            if value < low or value > layout[variable, HIGH]:
                _fail(scratch.error, OUT_OF_RANGE, tables.assignments[assignment, NUMBER], value)
            flipped = (np.int64(value) - low) ^ (source[word] >> shift & layout[variable, MASK])
            scratch.effect[end, word] ^= flipped << shift
        end = index(end + 1)
    if total != 1:
        if abs(total - 1) > tolerance:
            _fail(scratch.error, BAD_SUM, command, total)
        elif abs(total - 1) > ROUNDING:
            _fail(scratch.warning, BAD_SUM, command, total)
        for effect in range(first, end):
            scratch.weight[effect] /= total
    return end


@inlined
def _find_firing(tables: Tables, scratch: Scratch, enabled: int, tolerance: float) -> tuple[int, int, int]:
    """Fill `firing` and the effects. Returns the number of actions, of transitions, and the owner."""
    commands = tables.commands
    actions = effects = start = 0
    transitions = choices = 0.0
    owner = UNOWNED
    while start < enabled:
        leader, stop, parts = index(scratch.enabled[index(start)]), start + 1, 1
        action, part = commands[leader, ACTION], commands[leader, PART]
        while stop < enabled:
            command = index(scratch.enabled[index(stop)])
            if commands[command, ACTION] != action:
                break
            parts += commands[command, PART] != part
            part, stop = commands[command, PART], stop + 1
        if parts == commands[leader, PARTS]:
            product, in_part, part = 1.0, 0, commands[leader, PART]
            for at in range(start, stop):
                command = index(scratch.enabled[index(at)])
                if commands[command, PART] != part:
                    product, in_part, part = product * in_part, 0, commands[command, PART]
                end = _find_effects(tables, scratch, command, effects, tolerance)
                scratch.effects_of[index(at)].first, scratch.effects_of[index(at)].end = effects, end
                in_part, effects = in_part + end - effects, end
                if commands[command, OWNER] != UNOWNED:
                    if owner != UNOWNED and owner != commands[command, OWNER]:
                        _fail(scratch.error, BOTH_PLAYERS, command, float(owner))
                    owner = commands[command, OWNER]
            scratch.firing[actions].first, scratch.firing[actions].end = start, stop
            actions += 1
            transitions += product * in_part
            choices += 1 + stop - start - parts
        start = stop
    if owner == UNOWNED and choices > 1:
        _fail(scratch.error, NO_PLAYER, scratch.enabled[scratch.firing[0].first], 0.0)
    return actions, int(transitions if transitions < 2.0**40 else 2.0**40), MAX if owner == UNOWNED else owner


@helper
def _look_up(scratch: Scratch, frontier: Frontier) -> None:
    """Give the waiting transitions, which are the last ones, their successors."""
    first = frontier.counts.transitions - scratch.waiting.transitions
    for at in range(scratch.waiting.transitions):
        frontier.successor[index(first + at)] = state_number(frontier, scratch.waiting_key[at])
    scratch.waiting.transitions = 0


@inlined
def _add_transition(scratch: Scratch, frontier: Frontier, probability: float) -> None:
    """Add one to `scratch.key` to the open choice, merging with one of its last few to the same state.

    It waits for its successor's number, so that the hash table's cache misses overlap.
    """
    if scratch.waiting.run == _RUN:
        scratch.waiting.run = 0
        if len(scratch.wanted) == 0:
            _look_up(scratch, frontier)
    key, waiting, end = scratch.key, index(scratch.waiting.transitions), index(frontier.counts.transitions)
    run = scratch.waiting.run
    for back in range(1, min(end - frontier.first_successor[index(frontier.counts.choices)], run, 16) + 1):
        difference = scratch.waiting_key[index(waiting - back), 0] ^ key[0]
        for word in range(1, len(key)):
            difference |= scratch.waiting_key[index(waiting - back), word] ^ key[word]
        if difference == 0:
            frontier.probability[end - back] += probability
            return
    scratch.waiting_key[waiting, 0] = key[0]
    for word in range(1, len(key)):
        scratch.waiting_key[waiting, word] = key[word]
    if len(scratch.wanted) == 0:
        expect(frontier, key)
    frontier.probability[end], frontier.counts.transitions = probability, end + 1
    scratch.waiting.transitions, scratch.waiting.run = waiting + 1, run + 1


@inlined
def _close_choice(frontier: Frontier, action: int, owner: int) -> None:
    choice = index(frontier.counts.choices)
    frontier.tag[choice, 0], frontier.tag[choice, 1] = action, owner
    frontier.first_successor[choice + 1] = frontier.counts.transitions
    frontier.counts.choices = choice + 1


@inlined
def _fire(tables: Tables, scratch: Scratch, frontier: Frontier, start: int, stop: int, owner: int) -> None:
    """Add a choice for each combination of one command from each part of `enabled[start:stop]`, like an odometer.

    With no commands that is the self-loop of a deadlock.
    """
    dial, source, key, effects = scratch.dial, scratch.source, scratch.key, scratch.effects_of
    action, parts = DEADLOCK, 0
    for at in range(start, stop):
        command = index(scratch.enabled[at])
        action, part = tables.commands[command, ACTION], index(tables.commands[command, PART])
        if part == parts:
            dial[part].first = dial[part].picked = at
            dial[part].effect = effects[at].first
        dial[part].end, parts = at + 1, part + 1
    while True:
        probability, leading = 1.0, source[0]
        for word in range(1, len(key)):
            key[word] = source[word]
        for part in range(parts):
            effect = index(dial[part].effect)
            probability *= scratch.weight[effect]
            leading ^= scratch.effect[effect, 0]
            for word in range(1, len(key)):
                key[word] ^= scratch.effect[effect, word]
        key[0] = leading
        _add_transition(scratch, frontier, probability if probability > 0 else 5e-324)

        part = parts - 1
        while part >= 0 and dial[part].effect + 1 == effects[index(dial[part].picked)].end:
            dial[part].effect = effects[index(dial[part].picked)].first
            part -= 1
        if part >= 0:
            dial[part].effect += 1
            continue
        _close_choice(frontier, action, owner)
        if stop - start == parts:
            return
        part = parts - 1
        while part >= 0:
            wrapped = dial[part].picked + 1 == dial[part].end
            dial[part].picked = dial[part].first if wrapped else dial[part].picked + 1
            dial[part].effect = effects[index(dial[part].picked)].first
            if not wrapped:
                break
            part -= 1
        if part < 0:
            return


@kernel
def expand(tables: Tables, scratch: Scratch, frontier: Frontier, budget: int, tolerance: float) -> None:
    """Expand up to `budget` states, stopping early at a fault or when the frontier is full.

    In a draft no successor is looked up: all their keys are left in `scratch.waiting_key`.
    """
    count, drafting = frontier.counts, len(scratch.wanted) > 0
    end, blocked = count.expanded + budget, False
    while True:
        due = blocked or scratch.waiting.transitions >= _BATCH or count.expanded == min(end, count.states)
        if due and not drafting:
            _look_up(scratch, frontier)
        if count.expanded == min(end, count.states):
            return
        state = index(count.expanded)
        scratch.source[0] = frontier.keys[state, 0]
        for word in range(1, len(scratch.source)):
            scratch.source[word] = frontier.keys[state, word]
        tables.registers[EPOCH] += 1
        for at in range(len(tables.read)):
            bits = bits_of(tables.read, frontier.keys, state, at)
            tables.registers[index(tables.read[at, HOME])] = bits + tables.read[at, LOW]
        if scratch.warning.kind == NO_FAULT:
            scratch.warning.state = state
        enabled = _find_enabled(tables, scratch, frontier.keys, state)
        actions, transitions, owner = _find_firing(tables, scratch, enabled, tolerance)
        scratch.error.state = state
        if drafting:
            fits = count.transitions + transitions + 1 < len(scratch.wanted)
            scratch.wanted[state] = transitions + 1
        else:
            fits = has_room(frontier, scratch.waiting.transitions + transitions + 1)
        blocked = scratch.error.kind != NO_FAULT or not fits
        if blocked:
            if drafting or scratch.waiting.transitions == 0:
                return
            continue  # the state is tried again when no transition waits
        count.wanted, scratch.waiting.run = transitions + 1, 0
        for firing in range(max(actions, 1)):
            start, stop = scratch.firing[firing].first, scratch.firing[firing].end
            _fire(tables, scratch, frontier, index(start), index(stop if actions else start), owner)
        frontier.first_choice[state + 1] = count.choices
        count.expanded = state + 1
