"""Matplotlib plots: verified probability against steps, and a strategy on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mungo_gym.export.figures import LITERAL, literal_legend, pyplot, require_picture_format, save_figure
from mungo_gym.export.heat_map import plot_strategy

__all__ = ["Curve", "plot_learning", "plot_strategy", "require_picture_format", "save_figure"]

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
    ax = ax or pyplot().subplots(figsize=(6.5, 3.6), layout="constrained")[1]
    for name, given in curves.items() if isinstance(curves, Mapping) else [("", curves)]:
        several: Any = given if np.ndim(given[0]) == 2 else [given]
        runs = [np.array(run, np.float64) for run in several]
        # Runs may be verified at different steps, so each is interpolated at the steps that all of them reach.
        steps = np.unique(np.minimum(np.concatenate([run[:, 0] for run in runs]), max(run[-1, 0] for run in runs)))
        values = np.array([np.interp(steps, *run.T) for run in runs])
        values[np.isinf(values)] = np.nan
        (line,) = ax.plot(steps, values.mean(axis=0), label=name or None)
        line.curve_name = str(name)
        if len(runs) > 1:
            from scipy import stats

            margin = stats.t.ppf(0.975, len(runs) - 1) * values.std(axis=0, ddof=1) / np.sqrt(len(runs))
            band = np.clip(
                [values.mean(axis=0) - margin, values.mean(axis=0) + margin], 0, 1 if is_probability else None
            )
            ax.fill_between(steps, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    if optimum is not None:
        ax.axhline(optimum, color="0.3", linestyle="--", linewidth=1, label="optimum")
    ax.set_ylabel(f"verified {measure}", **LITERAL)
    ax.set(xlabel="steps", ylim=(-0.03, 1.03) if is_probability else None)
    ax.spines[["top", "right"]].set_visible(False)
    _add_legend(ax)
    return ax


def _add_legend(ax: Any) -> None:
    """The names of all curves on the axes, as they are. Other labels there are Matplotlib's to read."""
    curves = [line for line in ax.lines if getattr(line, "curve_name", "")]
    handles = curves + [handle for handle in ax.get_legend_handles_labels()[0] if handle not in curves]
    if handles:
        legend = literal_legend(ax, handles, [each.get_label() for each in handles], frameon=False, fontsize="small")
        for text in legend.get_texts()[len(curves) :]:
            text.set(parse_math=pyplot().rcParams["text.parse_math"], usetex=None)
