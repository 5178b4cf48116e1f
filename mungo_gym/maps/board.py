"""What a map looks like: all that a picture needs to know of it."""

from dataclasses import dataclass
from typing import TypeAlias

from mungo_gym.core.text import Source

Cell: TypeAlias = tuple[int, int]
"""(x, y): the column from the left and the row from the top, both from 0."""


@dataclass(frozen=True)
class Board:
    """The layout of a model that was made from a map. `dict(board.labels)` and `dict(board.directions)` look up."""

    width: int
    height: int
    walls: frozenset[Cell]
    thin_walls: frozenset[tuple[Cell, Cell]]
    """Each as a cell and its neighbour to the right or below. On the frame, one of the two lies off the board."""
    labels: tuple[tuple[Cell, tuple[str, ...]], ...]
    """Each cell that has labels, with them."""
    directions: tuple[tuple[str, Cell], ...]
    """Each action's name, with the (dx, dy) that it aims at."""
    starts: tuple[Cell, ...]
    absorbing: frozenset[Cell]
    wrap: bool
    """Whether a move over an edge comes in at the opposite one."""
    variables: tuple[str, str] = ("x", "y")
    """The model's variables for the column and the row."""

    def moved(self, cell: Cell, direction: Cell) -> Cell:
        """Where a move leads. A blocked one stays put."""
        (x, y), (dx, dy) = cell, direction
        ahead = x + dx, y + dy
        target = ahead[0] % self.width, ahead[1] % self.height
        behind = target[0] - dx, target[1] - dy  # this is `cell`, unless the move wraps
        crossed = {(cell, ahead), (ahead, cell), (behind, target), (target, behind)}
        blocked = target in self.walls or (target != ahead and not self.wrap) or not crossed.isdisjoint(self.thin_walls)
        return cell if blocked else target


@dataclass(frozen=True)
class BoardSource(Source):
    """PRISM text that was written from a map. The board goes wherever the text goes."""

    board: Board
