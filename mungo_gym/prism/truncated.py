"""The part of a model that lies before a horizon. The states on the horizon stay put."""

from dataclasses import replace
from typing import NamedTuple

from mungo_gym.core.kernels import search
from mungo_gym.expressions import terms
from mungo_gym.expressions.terms import Term
from mungo_gym.model.model import Model
from mungo_gym.prism.explore.explorer import Explored, Explorer
from mungo_gym.prism.language.program import MAX, Branch, Command, Program

STOPPED = -2
"""The action of the self-loop that a state on the horizon is given."""


class Horizon(NamedTuple):
    """Where exploring may stop: in the states that satisfy `stop`, and after `depth` steps unless that is None."""

    stop: Term = terms.FALSE
    depth: int | None = None

    @property
    def is_open(self) -> bool:
        """Whether it stops nowhere."""
        return self.depth is None and self.stop.is_constant and not self.stop.value


class Part(Model):
    """The states of `whole` that are reached before a horizon, or on it. They have numbers of their own."""

    def __init__(self, whole: Model, commands: Explored) -> None:
        self.program, self.limits, self.sum_tolerance = whole.program, whole.limits, whole.sum_tolerance
        self.explorer, self._reward_evaluators = whole.explorer, whole._reward_evaluators
        self._whole, self._commands = whole, commands

    def __repr__(self) -> str:
        return f"<Part of {self._whole!r}: {self.states:,} states>"

    def __reduce__(self) -> tuple[object, ...]:
        return Part, (self._whole, self._commands)

    @property
    def whole(self) -> Model:
        """The model that this is a part of."""
        return self._whole


def explored_to(model: Model, horizon: Horizon) -> Model:
    """The model with every state up to the horizon. That is the model itself if it is explored, or lies within it."""
    if model.is_explored or horizon.is_open:
        model.explore()
        return model
    found = _Bounded(model, horizon).explore()
    stopped = found.action == len(model.program.actions)
    if not stopped.any():
        model.adopt(found)
        return model
    found.action[stopped] = STOPPED
    model.warn_of_deadlocks(found)
    return Part(model, found)


def stopping(program: Program, stop: Term) -> Program:
    """The program in which the states that satisfy `stop` have only a self-loop, under a new last action."""
    stop = terms.shared(stop)
    going_on = terms.negation(stop)
    # One module is enough to block an action on which several synchronise.
    blocker = {command.action: command.module for command in program.commands}
    commands = [
        command._replace(guard=terms.connective("and", going_on, command.guard))
        if command.module == blocker[command.action] or not program.actions[command.action]
        else command
        for command in program.commands
    ]
    stay = Command(len(program.actions), 0, MAX, stop, (Branch(terms.TRUE, ()),), 0)
    return replace(program, actions=(*program.actions, "stop"), commands=(*commands, stay))


class _Bounded(Explorer):
    """Explores once, level by level where there is a greatest depth."""

    def __init__(self, model: Model, horizon: Horizon) -> None:
        options = model.limits, model.sum_tolerance, model.explorer.starts
        super().__init__(stopping(model.program, horizon.stop), *options)
        self._levels_left, self._level_end = horizon.depth, len(model.starts)
        if horizon.depth is not None:
            self._is_exhaustive = False
            self._last = Explorer(stopping(replace(model.program, commands=()), terms.TRUE), *options)

    def advance(self, frontier: search.Frontier, budget: int) -> None:
        if self._levels_left is None:
            super().advance(frontier, budget)
        elif self._levels_left == 0:
            self._last.advance(frontier, budget)
        else:
            super().advance(frontier, min(budget, self._level_end - int(frontier.counts["expanded"])))
            if frontier.counts["expanded"] == self._level_end:
                self._levels_left, self._level_end = self._levels_left - 1, int(frontier.counts["states"])
