"""The part of a model that lies before a horizon. The states on the horizon stay put."""

from dataclasses import replace
from typing import NamedTuple

from mungo_gym.core.kernels import search
from mungo_gym.expressions import terms
from mungo_gym.expressions.terms import Term
from mungo_gym.model.model import MAX, Explored, Model
from mungo_gym.prism.explore.explorer import Explorer
from mungo_gym.prism.language.program import Branch, Command, Program
from mungo_gym.prism.model import PrismModel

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


class Part(PrismModel):
    """The states of `whole` that are reached before a horizon, or on it. They have numbers of their own."""

    def __init__(self, whole: PrismModel, commands: Explored) -> None:
        vars(self).update(vars(whole), refusal=None, _found=commands)
        self._whole = whole
        # What the whole has worked out about its own states does not hold of these.
        for cached in ("explored", "fingerprint"):
            vars(self).pop(cached, None)

    def __repr__(self) -> str:
        return f"<Part of {self._whole!r}: {self.states:,} states>"

    def __reduce__(self) -> tuple[object, ...]:
        return Part, (self._whole, self._found)

    @property
    def whole(self) -> Model:
        """The model that this is a part of."""
        return self._whole


def explored_to(model: Model, horizon: Horizon) -> Model:
    """The model with every state up to the horizon. That is the model itself if it is explored, or lies within it."""
    if model.is_explored or horizon.is_open or not isinstance(model, PrismModel):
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

    def __init__(self, model: PrismModel, horizon: Horizon) -> None:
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
