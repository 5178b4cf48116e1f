"""A map's own picture, before there is an objective."""

import io
from collections.abc import Sequence

import numpy as np

from mungo_gym.drawing.board import Sheet, Walls, keys_for, picture, rarest
from mungo_gym.maps.board import Board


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
    sheet = Sheet(rarest(truths).reshape(board.height, board.width), keys_for(names), walls_of_board(board))
    file = io.BytesIO()
    picture(sheet, [("start", x, y) for x, y in board.starts], agents=len(board.starts)).save(file, "PNG")
    return file.getvalue()
