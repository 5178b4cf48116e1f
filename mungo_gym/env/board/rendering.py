"""Draws an env's current state as text or as an image."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.drawing.board import AGENT, ROW, SIDE, Sheet, font, picture
from mungo_gym.env.board.grid import Grid
from mungo_gym.env.board.titles import titles_of
from mungo_gym.expressions.variables import describe_state
from mungo_gym.model.model import Model
from mungo_gym.product.monitor import Monitor

_MOST_BARS = 20


class Scene(NamedTuple):
    """What there is to show."""

    model: Model
    monitor: Monitor
    grid: Grid | None
    valuation: Array
    automaton_state: int
    labels: tuple[str, ...]

    @property
    def caption(self) -> str:
        """The automaton's state and the labels that hold."""
        return "  ".join([f"q={self.automaton_state}", *self.labels])


def as_text(scene: Scene) -> str:
    """The variables, under a board if there is one: `@` is the agent, `&` another piece, a letter a label.

    `#` is a wall, and `|` and `-` are thin ones. If some letter is not its label's initial, a line explains them.
    """
    lines: list[str] = []
    if (grid := scene.grid) and grid.is_drawable:
        sheet = grid.sheet(scene.valuation, scene.monitor)
        letters = np.array([*(key.letter for key in sheet.keys), "."])
        rows = np.where(sheet.walls.solid, "#", letters[sheet.labels])
        for number, (column, row) in reversed(list(enumerate(grid.shown_at(scene.valuation[grid.pieces])))):
            if 0 <= column < grid.size[0] and 0 <= row < grid.size[1]:
                rows[row, column] = "&" if number else "@"
        lines = _with_thin_walls(rows, sheet)
        if any(key.letter != key.name[0] for key in sheet.keys):
            lines.append(", ".join(f"{key.letter}: {key.name}" for key in sheet.keys if key.letter != key.name))
    return "\n".join([*lines, f"{describe_state(scene.model.declarations, scene.valuation)}; {scene.caption}", ""])


def _with_thin_walls(rows: Array, sheet: Sheet) -> list[str]:
    lines = []
    for row, right, below in zip(rows, sheet.walls.right, sheet.walls.below):
        lines.append("".join(square + ("|" if wall else " ") for square, wall in zip(row, right)).rstrip())
        if below.any():
            lines.append(" ".join("-" if wall else " " for wall in below).rstrip())
    return lines


def as_image(scene: Scene) -> Array:
    """[row, column, colour]: the board if there is one, else each variable, with a bar if it has a range."""
    if not (grid := scene.grid) or not grid.is_drawable:
        return _bars(scene)
    names = ["agent", *(", ".join(scene.model.variables[at] for at in piece) for piece in grid.pieces[1:])]
    pieces = [(name, x, y) for name, (x, y) in zip(names, grid.shown_at(scene.valuation[grid.pieces]).tolist())]
    title = titles_of(scene.model, scene.monitor)[scene.automaton_state]
    return np.array(picture(grid.sheet(scene.valuation, scene.monitor), pieces, [title]))


def _bars(scene: Scene) -> Array:
    from PIL import Image, ImageDraw

    variables = scene.model.declarations[:_MOST_BARS]
    height = ROW * len(variables)
    image = Image.new("RGB", (SIDE, height + ROW + 8), "white")
    draw = ImageDraw.Draw(image)
    for row, (variable, value) in enumerate(zip(variables, scene.valuation.tolist())):
        top, share = row * ROW + 5, (value - variable.low) / max(variable.high - variable.low, 1)
        draw.text((6, top), f"{variable.name} = {str(variable.value(value)).lower()}", "black", font(14))
        if not variable.is_unbounded:
            draw.rectangle([170, top, SIDE - 8, top + 16], outline="#999999")
            draw.rectangle([170, top, 170 + share * (SIDE - 178), top + 16], fill=AGENT)
    draw.text((6, height + 8), scene.caption, "black", font(14))
    return np.array(image)
