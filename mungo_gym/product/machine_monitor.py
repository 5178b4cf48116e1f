"""A reward machine made ready to run beside a model."""

from collections.abc import Callable

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.reward_machine import RewardMachine
from mungo_gym.core.arrays import Bools, Ints, ints
from mungo_gym.core.errors import OptionError
from mungo_gym.product.monitor import Edges, Event, Monitor, Moves

_GOES_ON, _FALLS_OFF, _TERMINAL = range(3)


class MachineMonitor(Monitor):
    """The machine's states, then the rejecting sink that a missing edge leads to. Each letter gives one move.

    An event is a reward together with a way for the step to end.
    """

    on_arrival = reads_ahead = True
    needs_recurrence = False

    def __init__(self, machine: RewardMachine, game: bool = False) -> None:
        super().__init__(machine)
        self.game = game
        self.machine = machine
        rewards = dict.fromkeys([0.0, *(reward for own in machine.rewards for reward in own)])
        self.events = [
            Event(int(ending == _TERMINAL), False, ending == _FALLS_OFF, int(ending == _TERMINAL), reward)
            for reward in rewards
            for ending in range(3)
        ]
        self._first_event = {reward: 3 * index for index, reward in enumerate(rewards)}
        self.idle_event: Ints = ints(np.select([self.trap, self.sink > 0], [_FALLS_OFF, _TERMINAL], _GOES_ON))
        """[state]: the event of arriving there for no reward."""

    def widths(self) -> tuple[int, int]:
        """One edge and no jump."""
        return 1, 0

    def goals(self, edges: Edges, worth: Callable[[], float]) -> tuple[Bools, Bools, float]:
        """The edges that pay most stand for the accepting ones, and their reward for the worth."""
        if not any(event.reward > 0 for event in self.events):
            raise OptionError("shaping leads to the edges that pay most, but this reward machine pays nothing above 0")
        most = float(edges.mark.max(initial=0))
        return edges.mark == most, np.zeros(self.states, np.bool_), most

    def _mark(self, event: Event) -> float:
        return event.reward

    def _marked_edges(self) -> list[tuple[int, int, float]]:
        rows = enumerate(zip(self.machine.edges, self.machine.rewards))
        return [(state, edge.target, reward) for state, row in rows for edge, reward in zip(*row)]

    def arrive(self, state: int, move: tuple[int, int], letter: tuple[bool, ...], stops: bool) -> tuple[int, int]:
        """The letter arrived at decides alone. A run also ends when the env terminates."""
        target, event = self.row(state, letter)[0][0]
        return (self.rejecting, event + _FALLS_OFF) if stops and not self.decided[target] else (target, event)

    def moves(self, letters: Bools, min_moves: Bools) -> Moves:
        """The move of `state` on a letter has the number `state * letters + letter`."""
        machine, everywhere = self.machine, np.ones(len(letters), np.bool_)
        target = np.full((self.states, len(letters)), self.rejecting)
        event = np.zeros_like(target)
        for state, (edges, rewards) in enumerate(zip(machine.edges, machine.rewards)):
            for edge, reward in zip(edges, rewards):
                fits = labels.evaluate(edge.label or labels.ALWAYS, letters.T, everywhere)
                target[state, fits], event[state, fits] = edge.target, self._first_event[reward]
        if machine.stop is not None:
            target[letters[:, machine.stop] & ~self.decided[target]] = self.rejecting
        first_move = ints(np.arange(target.size + 1))
        event += self.idle_event[target]
        return Moves(len(letters), first_move, first_move[1:], ints(target.ravel()), ints(event.ravel()))
