"""Matplotlib plots: verified probability against steps, and a strategy on a grid."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array, row_of
from mungo_gym.core.errors import OptionError, optional_import, require_choice, suggestion
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike
from mungo_gym.env.grid import Grid
from mungo_gym.env.rendering import COLOURS
from mungo_gym.env.task import task_of
from mungo_gym.export.parts import parts_of

Curve = Sequence[tuple[float, float]]
"""(steps, verified probability) pairs."""


def plot_learning(
    curves: Curve | Mapping[str, Curve | Sequence[Curve]],
    optimum: float | None = None,
    ax: Any = None,
    *,
    measure: str = "probability",
) -> Any:
    """Plot one curve, or several by name. Several runs under one name give their mean and its 95% confidence band.

    `measure` names what the curves show, such as `"reward"`. Infinite values leave a gap. Returns the axes.
    """
    is_probability = measure == "probability"
    ax = ax or _pyplot().subplots(figsize=(6.5, 3.6), layout="constrained")[1]
    for name, given in curves.items() if isinstance(curves, Mapping) else [("", curves)]:
        several: Any = given if np.ndim(given[0]) == 2 else [given]
        runs = [np.array(run, np.float64) for run in several]
        # Runs may be verified at different steps, so each is interpolated at the steps that all of them reach.
        steps = np.unique(np.minimum(np.concatenate([run[:, 0] for run in runs]), max(run[-1, 0] for run in runs)))
        values = np.array([np.interp(steps, *run.T) for run in runs])
        values[np.isinf(values)] = np.nan
        (line,) = ax.plot(steps, values.mean(axis=0), label=name or None)
        if len(runs) > 1:
            from scipy import stats

            margin = stats.t.ppf(0.975, len(runs) - 1) * values.std(axis=0, ddof=1) / np.sqrt(len(runs))
            band = np.clip(
                [values.mean(axis=0) - margin, values.mean(axis=0) + margin], 0, 1 if is_probability else None
            )
            ax.fill_between(steps, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    if optimum is not None:
        ax.axhline(optimum, color="0.3", linestyle="--", linewidth=1, label="optimum")
    ax.set(xlabel="steps", ylabel=f"verified {measure}", ylim=(-0.03, 1.03) if is_probability else None)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def plot_strategy(env: Any, result: Any, where: Mapping[str, int] | None = None, everywhere: bool = False) -> Any:
    """Arrows for Max's mean move on each square, with a panel for each state of the automaton. Returns the figure.

    Args:
        env: an env that names its `grid`.
        result: what `check` or `verify` returned.
        where: values for the other variables, `q` and `memory`. Squares average over those left open.
        everywhere: also show the states that the strategy does not reach.
    """
    grid: Grid | None = getattr(task_of(env).base, "grid", None)
    parts = parts_of(result)
    listing = parts.listing(everywhere)
    if grid is None or parts.chain is None or parts.product is None:
        raise OptionError("plot_strategy takes an env made with grid=[('x', 'y')], and the result of check or verify")
    product, mdp, names = parts.product, listing.mdp, [variable.name for variable in listing.variables]
    values = listing.valuations(np.arange(mdp.states))
    automaton_state = np.resize(product.automaton_state, mdp.states)
    shown = (
        np.isin(np.arange(mdp.states), listing.states) & ~listing.min_moves & ~product.monitor.decided[automaton_state]
    )
    for name, value in (where or {}).items():
        if name not in names:
            raise OptionError(f"there is no variable '{name}'{suggestion(name, names)}")
        shown &= values[:, names.index(name)] == value
    if not shown.any():
        raise OptionError("the strategy reaches no such state in which Max moves; try everywhere=True")
    square = values[:, grid.pieces[0]] - grid.low
    source = row_of(mdp.first_choice)
    shifts = [np.bincount(source, parts.chain.weight * mdp.expectation(axis)) - axis for axis in square.T]
    panels = np.unique(automaton_state[shown])[:6]
    figure, axes = _pyplot().subplots(
        1, len(panels), figsize=(3.6 * len(panels) + 1.3, 3.7), layout="constrained", squeeze=False
    )
    for ax, state in zip(axes[0], panels):
        chosen = shown & (automaton_state == state)
        _board(ax, grid, values[chosen][:, : len(parts.model.variables)])
        squares, which = np.unique(square[chosen], axis=0, return_inverse=True)
        move = np.array([np.bincount(which.ravel(), shift[chosen]) / np.bincount(which.ravel()) for shift in shifts])
        length = np.hypot(*move)
        moving = length > 1e-9
        arrows = 0.7 * move[:, moving] / length[moving] * np.clip(length[moving] / length.max(initial=1e-9), 0.5, 1)
        ax.quiver(
            *(squares[moving] + grid.low).T, *arrows, angles="xy", scale_units="xy", scale=1, pivot="middle", width=0.01
        )
        ax.plot(*(squares[~moving] + grid.low).T, "k.")
        ax.set_title(
            ": ".join(filter(None, [f"q={state}", *product.automaton.state_names[state : state + 1]])), fontsize=10
        )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _board(ax: Any, grid: Grid, valuations: Array) -> None:
    """The labelled squares, and the other pieces where they stand still."""
    labels, rectangle = grid.labels(valuations[0]), _pyplot().Rectangle
    for label in np.unique(labels[labels >= 0]):
        for number, (row, column) in enumerate(np.argwhere(labels == label)):
            corner = np.array([column, row]) + grid.low - 0.5
            name = None if number else grid.model.labels[label]
            ax.add_patch(rectangle(corner, 1, 1, color=COLOURS[label % len(COLOURS)], linewidth=0, label=name))
    for piece in grid.pieces[1:]:
        if (valuations[:, piece] == valuations[0, piece]).all():
            ax.plot(
                *valuations[0, piece],
                "^",
                color="#c0392b",
                markersize=13,
                label=", ".join(grid.model.variables[at] for at in piece),
            )
    (left, top), (right, bottom) = grid.low - 0.5, grid.low + grid.size - 0.5
    x, y = (grid.model.variables[index] for index in grid.pieces[0])
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=x, ylabel=y, aspect="equal")
    ax.vlines(np.arange(left, right), top, bottom, color="0.8", linewidth=0.5)
    ax.hlines(np.arange(top, bottom), left, right, color="0.8", linewidth=0.5)
    ax.locator_params(integer=True)


def require_picture_format(path: PathLike) -> str:
    """The format that the file's ending names, if Matplotlib is there and can write it."""
    ending = Path(path).suffix.removeprefix(".").lower() or "png"
    formats = optional_import("matplotlib.backend_bases", "viz").FigureCanvasBase.get_supported_filetypes()
    require_choice(f"the ending of {path}", ending, formats)
    return ending


def save_figure(figure: Any, path: PathLike) -> None:
    """Replace a file with the figure, and close it."""
    with replacing(path) as file:
        figure.savefig(file, format=require_picture_format(path), dpi=150)
    _pyplot().close(figure)


def _pyplot() -> Any:
    return optional_import("matplotlib.pyplot", "viz")
