"""What a map looks like: all that a picture needs to know of it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mungo_gym.drawing.board import BoardView, Walls, keys_for, picture, rarest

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


def walls_of_board(board: Board) -> Walls:
    """Its walls and absorbing cells as arrays. A thin wall on the frame lies between the last cell and the first."""
    walls = Walls.none(board.height, board.width)
    for x, y in board.walls:
        walls.solid[y, x] = True
    for x, y in board.absorbing:
        walls.absorbing[y, x] = True
    for (x, y), (_, next_y) in board.thin_walls:
        if board.wrap or (min(x, y) >= 0 and (x + 1 < board.width if y == next_y else next_y < board.height)):
            (walls.right if y == next_y else walls.below)[y, x] = True
    return walls


def png_of(board: Board, names: Sequence[str]) -> bytes:
    """The board with its starts and a legend of the labels `names`."""
    truths = np.zeros((len(names), board.height * board.width), np.bool_)
    for (x, y), labels in board.labels:
        truths[[names.index(label) for label in labels], y * board.width + x] = True
    view = BoardView(rarest(truths).reshape(board.height, board.width), keys_for(names), walls_of_board(board))
    file = io.BytesIO()
    picture(view, [("start", x, y) for x, y in board.starts], agents=len(board.starts)).save(file, "PNG")
    return file.getvalue()
