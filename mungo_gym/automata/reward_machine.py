"""Reward machines (Toro Icarte, Klassen, Valenzano and McIlraith, ICML 2018), and their authors' text format.

    0      # the initial state
    [2]    # the terminal states
    (0,0,'!coffee',ConstantRewardFunction(0))
    (0,2,'coffee',ConstantRewardFunction(1))

The lines look like Python, but they are parsed here and never evaluated.
"""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.labels import Label
from mungo_gym.core.arrays import Bools
from mungo_gym.core.errors import LimitError, ModelError, OptionError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import PathLike, Source, as_source

_BLANK_LINES = re.compile(r"(?:\s|#.*)*")
_SPACE = re.compile(r"[ \t]*")
_STATE = r"-?[0-9]{1,18}(?![\w.])"
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_CONSTANTS = {"True": labels.TRUE, "False": labels.FALSE}


@dataclass(frozen=True, repr=False)
class RewardMachine(Automaton):
    """A deterministic automaton whose edges pay. A terminal state is an accepting sink.

    The states are the file's in increasing order, and `state_names` has the file's numbers.
    """

    rewards: tuple[tuple[float, ...], ...] = ()
    """[state][edge]"""
    stop: int | None = None
    """A proposition that ends the run once its letter has been read and paid for: the env has terminated."""

    @property
    def acceptance(self) -> str:
        """A machine has no condition to name."""
        return "deterministic"

    def __repr__(self) -> str:
        return f"<RewardMachine {self.name!r}: {self.states} state(s)>"

    @cached_property
    def traps(self) -> Bools:
        """No state is one: a run that can reach no terminal state may still earn."""
        return np.zeros(self.states, np.bool_)

    def _edge_text(self, state: int, index: int) -> str:
        return f"{super()._edge_text(state, index)} / {self.rewards[state][index]:g}"


class _Line(NamedTuple):
    """An edge as the file has it."""

    source: int
    target: int
    label: Label
    reward: float


class _Reader:
    """A recursive-descent parser. No token spans two lines."""

    def __init__(self, source: Source, limits: Limits) -> None:
        self.source, self.limits, self.position = source, limits, 0
        self.propositions: dict[str, int] = {}
        """Where each is first used."""

    def place(self) -> int:
        """Skip spaces, and say where the next token starts."""
        return self._skip(_SPACE)

    def has_line(self) -> bool:
        """Skip blank lines and comments, and say whether anything follows."""
        return self._skip(_BLANK_LINES) < len(self.source.text)

    def _skip(self, pattern: re.Pattern[str]) -> int:
        if found := pattern.match(self.source.text, self.position):
            self.position = found.end()
        return self.position

    def accept(self, pattern: str) -> str | None:
        found = re.compile(pattern).match(self.source.text, self.place())
        if found is None:
            return None
        self.position = found.end()
        return found.group()

    def expect(self, pattern: str, what: str) -> str:
        token = self.accept(pattern)
        if token is not None:
            return token
        if self.source.text.startswith("\n", self.position):
            raise self.source.error(self.position, f"expected {what}, found the end of the line")
        raise self.source.expected(self.position, what)

    def end_line(self) -> None:
        self.expect(r"#.*|(?=\n)|\Z", "the end of the line")

    def state(self, what: str) -> int:
        return int(self.expect(_STATE, f"{what}, a whole number"))

    def terminal_states(self) -> set[int]:
        self.expect(r"\[", "the list of terminal states, such as [2] or []")
        states = set()
        while not self.accept(r"\]"):
            states.add(self.state("a terminal state"))
            self.expect(r",|(?=\])", "',' or ']'")
        return states

    def edge(self) -> _Line:
        self.expect(r"\(", "an edge such as (0,1,'a&!b',ConstantRewardFunction(0))")
        source = self.state("the state that the edge leaves")
        self.expect(",", "','")
        target = self.state("the state that the edge enters")
        self.expect(",", "','")
        quote = self.expect("['\"]", "a formula in straight quotes")
        label = self.disjunction(0)
        self.expect(quote, f"'&', '|' or the closing {quote}")
        self.expect(",", "','")
        reward = self.reward()
        self.expect(r"\)", "')'")
        return _Line(source, target, label, reward)

    def reward(self) -> float:
        start, name = self.place(), self.expect(_NAME, "ConstantRewardFunction(r)")
        if name != "ConstantRewardFunction":
            raise self.source.error(start, f"the reward function {name} is not supported, only ConstantRewardFunction")
        self.expect(r"\(", "'('")
        start, reward = self.place(), float(self.expect(_NUMBER, "a number"))
        if not math.isfinite(reward):
            raise self.source.error(start, "this reward is too large")
        self.expect(r"\)", "')' after the number")
        return reward + 0.0  # -0.0 is 0.0

    def disjunction(self, depth: int) -> Label:
        terms = [[self.literal(depth)]]
        while operator := self.accept("[&|]"):
            if operator == "|":
                terms.append([])
            terms[-1].append(self.literal(depth))
        return labels.joined(labels.OR, (labels.joined(labels.AND, term) for term in terms))

    def literal(self, depth: int) -> Label:
        negated = False
        while self.accept("!"):
            negated = not negated
        start = self.place()
        if self.accept(r"\("):
            if depth >= min(self.limits.max_nesting, 200):
                raise self.source.error(start, "the brackets are nested too deeply", LimitError)
            label = self.disjunction(depth + 1)
            self.expect(r"\)", "')'")
        elif (name := self.expect(_NAME, "a label, True or False")) in _CONSTANTS:
            label = (_CONSTANTS[name],)
        else:
            self.propositions.setdefault(name, start)
            label = (list(self.propositions).index(name),)
        return labels.negated(label) if negated else label


