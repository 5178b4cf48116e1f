"""Draws an env's current state as text or as an image."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.env.grid import Grid
from mungo_gym.prism.evaluator import describe_state
from mungo_gym.prism.model import Model

COLOURS = ("#8fd19e", "#9ecae1", "#fdd49e", "#d4b9da", "#fcbba1", "#d9d9d9")
"""By label."""
_SIDE, _LINE, _MOST_BARS = 384, 24, 20


class Scene(NamedTuple):
    """What there is to show."""

    model: Model
    grid: Grid | None
    valuation: Array
    automaton_state: int
    labels: tuple[str, ...]

    @property
    def caption(self) -> str:
        """The automaton's state and the labels that hold."""
        return "  ".join([f"q={self.automaton_state}", *self.labels])


def as_text(scene: Scene) -> str:
    """The variables, under a board if there is one: `@` is the agent, `&` another piece, a letter a label."""
    rows: list[list[str]] = []
    if (grid := scene.grid) and grid.is_drawable:
        initials = [*(name[:1] for name in scene.model.labels), "."]
        rows = [[initials[label] for label in row] for row in grid.labels(scene.valuation)]
        for number, (column, row) in reversed(list(enumerate(scene.valuation[grid.pieces] - grid.low))):
            if 0 <= column < grid.size[0] and 0 <= row < grid.size[1]:
                rows[row][column] = "&" if number else "@"
    return "\n".join(
        [*map(" ".join, rows), f"{describe_state(scene.model.program, scene.valuation)}; {scene.caption}", ""]
    )


def as_image(scene: Scene) -> Array:
    """[row, column, colour]: the board if there is one, else each variable, with a bar if it has a range."""
    from PIL import Image, ImageDraw, ImageFont

    grid = scene.grid if scene.grid and scene.grid.is_drawable else None
    variables = scene.model.program.variables[:_MOST_BARS]
    square = max(_SIDE // int(grid.size.max()), 1) if grid else 0
    height = square * int(grid.size[1]) if grid else _LINE * len(variables)
    image = Image.new("RGB", (_SIDE, height + height % 2 + _LINE + 8), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    if grid:
        for (row, column), label in np.ndenumerate(grid.labels(scene.valuation)):
            box = [column * square, row * square, (column + 1) * square - 1, (row + 1) * square - 1]
            draw.rectangle(box, fill=COLOURS[label % len(COLOURS)] if label >= 0 else "white", outline="#dddddd")
            if label >= 0 and square >= 48:
                draw.text(
                    (box[0] + 3, box[1] + 1), scene.model.labels[label][:8], "#555555", ImageFont.load_default(11)
                )
        for number, place in reversed(list(enumerate(scene.valuation[grid.pieces] - grid.low))):
            centre, radius = (place + 0.5) * square, square * (0.3 if number else 0.24)
            draw.ellipse([*(centre - radius), *(centre + radius)], fill="#c0392b" if number else "#1f4e9c")
    else:
        for row, (variable, value) in enumerate(zip(variables, scene.valuation.tolist())):
            top, share = row * _LINE + 5, (value - variable.low) / max(variable.high - variable.low, 1)
            draw.text((6, top), f"{variable.name} = {str(variable.value(value)).lower()}", "black", font)
            if variable.is_unbounded:
                continue
            draw.rectangle([170, top, _SIDE - 8, top + 16], outline="#999999")
            draw.rectangle([170, top, 170 + share * (_SIDE - 178), top + 16], fill="#1f4e9c")
    draw.text((6, height + 8), scene.caption, "black", font)
    return np.array(image)
