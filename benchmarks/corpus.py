"""Reads the rows of a corpus: `cases.json` files beside the models and automata that they name."""

import json
from pathlib import Path


def rows_of(corpus, listing="cases.json"):
    """Every row under the folder, with whole paths and a `name`."""
    rows = []
    for cases in sorted(Path(corpus).rglob(listing)):
        for row in json.loads(cases.read_text()):
            name = " ".join(row[key] for key in ("model", "constants", "automaton", "property") if row.get(key))
            paths = {key: str(cases.parent / row[key]) for key in ("model", "automaton", "file") if key in row}
            rows.append(row | paths | {"name": name})
    return rows


def property_rows_of(corpus):
    """The rows of the `properties.json` files under the folder, each with a published `value`."""
    return rows_of(corpus, "properties.json")


def branching_rows_of(corpus):
    """The rows of the `branching.json` files, as properties. Their automata have no bearing on the total cost."""
    return [
        {"name": row["name"], "model": row["model"], "property": "Rmin=? [ C ]", "value": row["value"]}
        for row in rows_of(corpus, "branching.json")
    ]


def large_learning_rows(corpus):
    """The rows of the `learning.json` files under the folder. A model there is a path or a catalogue id."""
    rows = []
    for cases in sorted(Path(corpus).rglob("learning.json")):
        for row in json.loads(cases.read_text()):
            constants = ",".join(f"{name}={value}" for name, value in row["constants"].items())
            model = row["model"] if row["model"].startswith("Mungo/") else str(cases.parent / row["model"])
            rows.append(row | {"model": model, "constants": constants, "name": f"{Path(model).name} {constants}"})
    return rows


def arguments_of(row):
    """The arguments of `mg.make` for a row."""
    arguments = {key: row[key] for key in ("model", "automaton", "ltl", "property", "integer_division") if key in row}
    constants = dict(pair.split("=") for pair in row.get("constants", "").split(",") if pair)
    return arguments | {"constants": constants}
