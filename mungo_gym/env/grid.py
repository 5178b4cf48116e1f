"""A model seen as pieces on a board."""

from collections.abc import Sequence

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.core.errors import OptionError, suggestion
from mungo_gym.prism.evaluator import Evaluator
from mungo_gym.prism.model import Model
from mungo_gym.prism.tables import pack

_MOST_SQUARES = 10_000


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
        self.pieces = np.array([[model.variables.index(str(name)) for name in pair] for pair in pairs])
        for variable in (model.program.variables[index] for index in self.pieces[0]):
            if variable.is_unbounded:
                raise OptionError(f"grid takes the board's size from the range of '{variable.name}', which has none")
        ranges = np.array([model.program.variables[index][1:3] for index in self.pieces[0]])
        self.low, self.size = ranges[:, 0], ranges[:, 1] - ranges[:, 0] + 1

    @property
    def is_drawable(self) -> bool:
        """Whether the board is small enough to show."""
        return int(self.size[0]) * int(self.size[1]) <= _MOST_SQUARES

    def labels(self, valuation: Array) -> Array:
        """[row, column]: the rarest label that would hold with the agent there, or -1."""
        width, height = self.size
        valuations = np.tile(valuation, (width * height, 1))
        valuations[:, self.pieces[0]] = np.column_stack(np.divmod(np.arange(width * height), width)[::-1]) + self.low
        program = self.model.program
        truths = Evaluator(program, list(program.labels.values())).truths(
            pack(self.model.explorer.tables.layout, valuations)
        )
        found = np.full(width * height, -1)
        for label in np.argsort(-truths.sum(axis=1), kind="stable"):
            if not truths[label].all():
                found[truths[label]] = label
        return found.reshape(height, width)
