"""A PRISM model: its program, and its reachable states once they are asked for."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, Mdp, offsets
from mungo_gym.core.errors import LimitError, ModelError, OptionError, ParseError, suggestion, warn
from mungo_gym.core.limits import Limits, within_memory
from mungo_gym.core.text import Source
from mungo_gym.drawing.board import MOST_SQUARES
from mungo_gym.expressions import terms
from mungo_gym.expressions.evaluator import Evaluator
from mungo_gym.expressions.reader import read_expression
from mungo_gym.expressions.scope import Scope
from mungo_gym.maps.board import Board, BoardSource
from mungo_gym.maps.picture import png_of
from mungo_gym.model.listing import Listable, Listing
from mungo_gym.prism.explore.explorer import Explored, Explorer, averaged
from mungo_gym.prism.explore.initial import Starts
from mungo_gym.prism.explore.successors import DEADLOCK
from mungo_gym.prism.explore.tables import unpack
from mungo_gym.prism.language.program import BUILT_IN_LABELS, MAX, Program


class Propositions:
    """A list of a model's labels, Boolean names or expressions, compiled."""

    def __init__(self, model: "Model", names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._initial = model.explorer.initial_keys
        self._evaluator = Evaluator(model.program, [model.proposition(name) for name in names])

    def truths(self, explored: Explored) -> Bools:
        """[proposition, state], over the expanded states."""
        keys = explored.keys[: explored.mdp.states]
        truths = self._evaluator.truths(keys)
        for row, name in enumerate(self.names):
            if name == "init":
                truths[row] = np.isin(_whole_rows(keys), _whole_rows(self._initial))
            elif name == "deadlock":
                truths[row] = explored.action[explored.mdp.first_choice[:-1]] == DEADLOCK
        return truths


def _whole_rows(keys: Longs) -> Array:
    """[state]: its key as one value that can be compared."""
    return keys[:, 0] if keys.shape[1] == 1 else np.ascontiguousarray(keys).view(f"V{keys.shape[1] * 8}")[:, 0]


class Model(Listable):
    """A Markov chain, MDP, game or branching process. `load_model` makes one."""

    refusal: str | None = None
    """How the reachable states passed the limits, once that has been found out."""

    def __init__(self, program: Program, limits: Limits, sum_tolerance: float, starts: Starts | None = None) -> None:
        """`starts` replaces the program's own initial state."""
        self.program = program
        self.limits = limits
        self.sum_tolerance = sum_tolerance
        self.explorer = Explorer(program, limits, sum_tolerance, starts)
        self._commands: Explored | None = None
        self._reward_evaluators: dict[int, Evaluator] = {}

    def __repr__(self) -> str:
        size = f"{self.states:,} states" if self._commands else "not explored"
        return f"<Model {os.path.basename(self.name)}: {self.type}, {size}>"

    def __deepcopy__(self, memo: dict[int, object]) -> "Model":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        # Terms may nest deeper than pickle can follow, so a model travels as its text.
        from mungo_gym.prism.model import _reloaded

        program = self.program
        options = program.names.integer_division, self.limits, self.sum_tolerance
        return _reloaded, (program.source, program.constants, *options, self._commands, self.explorer.starts)

    @property
    def name(self) -> str:
        """The file's name."""
        return self.program.source.name

    @property
    def text(self) -> str:
        """The model in the PRISM language."""
        return self.program.source.text

    @property
    def board(self) -> Board | None:
        """The layout, if the model was made from a map."""
        source = self.program.source
        return source.board if isinstance(source, BoardSource) else None

    @property
    def type(self) -> str:
        """`mdp`, `dtmc`, `smg` or `bdp`."""
        return self.program.type

    @property
    def players(self) -> tuple[str, ...]:
        """The players' names, in the file's order. A chain or an MDP has none."""
        return self.program.players

    @property
    def is_game(self) -> bool:
        """Whether there are several players."""
        return len(self.program.players) > 1

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names."""
        return tuple(variable.name for variable in self.program.variables)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the labels that the file defines."""
        return tuple(self.program.labels)

    @property
    def constants(self) -> dict[str, bool | int | float]:
        """The value of every constant."""
        return self.program.constants

    @property
    def starts(self) -> Floats:
        """[state]: the chance that a run starts there. The initial states come first, and only they are listed."""
        return self.explorer.starts.chance

    @within_memory("building the model")
    def explore(self, limits: Limits | None = None) -> Explored:
        """Find the reachable states, unless that is done. Each combination of commands is a choice."""
        if self._commands:
            return self._commands
        limits = limits or self.limits
        if self.refusal and limits == self.limits:
            raise LimitError(self.refusal)
        try:
            return self.adopt(self.explorer.explore(limits))
        except LimitError as error:
            # Running out of memory may not happen again.
            if limits == self.limits and not isinstance(error.__context__, MemoryError):
                self.refusal = str(error)
            raise

    def adopt(self, found: Explored) -> Explored:
        """Keep the outcome of a search that found every reachable state."""
        self._commands = found
        self.warn_of_deadlocks(found)
        return found

    def warn_of_deadlocks(self, found: Explored) -> None:
        """Warn if no command is enabled in some of these states."""
        stuck = np.flatnonzero(found.action[found.mdp.first_choice[:-1]] == DEADLOCK)
        if len(stuck):
            example = self.explorer.describe(found.keys[stuck[0]])
            warn(f"{self.name}: {len(stuck):,} deadlock state(s) given a self-loop, such as ({example})")

    @property
    def whole(self) -> "Model":
        """The model itself, unless this is the part of one that a query explored."""
        return self

    @property
    def is_explored(self) -> bool:
        """Whether the reachable states have been found."""
        return self._commands is not None

    def has_at_most(self, states: int) -> bool:
        """Whether the model is explored, or can be without passing this many states or its own limit."""
        try:
            self.explore(dataclasses.replace(self.limits, max_states=min(states, self.limits.max_states)))
        except LimitError:
            return False
        return True

    def choices_of(self, commands: Explored) -> Explored:
        """The model's choices: a Markov chain averages its commands."""
        return averaged(commands)[0] if self.type == "dtmc" else commands

    @cached_property
    def explored(self) -> Explored:
        """The reachable states and their choices."""
        return self.choices_of(self.explore())

    @property
    def mdp(self) -> Mdp:
        """The transition structure."""
        return self.explored.mdp

    @property
    def states(self) -> int:
        """The number of reachable states."""
        return self.mdp.states

    def valuations(self, states: Array | int | slice = slice(None)) -> Longs:
        """[state, variable]"""
        return unpack(self.explorer.tables.layout, self.explored.keys[states])

    def describe(self, state: int) -> str:
        """A state by its variables' values."""
        return self.explorer.describe(self.explored.keys[state])

    def action_name(self, action: int) -> str:
        """The name of an entry of `Explored.action`."""
        return "" if action < 0 else self.program.actions[action]

    def defines(self, name: str) -> bool:
        """Whether `name` is a label, variable, formula or constant."""
        names = self.program.names
        known = (BUILT_IN_LABELS, self.program.labels, names.variables, names.formulas, names.constants)
        return any(name in group for group in known)

    def proposition(self, name: str) -> terms.Term:
        """The term of a label, or else of a Boolean PRISM expression. `Propositions` fills in the built-in labels."""
        program = self.program
        if name in program.labels or name in BUILT_IN_LABELS:
            return program.labels.get(name, terms.FALSE)
        source = Source.of_text(name, "proposition")
        booleans = [variable.name for variable in program.variables if variable.is_boolean]
        try:
            expression = read_expression(source, self.limits)
        except ParseError:
            if any(symbol in name for symbol in "<>=&|!()"):
                raise
            expression = None
        if expression is None or (expression.operator == "name" and not self.defines(expression.value)):
            hint = suggestion(name, [*program.labels, *booleans, *BUILT_IN_LABELS])
            raise ModelError(f"the objective uses the proposition '{name}', which {self.name} lacks{hint}")
        return Scope(program.names, source=source).check(expression, terms.BOOL, "a proposition")

    def truths(self, propositions: Sequence[str]) -> Bools:
        """[proposition, state]"""
        return Propositions(self, propositions).truths(self.explored)

    def reward_index(self, structure: str | int | None) -> int:
        """Which reward structure a name or a 0-based index means; the first by default."""
        names = [name for name, _ in self.program.rewards]
        if not names:
            raise OptionError(f"{self.name} has no 'rewards ... endrewards' for the scheme 'prism' to pay")
        if isinstance(structure, str) and structure in names:
            return names.index(structure)
        if structure is None or (str(structure).isdecimal() and int(structure) < len(names)):
            return int(structure or 0)
        hint = suggestion(str(structure), filter(None, names))
        raise OptionError(f"{self.name} has no reward structure {structure!r}{hint}")

    def rewards(self, structure: str | int | None = None, commands: Explored | None = None) -> Floats:
        """[choice]: the state reward plus the action reward, over all states or those of `commands`."""
        index = self.reward_index(structure)
        items = self.program.rewards[index][1]
        commands = commands or self.explore()
        source = commands.mdp.state_of_choice()
        total = np.zeros(commands.mdp.choices)
        for number, item in enumerate(items):
            # An action's reward is evaluated only where the action is taken.
            paid = slice(None) if item.action is None else commands.action == item.action
            slot = index + number * len(self.program.rewards)
            if slot not in self._reward_evaluators:
                self._reward_evaluators[slot] = Evaluator(self.program, [item.value])
            total[paid] += self._reward_evaluators[slot].values(commands.keys[source[paid]])[0]
        if not np.isfinite(total).all():
            state = self.explorer.describe(commands.keys[source[np.argmin(np.isfinite(total))]])
            raise ModelError(f"{self.name}: a reward is not finite in the state ({state})")
        if self.type == "dtmc":
            return np.add.reduceat(total * averaged(commands)[1], commands.mdp.first_choice[:-1])
        return total

    def occurrences(self, explored: Explored) -> Ints:
        """[choice]: how many earlier choices of its state have the same action."""
        fresh = np.ones(explored.mdp.choices, np.bool_)
        fresh[1:] = explored.action[1:] != explored.action[:-1]
        fresh[explored.mdp.first_choice[:-1]] = True
        places = np.arange(len(fresh), dtype=np.int32)
        return places - places[fresh][offsets(fresh)[1:] - 1]

    @cached_property
    def fingerprint(self) -> str:
        """A digest of what the model does. Comments, layout and the file's name do not enter it."""
        explored = self.explored
        digest = hashlib.sha256(repr((self.variables, self.program.actions)).encode())
        for array in (*explored.mdp[:3], explored.action, explored.owner, self.valuations()):
            digest.update(array.astype("<i4").tobytes())
        digest.update(explored.mdp.probability.astype("<f4").tobytes())
        if len(self.starts) > 1:
            digest.update(self.starts.astype("<f4").tobytes())
        return digest.hexdigest()

    def _repr_png_(self) -> bytes | None:
        """A notebook shows a map as its board."""
        board = self.board
        return png_of(board, self.labels) if board and board.width * board.height <= MOST_SQUARES else None

    def _listing(self) -> Listing:
        return Listing(
            self.program,
            self.mdp,
            states=np.arange(self.states),
            starts=self.starts,
            min_moves=self.explored.owner != MAX,
            model_state=np.arange(self.states),
            model_valuations=self.valuations,
            model_truths=self.truths,
            action_name=lambda choice: self.action_name(self.explored.action[choice]),
        )

    def _repr_svg_(self) -> str | None:
        return super()._repr_svg_() if not self.board and self.has_at_most(100_000) else None
