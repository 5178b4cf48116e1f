"""What all Matplotlib plots share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mungo_gym.core.errors import optional_import, require_choice
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike

LITERAL = {"parse_math": False, "usetex": False}
"""The properties of a text that is shown as it is, whatever `$` or `%` it holds."""


def literal_legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> Any:
    """A legend on a figure or axes that shows each label as it is. Matplotlib would hide one that starts with `_`."""
    legend = owner.legend(handles, ["label"] * len(labels), **style)
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, **LITERAL)
    return legend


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
    pyplot().close(figure)


def pyplot() -> Any:
    """Matplotlib, or an error that says how to install it."""
    return optional_import("matplotlib.pyplot", "viz")
