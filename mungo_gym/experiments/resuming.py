"""Takes a sweep up from its file, and keeps what the user added to that file."""

import itertools
import os
from pathlib import Path

from mungo_gym.core.errors import OptionError, warn
from mungo_gym.core.files import replacing, require_writable
from mungo_gym.core.text import PathLike, read_bytes
from mungo_gym.experiments.plan import Run
from mungo_gym.experiments.results import Sweep
from mungo_gym.experiments.table import BESIDE, MEASURES, Row, read_table


def resumed(out: PathLike, runs: list[Run]) -> tuple[dict[str, list[Row]], dict[str, Row]]:
    """By run: the rows of those that finished, which stay in the file; and for all, the cells of the user's columns.

    A failed run is tried again, and its cells go to its new rows.
    """
    require_writable(out)
    if os.path.exists(out) and not os.path.isfile(out):
        raise OptionError(f"{out}: a sweep needs an ordinary file, which it can resume from")
    if not os.path.exists(out) or not os.path.getsize(out):
        return {}, {}
    table, by_key = read_table(out), {run.key: run for run in runs}
    if any(row["run"] not in by_key and row["final"] for row in table.rows):
        raise OptionError(f"{out} holds runs that are no part of this sweep; name another file")
    measured = [*BESIDE, *MEASURES] if runs[0].measure else list(MEASURES)
    added = [name for row in table.rows[:1] for name in row if name not in (*runs[0].labels, *measured)]
    finished = {row["run"] for row in table.rows if row["final"]}
    if finished and (missing := [name for name in measured if name not in table.rows[0]]):
        raise OptionError(f"{out} has no column '{missing[0]}', so it cannot be resumed; name another file")
    done: dict[str, list[Row]] = {}
    notes: dict[str, Row] = {key: dict.fromkeys(added) for key in by_key}
    failed, loses = [], bool(table.other_lines)
    for row in table.rows:
        key, own = row["run"], {name: row[name] for name in added}
        kept = by_key[key].labels | {name: row.get(name) for name in measured} | own if key in by_key else {}
        if key in finished and not row["error"]:
            done.setdefault(key, []).append(kept)
        elif any(own.values()) and row["error"] and key in by_key and key not in finished:
            notes[key] = own
            failed.append(kept)
        elif any(own.values()):
            loses = True
    if loses:
        warn(f"{out} has text that belongs to no finished run, and is rewritten without it; {_copy_of(out)} keeps it")
    Sweep([*itertools.chain(*done.values()), *failed]).save(out)
    return done, notes


def _copy_of(out: PathLike) -> Path:
    """Copy the file to a name that is free."""
    names = (Path(out).with_suffix(f".{number}{Path(out).suffix}") for number in itertools.count(1))
    path = next(name for name in names if not name.exists())
    with replacing(path) as file:
        file.write(read_bytes(out))
    return path
