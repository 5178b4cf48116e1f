"""A model seen as pieces on a board."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mungo_gym.automata.automaton import nonempty
from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, suggestion
from mungo_gym.drawing.board import MOST_SQUARES, BoardView, Walls, keys_for, rarest
from mungo_gym.env.board.geometry import directions_of, walls_of
from mungo_gym.env.board.titles import moves_on
from mungo_gym.expressions.variables import pack
from mungo_gym.model.board import walls_of_board
from mungo_gym.model.model import Model, Propositions
from mungo_gym.product.monitor import Monitor

_MOST_STATES = 500_000
"""A larger model is not searched for walls."""


class Grid:
    """`pieces` are pairs of variables (column, row). The first is the agent's."""

    def __init__(self, model: Model, pieces: Sequence[Sequence[str]]) -> None:
        pairs = [pieces] if pieces and isinstance(pieces[0], str) else pieces
        if not pairs or any(len(pair) != 2 for pair in pairs):
            raise OptionError(f"grid is a list of pairs of variables, such as [('x', 'y')], not {pieces!r}")
        for name in (name for pair in pairs for name in pair):
            if name not in model.variables:
                raise OptionError(f"grid names the unknown variable '{name}'{suggestion(str(name), model.variables)}")
        self.model = model
        self.board = model.board if model.board and tuple(pairs[0]) == model.board.variables else None
        """The map, if the pieces lie on it. Without one, walls and directions are read off the model's moves."""
        self.pieces = np.array([[model.variables.index(str(name)) for name in pair] for pair in pairs])
        for variable in (model.declarations[index] for index in self.pieces[0]):
            if variable.is_unbounded:
                raise OptionError(f"grid takes the board's size from the range of '{variable.name}', which has none")
        ranges = np.array([model.declarations[index][1:3] for index in self.pieces[0]])
        self.low, self.size = ranges[:, 0], ranges[:, 1] - ranges[:, 0] + 1

    @property
    def is_drawable(self) -> bool:
        """Whether the board is small enough to show."""
        return int(self.size[0]) * int(self.size[1]) <= MOST_SQUARES

    def labels(self, valuation: Array) -> Array:
        """[row, column]: the rarest label that would hold with the agent there, or -1."""
        return rarest(self._truths(self.model.labels, valuation)).reshape(self.size[::-1])

    @cached_property
    def directions(self) -> Array:
        """[model choice]: where it aims, as the change of the agent's two variables."""
        if self.board:
            aims = dict(self.board.directions)
            by_action = np.array([*(aims.get(name, (0, 0)) for name in self.model.action_names), (0, 0)])
            aimed: Array = by_action[self.model.explored.action]
            return aimed
        return directions_of(self.model.mdp, self.model.explored.action, self._squares, self.size)

    @cached_property
    def is_upside_down(self) -> bool:
        """Whether the row's variable counts upwards: an action named `up` or `north` increases it."""
        if self.board or not self._is_known:
            return False
        upwards = [at for at, name in enumerate(self.model.action_names) if name.lower() in ("up", "north")]
        return bool(self.directions[np.isin(self.model.explored.action, upwards), 1].sum() > 0)

    @cached_property
    def walls(self) -> Walls:
        """As they are shown, with the top row first."""
        if self.board:
            return walls_of_board(self.board)
        if not self._is_known:
            return Walls.none(*self.size[::-1])
        walls = walls_of(self.model.mdp, self._squares, self.size)
        return walls.upside_down() if self.is_upside_down else walls

    def shown_at(self, values: Array) -> Array:
        """Pairs of values of a piece's variables as (column, row), counted from the top left."""
        squares: Array = values - self.low
        if self.is_upside_down:
            squares[..., 1] = self.size[1] - 1 - squares[..., 1]
        return squares

    def view(self, valuation: Array, monitor: Monitor) -> BoardView:
        """The board while the other variables are as in `valuation`. The objective decides which labels are fatal."""
        names, propositions = self.model.labels, monitor.automaton.propositions
        truths = self._truths(names, valuation)
        absorbing = self.walls.absorbing[:: -1 if self.is_upside_down else 1].ravel()
        deadly = _deadly(monitor, self._truths(propositions, valuation), absorbing)
        fatal = [name for name, holds in zip(names, truths) if holds.any() and deadly[holds].all() and not deadly.all()]
        labels = rarest(truths).reshape(self.size[::-1])[:: -1 if self.is_upside_down else 1]
        walls = self.walls._replace(solid=self.walls.solid & (labels < 0))
        return BoardView(labels, keys_for(names, fatal, propositions), walls)

    @cached_property
    def _is_known(self) -> bool:
        """Whether the moves are there to be read. A picture never starts the exploration of a model."""
        return self.model.is_explored and self.model.states <= _MOST_STATES

    @property
    def _squares(self) -> Array:
        squares: Array = self.model.valuations()[:, self.pieces[0]] - self.low
        return squares

    def _truths(self, propositions: Sequence[str], valuation: Array) -> Bools:
        """[proposition, square]: whether it would hold with the agent there."""
        width, height = self.size
        valuations = np.tile(valuation, (width * height, 1))
        valuations[:, self.pieces[0]] = np.column_stack(np.divmod(np.arange(width * height), width)[::-1]) + self.low
        return Propositions(self.model, propositions).at(pack(self.model.layout, valuations))


def grid_for(model: Model, pieces: Sequence[Sequence[str]] | None) -> Grid | None:
    """The board that `pieces` name, or else the model's own map, if it has one."""
    if pieces is None and model.board:
        pieces = [model.board.variables]
    return None if pieces is None else Grid(model, pieces)


def _deadly(monitor: Monitor, truths: Bools, absorbing: Bools) -> Bools:
    """[square]: whether entering it loses, in every state of the automaton that is still open.

    Either its letter loses at once, or the square cannot be left and reading its letter for ever loses.
    """
    kinds, kind = np.unique(np.vstack([truths, absorbing]).T, axis=0, return_inverse=True)
    states = np.flatnonzero(~monitor.decided[: monitor.automaton.states]).tolist()
    jumps = [{edge.target for edge in edges if edge.label is None} for edges in monitor.edges]

    def loses(letter: tuple[bool, ...], for_ever: bool) -> bool:
        moves = [moves_on(monitor, state, letter) for state in range(monitor.states)]
        hopeless = monitor.trap | ~nonempty(moves) & (monitor.sink == 0) if for_ever else monitor.trap
        return all(hopeless[to] for state in states for to, _ in moves[state] if for_ever or to not in jumps[state])

    return np.array([loses(tuple(letter), for_ever) for *letter, for_ever in kinds.tolist()])[kind.ravel()]
