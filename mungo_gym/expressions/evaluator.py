"""Evaluates terms in many states at once, and reports the faults that turn up.

A term's value depends only on the variables that it reads. Where those have few valuations, values are memoised by
valuation, so that the register machine runs once for each and not once for each state.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Longs, ints
from mungo_gym.core.errors import ModelError, MungoError
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.core.kernels.threads import in_parallel
from mungo_gym.expressions import register_machine as machine
from mungo_gym.expressions import terms
from mungo_gym.expressions.assembler import Assembler
from mungo_gym.expressions.variables import LOW, MASK, Variable, bits_of, describe_state, layout_of, unpack

ADDRESS, REGISTER = range(2)
_CHUNK = _MEMO_CELLS = 1 << 16


def expression_fault(assembler: Assembler, registers: Floats, address: int, state: str) -> MungoError:
    """The error for the instruction at `address`, whose operands are still in their registers."""
    operation, left, right = assembler.arrays()[0][address, :3]
    _, fault = terms.calculated(operation, registers[left], registers[right])
    source, position = assembler.places[address]
    cause = assembler.causes[address] if fault == machine.FAILED else machine.FAULTS[fault]
    return source.error(position, f"{cause}, in the state ({state})", ModelError)


class _Compiled(NamedTuple):
    code: Ints
    layout: Longs
    expressions: Ints
    """[expression, ADDRESS or REGISTER]"""
    read: Ints
    """The variables that the code reads."""
    memo: Floats
    """[their values' bits, expression]: the value, or NaN if not yet known. It has no rows if they take many bits."""


@kernel
def _evaluate(
    compiled: _Compiled, registers: Floats, keys: Longs, values: Floats, first: int, stop: int
) -> tuple[int, int]:
    """Fill `values[expression, first:stop]`. Returns the state and address of a fault, or -1 twice."""
    code, layout, expressions, read, memo = compiled
    for state in range(index(first), index(stop)):
        registers[machine.EPOCH] += 1
        row = 0
        for at in range(len(read)):
            variable = index(read[at])
            bits = bits_of(layout, keys, state, variable)
            registers[machine.FIRST_VARIABLE + variable] = bits + layout[variable, LOW]
            row = index(row * (layout[variable, MASK] + 1) + bits)
        for expression in range(len(expressions)):
            value = memo[row, expression] if len(memo) else np.nan
            if np.isnan(value):
                faulty = machine.run(code, registers, index(expressions[expression, ADDRESS]))
                if faulty >= 0:
                    return state, faulty
                value = registers[expressions[expression, REGISTER]]
                if len(memo):
                    memo[row, expression] = value
            values[expression, state] = value
    return -1, -1


def _each_chunk(work: Callable[[int], None], states: int) -> None:
    """Call `work` with the first state of each chunk, on all cores if there are several chunks."""
    if states <= _CHUNK:
        work(0)
    else:
        in_parallel(work, range(0, states, _CHUNK))


class Evaluator:
    """A compiled list of terms."""

    def __init__(self, variables: Sequence[Variable], terms: Sequence[terms.Term]) -> None:
        self._variables = variables
        self._assembler = Assembler(len(variables))
        expressions = ints([self._assembler.expression(term) for term in terms]).reshape(-1, 2)
        code, self._registers = self._assembler.arrays()
        layout = layout_of(variables)
        read = ints(self._assembler.variables_read(expressions[:, REGISTER].tolist()))
        rows = math.prod((layout[read, MASK] + 1).tolist())
        memo = np.full((rows if rows * max(len(terms), 1) <= _MEMO_CELLS else 0, len(terms)), np.nan)
        self._compiled = _Compiled(code, layout, expressions, read, memo)

    def values(self, keys: Longs) -> Floats:
        """[term, state]"""
        values = np.empty((len(self._compiled.expressions), len(keys)))

        def fill(first: int) -> None:
            # Threads share the memo: whichever writes a cell writes the same value.
            registers = self._registers.copy()
            state, address = _evaluate(self._compiled, registers, keys, values, first, min(first + _CHUNK, len(keys)))
            if state >= 0:
                where = describe_state(self._variables, unpack(self._compiled.layout, keys[state]))
                raise expression_fault(self._assembler, registers, address, where)

        _each_chunk(fill, len(keys))
        return values

    def truths(self, keys: Longs) -> Bools:
        """[term, state], for Boolean terms."""
        truths = np.empty((len(self._compiled.expressions), len(keys)), np.bool_)

        def fill(first: int) -> None:
            truths[:, first : first + _CHUNK] = self.values(keys[first : first + _CHUNK])

        _each_chunk(fill, len(keys))
        return truths
