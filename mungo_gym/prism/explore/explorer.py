"""Builds the explicit MDP of a program: all reachable states, or the successors of one.

It runs the successor function of `successors` in the breadth-first search of `core.kernels.search`, and turns the
faults that the kernel records into errors that name the place in the file and the state.
"""

import numpy as np

from mungo_gym.core.arrays import Floats, Longs, Record, narrowed
from mungo_gym.core.errors import ModelError, MungoError, require_range, warn
from mungo_gym.core.kernels import search
from mungo_gym.core.limits import Limits
from mungo_gym.expressions.evaluator import expression_fault
from mungo_gym.expressions.variables import describe_state, pack, unpack
from mungo_gym.model.model import Explored
from mungo_gym.prism.explore import size_bound
from mungo_gym.prism.explore import successors as kernels
from mungo_gym.prism.explore.initial import Starts, starts_of
from mungo_gym.prism.explore.parallel import Team
from mungo_gym.prism.explore.tables import compile_program
from mungo_gym.prism.language.program import Program

SUM_TOLERANCE = 1e-5
"""How far a command's probabilities may sum from 1, as in PRISM. They are then scaled to sum to 1."""


class Explorer:
    """A program compiled to tables."""

    _is_exhaustive = True
    """Whether exploring finds every state that the program can reach."""

    def __init__(
        self, program: Program, limits: Limits, sum_tolerance: float = SUM_TOLERANCE, starts: Starts | None = None
    ) -> None:
        require_range("sum_tolerance (--tran-epsilon)", sum_tolerance, 0, 1, ends="[)")
        self.program, self.limits = program, limits
        # Rounding alone can put a correct sum a few units in the last place from 1.
        self._tolerance = max(float(sum_tolerance), 1e-14) * (1 + 1e-9)
        self.tables, self._assembler = compile_program(program)
        self.starts = starts or starts_of(program, limits)
        self.initial_keys = pack(self.tables.layout, self.starts.values)
        """[start, word]"""
        self._scratch = kernels.scratch_for(self.tables, self.initial_keys.shape[1])
        self._warned = False
        self._team: Team | None = None

    def explore(self, limits: Limits | None = None) -> Explored:
        """Every reachable state. The initial ones come first."""
        return self._search(self.initial_keys, limits or self.limits, once=False)

    def neighbourhood(self, key: Longs) -> Explored:
        """One state's choices. It is state 0, and `keys` also holds its successors."""
        return self._search(key[None], self.limits, once=True)

    def describe(self, key: Longs) -> str:
        """A state by its variables' values."""
        return describe_state(self.program.variables, unpack(self.tables.layout, key))

    def advance(self, frontier: search.Frontier, budget: int) -> None:
        """Expand up to `budget` states, and report what went wrong in them."""
        if self._team:
            self._team.expand(frontier, budget)
        else:
            kernels.expand(self.tables, self._scratch, frontier, budget, self._tolerance)
        error, warning = self._scratch.error, self._scratch.warning
        if error["kind"] != kernels.NO_FAULT:
            problem = self._error(error, frontier.keys)
            error.kind = kernels.NO_FAULT
            raise problem
        if warning["kind"] != kernels.NO_FAULT and not self._warned:
            self._warned = True
            warn(str(self._error(warning, frontier.keys, "; they are scaled to sum to 1")))

    def _search(self, start: Longs, limits: Limits, once: bool) -> Explored:
        name, may_bound = self.program.source.name, self._is_exhaustive and not once

        def advance(frontier: search.Frontier) -> None:
            nonlocal may_bound
            self.advance(frontier, 1 if once else search.SLICE)
            if may_bound and size_bound.is_due(frontier, limits):
                may_bound, queue = False, frontier.keys[frontier.counts["expanded"] : frontier.counts["states"]]
                if size_bound.finds_more_than(limits.max_states, self.tables, queue, self._tolerance):
                    raise search.too_many_states(name, limits)

        self._team = None if once else Team(self.tables, self._scratch, self._tolerance)
        try:
            mdp, keys, tag = search.search(start, 2, advance, limits, name, once)
        finally:
            if self._team:
                self._team.dismiss()
            self._team = None
        return Explored(mdp, keys, narrowed(tag[:, 0]).copy(), narrowed(tag[mdp.first_choice[:-1], 1]))

    def _error(self, fault: Record, keys: Longs, remark: str = "") -> MungoError:
        kind, subject, value = int(fault.kind), int(fault.subject), fault.value
        program, state = self.program, self.describe(keys[fault.state])
        if kind == kernels.IN_EXPRESSION:
            return expression_fault(self._assembler, self.tables.registers, subject, state)
        if kind == kernels.OUT_OF_RANGE:
            branches = (branch for command in program.commands for branch in command.branches)
            index, _, position = [each for branch in branches for each in branch.assignments][subject]
            name, low, high = program.variables[index][:3]
            cause = f"the update sets '{name}' to {value:.0f}, outside its range [{low}..{high}]"
        elif kind == kernels.BOTH_PLAYERS:
            position, owners = program.commands[subject].position, (int(value), program.commands[subject].owner)
            cause = f"both players ({' and '.join(program.players[owner] for owner in sorted(owners))}) have a choice"
        else:
            position = program.commands[subject].position
            cause = {
                kernels.BAD_PROBABILITY: f"the probability {value:.12g} is negative",
                kernels.BAD_SUM: f"the probabilities sum to {value:.15g}, not 1",
                kernels.NO_PLAYER: "there are several choices and no player owns any of them",
            }[kind]
        return program.source.error(position, f"{cause}, in the state ({state}){remark}", ModelError)


def averaged(explored: Explored) -> tuple[Explored, Floats]:
    """A Markov chain's reading of its commands: one choice in each state, and each command's share."""
    mdp = explored.mdp
    counts = np.diff(mdp.first_choice)
    share = np.repeat(1 / counts, counts)
    if mdp.choices > mdp.states:
        explored = explored._replace(mdp=mdp.mixed(share), action=explored.action[mdp.first_choice[:-1]])
    return explored, share
