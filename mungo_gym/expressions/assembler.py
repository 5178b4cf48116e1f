"""Compiles terms to code for the register machine of `register_machine`.

Code is emitted backwards: each piece is given the address at which to continue, so no jump needs patching. Running
from a term's address until STOP leaves its value in its register.
"""

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, ints
from mungo_gym.core.text import Source
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import register_machine as machine
from mungo_gym.expressions.terms import BOOL, Term

STOP_ADDRESS = 0


class Assembler:
    """Writes code backwards: each piece is given the address where it goes on, so no jump is patched."""

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._code = [(machine.STOP, 0, 0, 0, 0)]
        self._registers = [0.0] * (machine.FIRST_VARIABLE + variables)
        self._constants: dict[float, int] = {}
        self._subroutines: dict[Term, tuple[int, int]] = {}
        self.places: dict[int, tuple[Source, int]] = {}
        """[address]: where the arithmetic there was written."""
        self.causes: dict[int, str] = {}
        """[address]: what is wrong if the FAIL there is reached."""

    def expression(self, term: Term) -> tuple[int, int]:
        """The address to run from (STOP_ADDRESS if there is nothing to run), and the result's register."""
        register = self._home(term)
        if not term.operands:
            return STOP_ADDRESS, register
        return unwind(self._value(term, register, STOP_ADDRESS)), register

    def arrays(self) -> tuple[Ints, Floats]:
        """The code and the initial registers."""
        return ints(self._code), np.array(self._registers)

    def variables_read(self, results: list[int]) -> list[int]:
        """The variables that the code may read, or that are among the registers of `results`."""
        registers = {*results, *(operand for instruction in self._code for operand in instruction[1:3])}
        return [variable for variable in range(self._variables) if machine.FIRST_VARIABLE + variable in registers]

    def _emit(self, operation: int, left: int, right: int, third: int, fourth: int) -> int:
        self._code.append((operation, left, right, third, fourth))
        return len(self._code) - 1

    def _fresh(self, count: int = 1) -> int:
        self._registers += [0.0] * count
        return len(self._registers) - count

    def _constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = len(self._registers)
            self._registers.append(value)
        return self._constants[value]

    def _home(self, term: Term) -> int:
        """The register where a leaf already is, or a fresh one."""
        if term.kind == "variable":
            return machine.FIRST_VARIABLE + int(term.value)
        return self._constant(term.value) if term.is_constant else self._fresh()

    def _value(self, term: Term, register: int, then: int) -> Recursion[int]:
        """Code that leaves the term's value in `register`."""
        if not term.operands:
            home = self._home(term)
            return then if home == register else self._emit(machine.MOVE, home, 0, register, then)
        if term.kind == "formula":
            if term not in self._subroutines:
                stamp = self._fresh(3)  # the epoch of the last run, the return address, the result
                leave = self._emit(machine.RETURN, stamp, 0, 0, 0)
                self._subroutines[term] = stamp, (yield self._value(term.operands[0], stamp + 2, leave))
            stamp, start = self._subroutines[term]
            return self._emit(machine.CALL, stamp, start, 0, self._emit(machine.MOVE, stamp + 2, 0, register, then))
        if term.kind == "arithmetic":
            return (yield from self._binary(int(term.value), term, register, then))
        if term.kind == "if":
            condition = term.operands[0]
            yes = yield self._value(term.operands[1], register, then)
            no = yield self._value(term.operands[2], register, then)
        else:
            assert term.type == BOOL
            condition = term
            yes = self._emit(machine.MOVE, self._constant(1.0), 0, register, then)
            no = self._emit(machine.MOVE, self._constant(0.0), 0, register, then)
        return (yield from self._branch(condition, yes, no))

    def _branch(self, term: Term, yes: int, no: int) -> Recursion[int]:
        """Code that goes to `yes` if the term holds and to `no` if not."""
        address: int
        if term.kind == "not":
            address = yield self._branch(term.operands[0], no, yes)
        elif term.kind in ("and", "or"):
            second = yield self._branch(term.operands[1], yes, no)
            exits = (second, no) if term.kind == "and" else (yes, second)
            address = yield self._branch(term.operands[0], *exits)
        elif term.kind in ("equal", "less"):
            address = yield from self._binary(machine.EQUAL if term.kind == "equal" else machine.LESS, term, yes, no)
        else:
            home = self._home(term)
            address = yield self._value(term, home, self._emit(machine.EQUAL, home, self._constant(0.0), no, yes))
        return address

    def _binary(self, operation: int, term: Term, third: int, fourth: int) -> Recursion[int]:
        homes = [self._home(operand) for operand in term.operands]
        address = self._emit(operation, homes[0], homes[1], third, fourth)
        if term.place:
            self.places[address] = term.place
        if term.cause:
            self.causes[address] = term.cause
        for operand, home in zip(reversed(term.operands), reversed(homes)):
            if operand.operands:
                address = yield self._value(operand, home, address)
        return address
