"""Lays a program out as the flat tables that the explorer's kernels read.

The *sieve* is a bitmap index of the guards. For a variable x and a value v it holds the set of commands whose tests
of x alone allow x = v. A command is enabled exactly if it is in that set for each indexed variable and the rest of
its guard holds. Variables that lie side by side in the key share one table, which their joint bits index.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Longs, ints
from mungo_gym.expressions import terms
from mungo_gym.expressions.assembler import Assembler
from mungo_gym.expressions.register_machine import FIRST_VARIABLE
from mungo_gym.expressions.variables import LOW, MASK, SHIFT, WORD, layout_of
from mungo_gym.prism.language.program import Program

# Columns. Every row of `commands`, `branches` and `assignments` starts with an expression.
ADDRESS, REGISTER, FIRST, END, ACTION, PART, PARTS, OWNER = range(8)
VARIABLE, NUMBER = 2, 3
ROW, HOME = 3, 4

_SIEVE_WORDS = 1 << 25
_JOINT_WORDS = 1 << 9
"""The size of a table that variables share. Several fit in the processor's first cache."""


class Tables(NamedTuple):
    """A compiled program."""

    code: Ints
    registers: Floats
    layout: Longs
    """[variable, WORD..HIGH]: where its bits lie in a state's key."""
    read: Longs
    """[index, WORD..LOW and HOME]: the variables that some expression reads, with their registers."""
    commands: Ints
    """[command, ADDRESS..OWNER]: what the sieve leaves of its guard, its branches, and which of the
    PARTS modules that synchronise on its action it belongs to."""
    branches: Ints
    """[branch, ADDRESS..END]: its probability and its computed assignments."""
    fixed: Longs
    """[branch, 2 * word]: the bits that its assignments of constants cover, and in the next column their values."""
    assignments: Ints
    """[assignment, ADDRESS..NUMBER]: a computed one, and its place among all of the program's."""
    sieve: Longs
    """[row, word]: a set of commands, as bits. Row 0 holds them all."""
    sieved: Longs
    """[index, WORD..ROW]: some bits of the key and their first row. Each value has a row: the commands it allows."""


def compile_program(program: Program) -> tuple[Tables, Assembler]:
    """The program's tables, and the assembler that knows where each instruction came from."""
    assembler = Assembler(len(program.variables))
    layout = layout_of(program.variables)
    sieve, first_row, guards = _sieve(program)
    sieve, sieved = _joined(sieve, first_row, layout)
    parts: dict[int, dict[int, int]] = defaultdict(dict)
    for command in program.commands:
        modules = parts[command.action]
        # Unlabelled commands do not synchronise, so they are all one part.
        modules.setdefault(command.module, len(modules) if program.actions[command.action] else 0)
    sizes = {action: max(modules.values()) + 1 for action, modules in parts.items()}
    commands = []
    branches: list[tuple[int, ...]] = []
    assignments: list[tuple[int, ...]] = []
    fixed, numbers, places = [], itertools.count(), layout.tolist()
    words = int(layout[:, WORD].max(initial=0)) + 1
    for command, guard in zip(program.commands, guards):
        span = len(branches), len(branches) + len(command.branches)
        part = parts[command.action][command.module], sizes[command.action]
        commands.append((*assembler.expression(guard), *span, command.action, *part, command.owner))
        for branch in command.branches:
            first, bits = len(assignments), [0] * (2 * words)
            for (variable, value, _), number in zip(branch.assignments, numbers):
                word, shift, mask, low, high = places[variable]
                if value.is_constant and low <= value.value <= high:
                    bits[2 * word] |= mask << shift
                    bits[2 * word + 1] |= (int(value.value) - low) << shift
                elif value.kind != "variable" or value.value != variable:
                    assignments.append((*assembler.expression(value), variable, number))
            fixed.append(bits)
            branches.append((*assembler.expression(branch.probability), first, len(assignments)))
    read = assembler.variables_read([row[REGISTER] for row in (*commands, *branches, *assignments)])
    loads = layout[read]
    loads[:, HOME] = FIRST_VARIABLE + ints(read)
    tables = Tables(
        *assembler.arrays(),
        layout=layout,
        read=loads,
        commands=ints(commands).reshape(-1, 8),
        branches=ints(branches).reshape(-1, 4),
        fixed=np.array(fixed, np.int64).reshape(-1, 2 * words),
        assignments=ints(assignments).reshape(-1, 4),
        sieve=sieve,
        sieved=sieved,
    )
    return tables, assembler