def load_machine(
    given: PathLike | Source | RewardMachine, limits: Limits, unknown: Callable[[str], str | None] = lambda _: None
) -> RewardMachine:
    """The machine in a file or in a text of several lines. `unknown(label)` says why a label cannot be used, if so."""
    if isinstance(given, RewardMachine):
        return given
    if not isinstance(given, str | os.PathLike | Source):
        raise OptionError(f"reward_machine must be a path or the machine's text, not {given!r}")
    source = as_source(given, "reward machine")
    reader = _Reader(source, limits)
    reader.has_line()
    place, start = reader.place(), reader.state("the initial state")
    reader.end_line()
    reader.has_line()
    terminal = reader.terminal_states()
    reader.end_line()
    lines = []
    while reader.has_line():
        lines.append(reader.edge())
        reader.end_line()
    if start in terminal:
        raise source.error(place, f"the initial state {start} is terminal, so no run has a step")
    if all(line.source != start for line in lines):
        raise source.error(place, f"no edge leaves the initial state {start}")
    for name, position in reader.propositions.items():
        if cause := unknown(name):
            raise source.error(position, cause, ModelError)
    machine = _assembled(os.path.basename(source.name), tuple(reader.propositions), start, terminal, lines)
    if machine.states > limits.max_automaton_states:
        raise LimitError(f"{source.name} has {machine.states:,} states; raise max_automaton_states to allow that")
    return machine


def _assembled(
    name: str, propositions: tuple[str, ...], start: int, terminal: set[int], lines: list[_Line]
) -> RewardMachine:
    """The first edge that fits is taken, so each label excludes those before it that it overlaps."""
    states = sorted({start, *terminal, *(state for line in lines for state in line[:2])})
    number = {state: index for index, state in enumerate(states)}
    leaving: dict[int, list[_Line]] = {state: [] for state in states}
    for line in lines:
        leaving[line.source].append(line)
    leaving |= {state: [_Line(state, state, labels.ALWAYS, 0.0)] for state in terminal}

    def edge(line: _Line, earlier: list[_Line]) -> Edge:
        overlapping = [each.label for each in earlier if labels.most_at_once((each.label, line.label)) > 1]
        label = labels.joined(labels.AND, [line.label, *map(labels.negated, overlapping)])
        return Edge(label, number[line.target], int(line.target in terminal))

    edges = tuple(tuple(edge(line, own[:at]) for at, line in enumerate(own)) for own in leaving.values())
    rewards = tuple(tuple(line.reward for line in own) for own in leaving.values())
    return RewardMachine(propositions, edges, number[start], name, tuple(map(str, states)), rewards)
