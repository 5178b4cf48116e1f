"""One moment of a run as text or as bars, and a run's images as an animated GIF."""

from collections.abc import Sequence

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike
from mungo_gym.drawing.board import AGENT, ROW, SIDE, BoardView, font

_MOST_BARS = 20
_PAUSE = 1500
"""Milliseconds for which the last frame stays."""


def board_lines(board: BoardView, pieces: Sequence[tuple[str, int, int]]) -> list[str]:
    """The board as text: `@` is the first of the pieces (name, column, row), `&` any other, and a letter a label.

    `#` is a wall, and `|` and `-` are thin ones. If some letter is not its label's initial, a line explains them.
    """
    letters = np.array([*(key.letter for key in board.keys), "."])
    rows, lines = np.where(board.walls.solid, "#", letters[board.labels]), []
    for number, (_, column, row) in reversed(list(enumerate(pieces))):
        if 0 <= row < rows.shape[0] and 0 <= column < rows.shape[1]:
            rows[row, column] = "&" if number else "@"
    for squares, right, below in zip(rows, board.walls.right, board.walls.below):
        lines.append("".join(square + ("|" if wall else " ") for square, wall in zip(squares, right)).rstrip())
        if below.any():
            lines.append(" ".join("-" if wall else " " for wall in below).rstrip())
    if any(key.letter != key.name[0] for key in board.keys):
        lines.append(", ".join(f"{key.letter}: {key.name}" for key in board.keys if key.letter != key.name))
    return lines


def bars(rows: Sequence[tuple[str, float | None]], caption: str) -> Array:
    """[row, column, colour]: the first rows, each a text and the share of its bar that is filled, if it has one."""
    from PIL import Image, ImageDraw

    height = ROW * len(rows[:_MOST_BARS])
    image = Image.new("RGB", (SIDE, height + ROW + 8), "white")
    draw = ImageDraw.Draw(image)
    for top, (text, share) in zip(range(5, height, ROW), rows):
        draw.text((6, top), text, "black", font(14))
        if share is not None:
            draw.rectangle([170, top, SIDE - 8, top + 16], outline="#999999")
            draw.rectangle([170, top, 170 + share * (SIDE - 178), top + 16], fill=AGENT)
    draw.text((6, height + 8), caption, "black", font(14))
    return np.array(image)


def write_frames(frames: Sequence[Array], path: PathLike, fps: float) -> None:
    """Replace a file with a GIF of the images, which loops."""
    from PIL import Image

    first, *others = map(Image.fromarray, frames)
    durations = [round(1000 / fps)] * (len(frames) - 1) + [_PAUSE]
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=others, duration=durations, loop=0)
