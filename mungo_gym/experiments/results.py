"""A sweep's results: a tidy table with a row for each verified point, and its CSV file."""

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mungo_gym.core.errors import OptionError, ParseError
from mungo_gym.core.files import reported, write_text
from mungo_gym.core.text import PathLike, read_bytes
from mungo_gym.export.plots import plot_learning

FORMAT = 1
MEASURES = ("steps", "probability", "optimum", "final", "error", "run", "format")
"""The last columns. Those before them say what was run."""
BESIDE = ("measure", "value", "best_value")
"""Columns just before those, if more than the probability is measured: what, the strategy's value, and the best."""
Row = dict[str, Any]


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
        names = [name for name in rows[0] if name not in (*BESIDE, *MEASURES, "seed")] if rows else []
        varied = [name for name in names if len({str(row[name]) for row in rows}) > 1] or ["learner"]
        found: dict[str, dict[str, list[tuple[int, float]]]] = {}
        for row in rows:
            parts = (f"{name}=" * (name not in names[:3]) + str(row[name]) for name in varied if row[name] is not None)
            curve = found.setdefault(", ".join(parts), {}).setdefault(row["run"], [])
            curve.append((row["steps"], row["value" if "value" in row else "probability"]))
        return {name: list(runs.values()) for name, runs in found.items()}

    def plot(self, ax: Any = None) -> Any:
        """The means of `curves`, with 95% confidence bands over the seeds. Returns the axes."""
        optima = [row["best_value" if "best_value" in row else "optimum"] for row in self.finals]
        if not optima:
            raise OptionError("no run finished, so there is nothing to plot")
        optimum = optima[0] if None not in optima and max(optima) - min(optima) < 1e-6 else None
        return plot_learning(self.curves(), optimum, ax, measure=self.finals[0].get("measure", "probability"))

    def save(self, path: PathLike) -> None:
        """Replace the file with the table as CSV."""
        write_text(path, _as_csv(self.rows, header=True))

    @classmethod
    def load(cls, path: PathLike) -> "Sweep":
        """Read a sweep's CSV. A run whose rows were cut short by a kill is left out."""
        text = read_bytes(path).decode("utf-8-sig", errors="replace")
        try:
            lines = [line for line in csv.reader(io.StringIO(text, newline=""), strict=False) if line]
        except csv.Error as error:
            raise ParseError(f"{path}: this is not the CSV of a sweep ({error})") from None
        if not lines or tuple(lines[0][-len(MEASURES) :]) != MEASURES:
            raise ParseError(f"{path}: this is not the CSV of a sweep")
        if len(lines[-1]) != len(lines[0]) or not lines[-1][-1]:
            lines.pop()
        for number, line in enumerate(lines[1:], 2):
            if len(line) != len(lines[0]):
                raise ParseError(f"{path}:{number}: expected {len(lines[0])} cells, found {len(line)}")
            if line[-1] != str(FORMAT):
                raise ParseError(f"{path}:{number}: the sweep has format {line[-1]}, which needs a newer mungo-gym")
        rows = [{name: _value(name, cell) for name, cell in zip(lines[0], line)} for line in lines[1:]]
        whole = {row["run"] for row in rows if row["final"] or row["error"]}
        return cls([row for row in rows if row["run"] in whole])


def append(path: PathLike, rows: list[Row]) -> None:
    """Add one run's rows to the file, and see them to the disk."""
    with reported(path), open(path, "ab") as file:
        file.write(_as_csv(rows, header=file.tell() == 0).encode(errors="replace"))
        file.flush()
        os.fsync(file.fileno())


def _as_csv(rows: list[Row], header: bool) -> str:
    text = io.StringIO()
    names: list[Iterable[Any]] = [rows[0]] if header and rows else []
    csv.writer(text, lineterminator="\n").writerows([*names, *(row.values() for row in rows)])
    return text.getvalue()


def _value(name: str, cell: str) -> Any:
    if name not in ("scheme", "automaton", "learner", "error", "run"):
        for kind in (int, float):
            try:
                return kind(cell)
            except ValueError:
                continue
    return {"": None, "True": True, "False": False}.get(cell, cell)
