"""A table and a run as the arrays of a file, and back."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.agents.base.progress import PLACE, REALS, TOTALS
from mungo_gym.agents.base.table import Rows
from mungo_gym.core.arrays import Array, row_of
from mungo_gym.core.errors import MungoError, OptionError, ParseError
from mungo_gym.core.text import PathLike
from mungo_gym.env.task import Task

_COLUMNS = {"values": "values", "second": "auxiliary", "visits": "visits"}
"""The table's columns, by their names in a file."""


class Layout(NamedTuple):
    """How entries are numbered. A place in an episode and an agent's own arrays fit only the layout that left them."""

    compiled: bool
    narrowing: str | None = None
    """In compiled code, a digest of the shield's choices and the opponent's play, if there are any."""

    @classmethod
    def on(cls, task: Task) -> "Layout":
        """That of the compiled loop."""
        parts = [part.tobytes() for part in (task.allowed, task.min_play) if part is not None]
        return cls(True, hashlib.sha256(b"".join(parts)).hexdigest() if parts else None)


class Absent(NamedTuple):
    """Stands for the env of an agent that was loaded without one."""

    header: dict[str, Any]


@contextlib.contextmanager
def reading(path: PathLike, *errors: type[Exception]) -> Iterator[None]:
    """Reports a part that is missing or misshapen, and these other errors, as damage to the file."""
    damage: tuple[type[Exception], ...] = (KeyError, IndexError, ValueError, *errors)
    try:
        yield
    except MungoError:
        raise
    except damage as error:
        raise ParseError(f"{path}: the Q-table is damaged ({error!r})") from None


def arrays_of(rows: Rows, saved: Array, runs: Array) -> dict[str, Array]:
    """The `saved` rows of a table, and the run."""
    first, sign, action, entries = rows.listed(saved)
    arrays = {"observations": rows.observations(saved), "first": first, "sign": sign, "action": action}
    arrays |= {name: getattr(rows.table, column)[entries] for name, column in _COLUMNS.items()}
    for name, fields in (("counts", TOTALS + PLACE), ("reals", REALS)):
        arrays[name] = np.concatenate([runs[field] for field in fields])
    return arrays


def restore_table(rows: Rows, arrays: dict[str, Array], is_shielded: bool) -> None:
    """Give each entry what was saved for its observation and action. Only under a shield may that be nothing."""
    if not len(arrays["sign"]):
        return
    place = np.full((len(arrays["sign"]), rows.actions), -1, np.int32)
    place[row_of(arrays["first"]), arrays["action"]] = np.arange(len(arrays["action"]))
    first, _, action, entries = rows.listed(rows.claim(arrays["observations"], place >= 0, arrays["sign"]))
    saved = place[row_of(first), action]
    if (saved < 0).any() and not is_shielded:
        raise OptionError(
            "the agent was learned under a shield or other action masks that this env lacks; "
            "load it with the same wrappers (--shield)"
        )
    for name, column in _COLUMNS.items():
        getattr(rows.table, column)[entries[saved >= 0]] = arrays[name][saved[saved >= 0]]


def restore_run(runs: Array, arrays: dict[str, Array], with_place: bool) -> None:
    """Take over the totals, and perhaps the place within the episode."""
    saved = dict(zip(TOTALS + PLACE + REALS, [*arrays["counts"], *arrays["reals"]], strict=True))
    for field in TOTALS + REALS + (PLACE if with_place else ()):
        runs[field] = saved[field]
