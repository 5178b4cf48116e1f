"""A sweep's results: a tidy table with a row for each verified point, and its CSV file."""

import itertools
import os
from dataclasses import dataclass
from typing import Any

from mungo_gym.core.cells import as_csv
from mungo_gym.core.errors import OptionError
from mungo_gym.core.files import reported, write_text
from mungo_gym.core.text import PathLike
from mungo_gym.drawing.plots import plot_learning
from mungo_gym.experiments.table import AXES, BESIDE, Row, read_table, with_values


@dataclass(frozen=True, repr=False)
class Sweep:
    """The result of `sweep`: one row for each verified point of each run.

    `rows` suits `pandas.DataFrame`. A run's last row has `final` 1; a failed run has one row, with its `error`.
    """

    rows: list[Row]

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.finals):,} runs finished, {len(self.failures):,} failed>"

    @property
    def finals(self) -> list[Row]:
        """The last row of each run that finished."""
        return [row for row in self.rows if row["final"]]

    @property
    def failures(self) -> list[Row]:
        """The row of each run that failed."""
        return [row for row in self.rows if row["error"]]

    def curves(self) -> dict[str, list[list[tuple[int, float]]]]:
        """For each setting, named by what sets it apart, each seed's pairs of steps and probability or `value`."""
        rows = [row for row in self.rows if not row["error"]]
        beside = BESIDE if self._has_measure else ()
        before = itertools.takewhile(lambda name: name != "steps", rows[0] if rows else ())
        names = [name for name in before if name not in (*beside, "seed")]
        varied = [name for name in names if len({str(row[name]) for row in rows}) > 1] or ["learner"]
        found: dict[str, dict[str, list[tuple[int, float]]]] = {}
        for row in rows:
            parts = (f"{name}=" * (name not in AXES) + str(row[name]) for name in varied if row[name] is not None)
            curve = found.setdefault(", ".join(parts) or f"{varied[0]}=None", {}).setdefault(row["run"], [])
            curve.append((row["steps"], row["value" if beside else "probability"]))
        return {name: list(runs.values()) for name, runs in found.items()}

    def plot(self, ax: Any = None) -> Any:
        """The means of `curves`, with 95% confidence bands over the seeds. Returns the axes."""
        optima = [row["best_value" if self._has_measure else "optimum"] for row in self.finals]
        if not optima:
            raise OptionError("no run finished, so there is nothing to plot")
        optimum = optima[0] if None not in optima and max(optima) - min(optima) < 1e-6 else None
        measure = self.finals[0]["measure"] if self._has_measure else "probability"
        return plot_learning(self.curves(), optimum, ax, measure=measure)

    @property
    def _has_measure(self) -> bool:
        return bool(self.rows) and all(name in self.rows[0] for name in BESIDE)

    def save(self, path: PathLike) -> None:
        """Replace the file with the table as CSV."""
        write_text(path, _as_csv(self.rows, header=True))

    @classmethod
    def load(cls, path: PathLike) -> "Sweep":
        """Read a sweep's CSV, also as a spreadsheet saved it. A run that a kill cut short is left out."""
        rows = [with_values(row) for row in read_table(path).rows]
        whole = {row["run"] for row in rows if row["final"] or row["error"]}
        return cls([row for row in rows if row["run"] in whole])


def append(path: PathLike, rows: list[Row]) -> None:
    """Add one run's rows to the file, and see them to the disk."""
    with reported(path), open(path, "ab") as file:
        file.write(_as_csv(rows, header=file.tell() == 0).encode(errors="replace"))
        file.flush()
        os.fsync(file.fileno())


def _as_csv(rows: list[Row], header: bool) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [[row.get(name) for name in names] for row in rows]
    return as_csv([names, *lines] if header and rows else lines)
