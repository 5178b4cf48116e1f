"""A sweep's CSV after a spreadsheet has had it, and users' text in its cells."""

import csv

import pytest

import mungo_gym as mg

GAMBLER = "Mungo/gambler-v0"
OPTIONS = {"hyperparameters": {"alpha": [0.1, 0.25]}, "steps": 100, "points": 2}


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def write(path, lines, delimiter=",", encoding="utf-8"):
    with open(path, "w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows(lines)


def changed(lines, column, change):
    at = lines[0].index(column)
    return [lines[0], *([*line[:at], change(line[at]), *line[at + 1 :]] for line in lines[1:])]


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "runs.csv"
    return path, mg.sweep(GAMBLER, seeds=1, out=path, **OPTIONS), read(path)


RESAVED = {
    "empty rows": lambda lines: [[[""] * 12, lines[0], [], *lines[1:], [""] * 12]],
    "empty columns": lambda lines: [[["", *line, ""] for line in lines]],
    "decimal commas": lambda lines: [[[cell.replace(".", ",") for cell in line] for line in lines], ";", "utf-8-sig"],
    "unicode text": lambda lines: [lines, "\t", "utf-16"],
    "padded": lambda lines: [[[line[0], *(f" {cell}" for cell in line[1:])] for line in lines]],
    "reordered": lambda lines: [[line[::-1] for line in lines]],
    "alpha last": lambda lines: [[[*line[:3], *line[4:], line[3]] for line in lines]],
    "sorted": lambda lines: [[lines[0], *sorted(lines[1:], key=lambda line: -int(line[5]))]],
    "reals": lambda lines: [changed(changed(lines, "format", "{}.0".format), "steps", "{}.0".format)],
    "truth values": lambda lines: [changed(lines, "final", {"0": "FALSE", "1": "TRUE"}.get)],
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_resaved_file_loads_and_resumes(saved, how):
    path, result, lines = saved
    write(path, *RESAVED[how](lines))
    assert mg.Sweep.load(path) == result
    assert mg.Sweep.load(path).curves() == result.curves()
    assert mg.sweep(GAMBLER, seeds=1, out=path, **OPTIONS) == result
    assert read(path) == lines


def test_added_columns_are_kept_as_they_are_and_split_no_curve(saved):
    path, result, lines = saved
    notes = ["note", "007", "1.10", "café; a\nb", "", "TRUE", "-3"]
    write(path, [[note, *line, "value" if line is lines[0] else "9"] for note, line in zip(notes, lines)])
    assert mg.Sweep.load(path).curves() == result.curves()
    more = mg.sweep(GAMBLER, seeds=2, out=path, **OPTIONS)
    assert [line[-2] for line in read(path) if line[4] != "2"] == notes
    assert (mg.Sweep.load(path), list(more.curves())) == (more, ["alpha=0.1", "alpha=0.25"])


def test_a_note_on_a_failed_run_goes_to_the_next_try(saved):
    path, _, lines = saved
    failure = [*lines[4][:5], "", "", "", "0", "MemoryError", *lines[4][-2:], "too big?"]
    write(path, [[*lines[0], "note"], *lines[1:4], failure])
    finals = mg.sweep(GAMBLER, seeds=1, out=path, **OPTIONS).finals
    assert [row["note"] for row in finals] == [None, "too big?"]


def test_added_lines_are_left_in_a_copy(saved):
    path, result, lines = saved
    write(path, [["My sweep"], *lines, ["mean", "", "", "", "", "", "0.7"]])
    before = path.read_bytes()
    assert mg.Sweep.load(path) == result
    with pytest.warns(mg.MungoWarning, match=r"runs\.1\.csv keeps it"):
        mg.sweep(GAMBLER, seeds=1, out=path, **OPTIONS)
    assert path.with_name("runs.1.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("steps", "1.000", "ambiguous"),
        ("steps", "1,000", "ambiguous"),
        ("probability", "71%", "expected a number in the column 'probability'"),
        ("final", "", "'final' is empty"),
        ("format", "2", "needs a newer"),
    ],
)
def test_a_cell_that_cannot_be_trusted_is_refused_with_its_line(saved, column, cell, message):
    path, _, lines = saved
    write(path, changed(lines, column, lambda _: cell))
    with pytest.raises(mg.ParseError, match=f"csv:2: .*{message}"):
        mg.Sweep.load(path)


def test_text_stays_text_and_comes_back_exactly(saved):
    path, result, _ = saved
    texts = ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "'=a", "''-a", "'a", "'", "", "1e5", "007", "true", "a\rb", '"']
    rows = [result.finals[0] | {"automaton": text, "alpha": text, "run": f"{n}e5"} for n, text in enumerate(texts)]
    mg.Sweep(rows).save(path)
    assert not [cell for line in read(path) for cell in line if cell.strip().startswith(tuple("=+-@"))]
    assert mg.Sweep.load(path).rows == rows


def test_a_file_with_unguarded_text_from_an_earlier_release_resumes(tmp_path):
    path, options = tmp_path / "runs.csv", {"automata": {"=mine": None}, "seeds": 1, "steps": 100, "points": 1}
    result = mg.sweep(GAMBLER, out=path, **options)
    write(path, changed(read(path), "automaton", lambda _: "=mine"))
    assert mg.Sweep.load(path) == result == mg.sweep(GAMBLER, out=path, **options)
