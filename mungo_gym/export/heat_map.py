"""A strategy on its board: the actions chosen, over a heat map of the values."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import Check
from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import OptionError, optional_import, suggestion
from mungo_gym.drawing.board import AGENT, FATAL, LINE, MOST_SQUARES, OTHER, WALL, Sheet
from mungo_gym.env.board.grid import Grid
from mungo_gym.env.board.titles import titles_of
from mungo_gym.export.figures import LITERAL, literal_legend, pyplot
from mungo_gym.export.played import Result, chain_of, grid_of, result_of, values_of
from mungo_gym.product.pairing import JUMP

_MOST_PANELS, _MOST_STARTS = 12, 4
_AIMS = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
_STAY, _JUMP = 4, 9
"""Columns of `Panel.chosen`: the aim (0, 0), and one after all aims."""
_HEAT, _UNSEEN = ("#ffffff", "#d9d6ec", "#a29bd0"), "#f4f1ea"
"""Light enough for black arrows throughout."""


class Panel(NamedTuple):
    """The board at one stage of the objective. Rows count from the top."""

    title: str
    states: Array
    value: Floats
    """[row, column]: the mean over its states, or NaN."""
    chosen: Bools
    """[row, column, aim]: whether the strategy takes it at least a fifth as often as its favourite."""


def plot_strategy(
    env: Any, result: Any, where: Mapping[str, int] | None = None, everywhere: bool = False, *, values: bool = True
) -> Any:
    """Arrows for the actions that Max chooses, with a panel for each stage of the objective. Returns the figure.

    Args:
        env: an env made from a map, or one that names its `grid`.
        result: what `check` or `verify` returned, or an agent or anything else that `verify` takes.
        where: values for the other variables, `q` and `memory`. Squares average over those left open.
        everywhere: also show the states that the strategy does not reach.
        values: shade each square by the value of following the strategy from there.
    """
    grid = grid_of(env)
    if grid is None:
        raise OptionError("plot_strategy takes an env made from a map, or with grid=[('x', 'y')]")
    return strategy_figure(grid, result_of(env, result), env, where, everywhere, values)


def strategy_figure(
    grid: Grid,
    result: Result,
    env: Any = None,
    where: Mapping[str, int] | None = None,
    everywhere: bool = False,
    values: bool = True,
) -> Any:
    """The figure of `plot_strategy`. Only a discounted reward needs the `env`, which pays it."""
    if not grid.is_drawable:
        raise OptionError(f"the board of {grid.size[0]} by {grid.size[1]} has over {MOST_SQUARES:,} squares to draw")
    chain = chain_of(result)
    product, listing = chain.product, chain._listing()
    valuations, names = listing.valuations(np.arange(chain.mdp.states)), [each.name for each in listing.variables]
    decided = product.monitor.decided & product.objective.is_given
    arriving, leaving = np.resize(product.automaton_state, chain.mdp.states), _after_reading(chain)
    stage = valuations[:, len(product.model.variables)] = np.where(decided[leaving], arriving, leaving)
    eligible = ~listing.min_moves & ~decided[stage]
    for name, wanted in (where or {}).items():
        if name not in names:
            raise OptionError(f"there is no variable '{name}'{suggestion(name, names)}")
        eligible &= valuations[:, names.index(name)] == wanted
    reached = np.isin(np.arange(chain.mdp.states), listing.states)
    shown = eligible & (reached | everywhere)
    if not shown.any():
        raise OptionError("the strategy reaches no such state in which Max moves; try everywhere=True")
    value, measure = values_of(env, result) if values else (np.full(len(shown), np.nan), "")
    if product.model.is_game and not isinstance(result, Check):
        # Min's answer was computed only for the states that are reached.
        value = np.where(reached, value, np.nan)
    square = grid.shown_at(valuations[:, grid.pieces[0]])
    # Where a square and a stage are the whole state, no mean is taken, so every square can have its value.
    shaded = eligible if len(names) == 3 else shown
    taken, titles, panels = _taken(chain, grid), titles_of(product.model, product.monitor), []
    for state in dict.fromkeys(stage[shown].tolist()):
        own = stage == state
        share = np.nan_to_num(_mean(grid, square, taken, shown & own & ~decided[leaving]))
        chosen = (share > 0) & (share >= 0.2 * share.max(axis=2, keepdims=True))
        heat, on_arrival = (
            _mean(grid, square, value[:, None], shaded & counted & ~np.isnan(value))[..., 0]
            for counted in (own & ~decided[leaving], arriving == state)
        )
        heat = np.where(np.isnan(heat), on_arrival, heat)
        panels.append(Panel(titles[state], np.flatnonzero(shown & own), heat, chosen))
    is_open = ~grid.walls.absorbing
    panels = _merged([panel for panel in panels if panel.chosen[is_open].any()] or panels, stage)

    own_values = valuations[:, : len(product.model.variables)]
    figure, axes = _figure(grid, min(len(panels), _MOST_PANELS))
    finite = np.concatenate([panel.value[np.isfinite(panel.value)] for panel in panels])
    limits = (0, 1) if "probability" in measure else (finite.min(initial=0), finite.max(initial=1e-9))
    legend: dict[str, Any] = {}
    unseen = "not reached on Max's turn" if product.min_moves.any() else "not reached"
    for ax, panel in zip(axes, panels):
        sheet = grid.sheet(own_values[panel.states[0]], product.monitor)
        heat = _shade(ax, panel, sheet, limits, values)
        legend |= _board(ax, sheet, grid) | _choices(ax, panel, sheet)
        legend |= _pieces(ax, grid, own_values[panel.states], square[panel.states[panel.states < len(product.starts)]])
        if values and (np.isnan(panel.value) & ~sheet.walls.solid & (sheet.labels < 0)).any():
            legend[unseen] = pyplot().Rectangle((0, 0), 1, 1, facecolor=_UNSEEN, edgecolor=LINE, hatch="..")
        ax.set_title(_wrapped(panel.title, int(12.5 * _inches(grid.size)[0])), fontsize=10, **LITERAL)
    if values:
        figure.colorbar(heat, ax=axes, label=measure, shrink=0.8 if len(axes) < 4 else 0.5, aspect=25, pad=0.03)
    if len(panels) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(panels)} stages; where={{'q': ...}} shows any other")
    if legend:
        columns = min(len(legend), int(figure.get_figwidth() / 1.45))
        style = {"loc": "outside lower center", "ncols": columns, "frameon": False, "fontsize": 9}
        literal_legend(figure, list(legend.values()), list(legend), **style)
    return figure


def _wrapped(title: str, width: int) -> str:
    return title if len(title) <= width else ";\n".join(textwrap.fill(part, width) for part in title.split("; "))


def _after_reading(chain: Chain) -> Array:
    """[state]: the automaton's state once it has read the labels there. Where it has a choice, its present state.

    A step reads the state that it leaves, so the move from a goal's square already serves the next goal.
    """
    product, mdp = chain.product, chain.product.mdp
    if product.monitor.reads_ahead:  # it has read them on arrival
        return product.automaton_state
    target = product.automaton_state[mdp.successor[mdp.first_successor[:-1]]]
    least, most = (extreme.reduceat(target, mdp.first_choice[:-1]) for extreme in (np.minimum, np.maximum))
    jumps = np.logical_or.reduceat(product.model_choice == JUMP, mdp.first_choice[:-1])
    return np.resize(np.where((least == most) & ~jumps, least, product.automaton_state), chain.mdp.states)


def _taken(chain: Chain, grid: Grid) -> Floats:
    """[state, aim]: its probability."""
    choice = np.resize(chain.product.model_choice, chain.mdp.choices)
    x, y = grid.directions[choice].T
    aim = np.where(choice == JUMP, _JUMP, 3 * (x + 1) + (-y if grid.is_upside_down else y) + 1)
    taken = np.zeros((chain.mdp.states, _JUMP + 1))
    np.add.at(taken, (chain.mdp.state_of_choice(), aim), chain.weight)
    return taken


def _mean(grid: Grid, square: Array, table: Floats, counted: Bools) -> Floats:
    """[row, column, entry]: the mean of `table[state, entry]` over the counted states on that square, or NaN."""
    total, count = np.zeros((*grid.size[::-1], table.shape[1])), np.zeros((*grid.size[::-1], 1))
    place = square[counted, 1], square[counted, 0]
    np.add.at(total, place, table[counted])
    np.add.at(count, place, 1)
    return total / np.where(count > 0, count, np.nan)


def _merged(panels: list[Panel], stage: Array) -> list[Panel]:
    """Stages with one title share a panel if they agree on every square. If not, their titles name their states."""
    kept: list[Panel] = []
    for panel in panels:
        for at, other in enumerate(kept):
            both = panel.chosen.any(axis=2) & other.chosen.any(axis=2)
            valued = ~np.isnan(panel.value) & ~np.isnan(other.value)
            same_values = np.allclose(panel.value[valued], other.value[valued])
            if panel.title == other.title and same_values and (panel.chosen == other.chosen)[both].all():
                states, value = np.append(other.states, panel.states), np.fmax(other.value, panel.value)
                kept[at] = Panel(panel.title, states, value, panel.chosen | other.chosen)
                break
        else:
            kept.append(panel)
    titles = [panel.title for panel in kept]
    return [
        panel._replace(title=f"{panel.title} (q={stage[panel.states[0]]})") if titles.count(panel.title) > 1 else panel
        for panel in kept
    ]


def _side(longest: int) -> float:
    """The side of a square in inches, on a board with this many along its longer side."""
    return float(np.clip(0.33 * longest, 3.3, 6) / longest)


def _inches(size: Array) -> Array:
    """The width and height of a panel."""
    return np.maximum(_side(size.max()) * size, (2.8, 1))


def _figure(grid: Grid, panels: int) -> tuple[Any, list[Any]]:
    width, height = _inches(grid.size)
    rows = -(-panels // (3 if width < 5 and panels != 4 else 2))
    columns = -(-panels // rows)
    size = columns * (width + 0.4) + 1.2, rows * (height + 0.95) + 0.6
    figure = pyplot().figure(figsize=size, layout="compressed")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]


def _shade(ax: Any, panel: Panel, sheet: Sheet, limits: tuple[float, float], values: bool) -> Any:
    """The heat map, with its numbers where there is room for them."""
    colours = optional_import("matplotlib.colors", "viz").LinearSegmentedColormap.from_list("heat", _HEAT)
    if values:
        style = {"facecolor": _UNSEEN, "edgecolor": LINE, "hatch": "..", "linewidth": 0, "zorder": -1}
        ax.add_patch(pyplot().Rectangle((-0.5, -0.5), *panel.value.shape[::-1], **style))
    for row, column in np.argwhere(np.isnan(panel.value) & (sheet.labels >= 0)):
        colour = sheet.keys[sheet.labels[row, column]].colour
        ax.add_patch(pyplot().Rectangle((column - 0.5, row - 0.5), 1, 1, facecolor=colour, zorder=-0.5))
    known = panel.value[~np.isnan(panel.value) & ~_fatal(sheet)]
    if max(panel.value.shape) <= (8 if len(np.unique(known.round(2))) > 1 else 5):
        for row, column in np.argwhere(~np.isnan(panel.value) & ~_fatal(sheet)):
            value = panel.value[row, column]
            text = f"{value:.2f}" if abs(value) < 10 else f"{value:.0f}"
            size = 8 if max(panel.value.shape) <= 6 else 6
            ax.text(column + 0.42, row + 0.43, text, ha="right", va="bottom", fontsize=size, color="0.15", zorder=6)
    return ax.imshow(panel.value, colours, vmin=limits[0], vmax=limits[1], interpolation="nearest")


def _fatal(sheet: Sheet) -> Bools:
    return np.array([*(key.is_fatal for key in sheet.keys), False])[sheet.labels]


def _points(sheet: Sheet) -> float:
    """About the side of a square, in points."""
    return 72 * _side(max(sheet.labels.shape))


def _board(ax: Any, sheet: Sheet, grid: Grid) -> dict[str, Any]:
    """Walls and labels. Returns their entries in the legend."""
    plt, (rows, columns), points, legend = pyplot(), sheet.labels.shape, _points(sheet), {}
    ax.vlines(np.arange(columns) - 0.5, -0.5, rows - 0.5, color=LINE, linewidth=0.4)
    ax.hlines(np.arange(rows) - 0.5, -0.5, columns - 0.5, color=LINE, linewidth=0.4)
    for filled, colour, hatch in ((sheet.walls.solid, WALL, None), (_fatal(sheet), FATAL, "xx")):
        for row, column in np.argwhere(filled):
            style = {"facecolor": colour, "edgecolor": "#b9675f", "hatch": hatch, "linewidth": 0, "zorder": 2.5}
            ax.add_patch(plt.Rectangle((column - 0.5, row - 0.5), 1, 1, **style))
    if sheet.walls.solid.any() or sheet.walls.segments():
        legend["wall"] = plt.Rectangle((0, 0), 1, 1, color=WALL)
    for label in np.unique(sheet.labels[sheet.labels >= 0]):
        key = sheet.keys[label]
        text = key.text if key.letter == key.name else f"{key.letter}: {key.text}"
        legend[text] = plt.Rectangle((0, 0), 1, 1, color=key.colour)
        if not key.is_fatal:
            outline = _outline(sheet.labels == label)
            for colour, width in (("0.3", 3.2), (key.colour, 2.4)):
                ax.plot(*outline, color=colour, linewidth=width, solid_capstyle="projecting")
    is_roomy = points >= 18
    for key, column, row in sheet.lettered(everywhere=is_roomy):
        corner = 0.29 * (is_roomy and not key.is_fatal)
        box = {"boxstyle": "square,pad=0.15", "facecolor": key.colour, "linewidth": 0}
        size = np.clip(points * (0.28 if corner else 0.4), 7 if is_roomy else 11, 13)
        style = {"color": key.ink, "fontsize": size, "fontweight": "bold", "zorder": 7, **LITERAL}
        ax.text(column - corner, row - corner, key.letter, ha="center", va="center", bbox=box, **style)
    for ends in sheet.walls.segments():
        ax.plot(*(np.array(ends).T - 0.5), color=WALL, linewidth=3, solid_capstyle="projecting", zorder=4)
    x, y = (grid.model.variables[index] for index in grid.pieces[0])
    across, down = (np.arange(0, length, 1 if length <= 12 else 5 if length <= 50 else 20) for length in grid.size)
    ax.set_xticks(across, across + grid.low[0])
    ax.set_yticks(rows - 1 - down if grid.is_upside_down else down, down + grid.low[1])
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    ax.set_xlabel(x, fontsize=8, labelpad=1, **LITERAL)
    ax.set_ylabel(y, fontsize=8, labelpad=4, rotation=0, **LITERAL)
    ax.tick_params(length=0, labelsize=8)
    return legend


def _outline(region: Bools) -> Array:
    """[x or y, point]: lines just inside the border of a region, with NaN between them."""
    padded, points = np.pad(region, 1), []
    for row, column in np.argwhere(region):
        for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            if not padded[row + y + 1, column + x + 1]:
                for side in (-1, 1):
                    along = side * (0.54 if padded[row + side * x + 1, column + side * y + 1] else 0.46)
                    points.append((column + 0.46 * x + along * y, row + 0.46 * y + along * x))
                points.append((np.nan, np.nan))
    return np.array(points).T


def _choices(ax: Any, panel: Panel, sheet: Sheet) -> dict[str, Any]:
    """Arrows, which are halved where there are several; and marks for what is no move."""
    points, fatal, legend = _points(sheet), _fatal(sheet), {}
    chosen = panel.chosen & ~(fatal | sheet.walls.absorbing)[..., None]
    moves = chosen[..., :_JUMP] & (np.arange(_JUMP) != _STAY)
    row, column, aim = np.nonzero(moves)
    unit = _AIMS[aim] / np.hypot(*_AIMS[aim].T)[:, None]
    alone = (moves.sum(axis=2) == 1)[row, column, None]
    length = 0.5 if points >= 18 else 0.75
    tails = np.column_stack([column, row]) - alone * unit * length / 2
    if len(aim):
        shape = {"units": "xy", "width": 0.09 * length, "headwidth": 4.5, "headlength": 4.5, "headaxislength": 4}
        arrows = unit * length * np.where(alone, 1, 0.64)
        ax.quiver(*tails.T, *arrows.T, angles="xy", scale_units="xy", scale=1, zorder=5, **shape)
    for name, marked, marker, size, fill in (
        ("stays", chosen[..., _STAY], "o", 0.14, "black"),
        ("the automaton jumps", chosen[..., _JUMP], "D", 0.2, "white"),
        ("cannot be left", sheet.walls.absorbing & ~fatal, "o", 0.36, "none"),
    ):
        if marked.any():
            style = {"marker": marker, "linestyle": "", "color": "black", "markerfacecolor": fill}
            ax.plot(*np.nonzero(marked)[::-1], markersize=size * points, zorder=5, **style)
            legend[name] = pyplot().Line2D([], [], markersize=3 + 20 * size, **style)
    return legend


def _pieces(ax: Any, grid: Grid, valuations: Array, starts: Array) -> dict[str, Any]:
    """Where runs start, if in few places, and the other pieces where they stand still."""
    legend = {}
    if 0 < len(starts) <= _MOST_STARTS:
        style = {"color": AGENT, "markeredgecolor": "white", "markersize": 8, "zorder": 8, "clip_on": False}
        (legend["start"],) = ax.plot(*(starts + np.array([0.3, -0.3])).T, "o", **style)
    for piece in grid.pieces[1:]:
        if (valuations[:, piece] == valuations[0, piece]).all():
            name = ", ".join(grid.model.variables[at] for at in piece)
            style = {"color": OTHER, "markeredgecolor": "white", "markersize": 12, "zorder": 8}
            (legend[name],) = ax.plot(*(grid.shown_at(valuations[0, piece]) + np.array([0.28, -0.25])), "^", **style)
    return legend