def _sieve(program: Program) -> tuple[Longs, dict[int, int], list[terms.Term]]:
    """Move the guards' tests of one variable into bit tables, which rule out 64 commands at a time."""
    conjuncts = [terms.conjuncts(command.guard) for command in program.commands]
    tests: dict[int, dict[int, list[tuple[float, float, bool]]]] = defaultdict(lambda: defaultdict(list))
    for command, parts in enumerate(conjuncts):
        for part in parts:
            if test := terms.simple_test(part):
                tests[test[0]][command].append(test[1:])
    words = len(conjuncts) // 64 + 1
    first_row, rows = {}, 1
    for variable in sorted(tests, key=lambda variable: -len(tests[variable])):
        size = program.variables[variable].high - program.variables[variable].low + 1
        if size <= 1024 + 64 * len(tests[variable]) and (rows + size) * words <= _SIEVE_WORDS:
            first_row[variable], rows = rows, rows + size

    sieve = np.zeros((rows, words), np.uint64)
    sieve[0] = np.packbits(np.arange(64 * words) < len(conjuncts), bitorder="little").view("<u8")
    for variable, row in first_row.items():
        low, high = program.variables[variable].low, program.variables[variable].high
        block = sieve[row : row + high - low + 1]
        untested = sieve[0].copy()
        for command, its_tests in tests[variable].items():
            bit, column = np.uint64(1 << command % 64), block[:, command // 64]
            untested[command // 64] &= ~bit
            start = max([low] + [least for least, _, inside in its_tests if inside])
            stop = min([high] + [most for _, most, inside in its_tests if inside])
            column[_rows(start, stop, low, high)] |= bit
            for least, most, inside in its_tests:
                if not inside:
                    column[_rows(least, most, low, high)] &= ~bit
        if untested.any():
            block |= untested

    guards = []
    for parts in conjuncts:
        guard = terms.TRUE
        for part in parts:
            if not (test := terms.simple_test(part)) or test[0] not in first_row:
                guard = terms.connective("and", guard, part)
        guards.append(guard)
    return sieve.view(np.int64), first_row, guards


def _joined(sieve: Longs, first_row: dict[int, int], layout: Longs) -> tuple[Longs, Longs]:
    """`Tables.sieve` and `Tables.sieved`, from a table for each variable."""
    places = layout.tolist()

    def width(first: int, last: int) -> int:
        return int(places[last][SHIFT] + places[last][MASK].bit_length() - places[first][SHIFT])

    groups: list[list[int]] = []
    for variable in sorted(first_row):
        first = groups[-1][0] if groups else variable
        beside = groups and places[first][WORD] == places[variable][WORD]
        if beside and sieve.shape[1] << width(first, variable) <= _JOINT_WORDS:
            groups[-1].append(variable)
        else:
            groups.append([variable])
    blocks, sieved, rows = [sieve], [], len(sieve)
    for group in groups:
        word, start, mask = places[group[0]][:LOW]
        row = first_row[group[0]]
        if len(group) > 1:
            joint = np.arange(1 << width(group[0], group[-1]))
            block = sieve[0]
            for variable in group:
                _, shift, mask, low, high = places[variable]
                block = block & sieve[first_row[variable] + np.minimum(joint >> (shift - start) & mask, high - low)]
            blocks.append(block)
            mask, row, rows = len(joint) - 1, rows, rows + len(joint)
        sieved.append((word, start, mask, row))
    return np.concatenate(blocks) if len(blocks) > 1 else sieve, np.array(sieved, np.int64).reshape(-1, 4)


def _rows(least: float, most: float, low: int, high: int) -> slice:
    """The rows of the values from `least` to `most`, for a variable that runs from `low` to `high`."""
    return slice(int(min(max(least, low), high + 1)) - low, int(max(min(most, high), low - 1)) + 1 - low)
