"""Maps: their moves against a walk worked out by hand, their errors, and their ways into the library."""

import copy
import pickle
import random
from collections import Counter

import gymnasium as gym
import pytest

import mungo_gym as mg

CROSS = "#h#\n@.g\n#h#\n"
LEGEND = {"g": "goal", "h": "hole"}
STEPS = {"up": (0, -1), "down": (0, 1), "left": (-1, 0), "right": (1, 0), "stay": (0, 0)}


def moves(model):
    """{(cell, action): {cell: chance}}"""
    mdp, cells = model.mdp, [tuple(row) for row in model.valuations().tolist()]
    first_choice, first_successor = mdp[:2]
    found = {}
    for state, cell in enumerate(cells):
        for choice in range(first_choice[state], first_choice[state + 1]):
            chances = found[cell, model.action_name(model.explored.action[choice])] = Counter()
            for place in range(first_successor[choice], first_successor[choice + 1]):
                chances[cells[mdp.successor[place]]] += mdp.probability[place]
    return found


def test_a_slip_goes_to_either_side():
    model = mg.grid("\n    #h#\n    @.g\n    #h#", LEGEND, slip=0.2)
    assert mg.check(mg.make(model, ltl="!hole U goal")).probability == pytest.approx(0.8)


@pytest.mark.parametrize("seed", range(16))
def test_a_random_map_moves_as_it_is_drawn(seed):
    """The expected move is read off the picture, in which a step is two characters long."""
    chance = random.Random(seed)
    width, height = chance.randint(2, 5), chance.randint(1, 5)
    wrap, stay, anywhere = (bool(seed & bit) for bit in (1, 2, 4))
    kinds = {(1, 1): "...#at", (0, 1): "  |", (1, 0): "  -", (0, 0): "+"}
    picture = [[chance.choice(kinds[x % 2, y % 2]) for x in range(2 * width + 1)] for y in range(2 * height + 1)]
    picture[1][1], picture[-2][-2] = "@", "t"

    def moved(x, y, action):
        dx, dy = STEPS[action]
        to_x, to_y = (x + dx) % width, (y + dy) % height
        passed = picture[2 * y + 1 + dy][2 * x + 1 + dx] + picture[2 * to_y + 1 - dy][2 * to_x + 1 - dx]
        off = (to_x, to_y) != (x + dx, y + dy) and not wrap
        blocked = off or set(passed) & set("|-") or picture[2 * to_y + 1][2 * to_x + 1] == "#"
        return (x, y) if blocked or picture[2 * y + 1][2 * x + 1] == "t" else (to_x, to_y)

    options = {"wrap": wrap, "stay": stay, "slip_to": "any" if anywhere else "sides"}
    found = moves(mg.grid(["".join(row) for row in picture], slip=0.3, absorbing="t", **options))
    actions = list(STEPS)[: 4 + stay]
    assert set(found) == {(cell, action) for cell, _ in found for action in actions}
    for (cell, action), chances in found.items():
        dx, dy = STEPS[action]
        slips = actions if anywhere else [name for name, step in STEPS.items() if step in ((dy, dx), (-dy, -dx))]
        expected = Counter({moved(*cell, action): 0.7})
        for slip in slips:
            expected[moved(*cell, slip)] += 0.3 / len(slips)
        assert dict(chances) == pytest.approx(dict(expected))


def test_several_starts_are_equally_likely():
    assert mg.check(mg.make(mg.grid("@g#@#@"), ltl="F g")).probability == pytest.approx(1 / 3)
    assert mg.check(mg.make(mg.grid("@g#.#@", starts=[(1, 0), (3, 0)]), ltl="F g")).probability == pytest.approx(0.5)


def test_a_character_may_have_several_labels_or_none():
    model = mg.grid("@*x1", {"@": "home", "*": ["home", "wet"], "1": []}, absorbing="wet")
    assert dict(model.board.labels) == {(0, 0): ("home",), (1, 0): ("home", "wet"), (2, 0): ("x",)}
    assert model.states == 2


def test_the_board_goes_with_the_model():
    model = mg.grid(CROSS, LEGEND)
    assert model.board.walls == {(0, 0), (2, 0), (0, 2), (2, 2)}
    again = gym.make(mg.make(model, ltl="F goal").spec).unwrapped.model
    assert {each.board for each in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), again)} == {model.board}
    plain = mg.load_model(model.text)
    assert plain.board is None
    assert plain.fingerprint == model.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["cross.map", "cross.txt"])
def test_a_file_as_people_save_it(tmp_path, name, encoding):
    text = '// café; no module\nlegend = {g = "goal", h = "hole"}\nslip = 0.2 // wet\n\n\t#h#  \n\t@.g\n\t#h#\n\n'
    (path := tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert mg.load_model(path).fingerprint == mg.grid(path).fingerprint == mg.grid(CROSS, slip=0.2).fingerprint
    assert mg.grid(path, slip=0).fingerprint == mg.load_model(path, {"slip": 0}).fingerprint
    assert mg.grid(path).labels == ("goal", "hole")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("@..\n..\n...", "2:3: this row has 2"),
        ("  @.\n  ...", "2:5: this row has 3"),
        ("@.\n.?", r"2:2: expected .* found '\?'"),
        ("@.\n.а", "2:2: .*CYRILLIC"),
        ("\n ..\n .g", "2:2: the map has no start"),
        ("@..\n. .", "2:2: expected a cell"),
        ("@ .\n...", "2:2: expected a space"),
        ("@ .\n -\n. .", "2:2: this '-' stands between"),
        ("@ .\n      -\n. .", "2:7: this '-' lies beside"),
        ("@ .\n-\n  . .", "3:3: .*same column"),
        ("slop = 0.1\n@.", "1:1: .*did you mean 'slip'"),
        ("slip: 0.1\n@.", "1:1: cannot read this setting"),
        ("@.\nslip = 2", "2:1: slip must be"),
        ("wrap = true\nwrap = false\n@.", "2:1: 'wrap' is set twice"),
        ("// nothing\n", "no rows"),
    ],
)
def test_a_mistake_in_the_map_gets_its_place(text, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.grid(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"legend": {"goal": "g"}}, "one character"),
        ({"legend": {"g": 'a" = true; //'}}, "a label is a word"),
        ({"legend": {"g": "init"}}, "PRISM's own"),
        ({"absorbing": "pit"}, "no 'pit'"),
        ({"starts": [(0, 0)]}, "is a wall"),
        ({"starts": (1, 1)}, "list of cells"),
        ({"wrap": "no"}, "true or false"),
        ({"slip_to": "back"}, "sides, any"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(mg.OptionError, match=message):
        mg.grid(CROSS, **options)


def test_a_legend_that_misses_the_map_is_warned_of():
    with pytest.warns(mg.MungoWarning, match="'G', which is nowhere"):
        mg.grid(CROSS, {"G": "goal"})


def test_a_map_on_the_command_line(mungo, tmp_path):
    (path := tmp_path / "cross.map").write_text(CROSS)
    common = ["check", path, "--legend", "g=goal,h=hole", "--slip", "0.2", "--json"]
    assert mungo(*common, "-L", "!hole U goal")[1]["probability"] == pytest.approx(0.8)
    reach = ["--property", 'Pmax=? [ F "goal" ]', "--absorbing", "hole"]
    assert mungo(*common, *reach)[1]["probability"] == pytest.approx(0.8)
    assert mungo(*common, *reach, "--start", "1,0")[1]["probability"] == 0
    assert mungo(*common, *reach, "--wrap")[1]["probability"] == pytest.approx(1)
    assert "is for a map file" in mungo("check", "Mungo/gambler-v0", "--wrap")[2]


def test_a_sweep_varies_the_slip_of_a_map_file(tmp_path):
    (path := tmp_path / "cross.map").write_text(CROSS)
    done = mg.sweep(path, ltl="!h U g", hyperparameters={"slip": [0.1, 0.4]}, seeds=1, steps=100, points=1, workers=1)
    assert {row["slip"]: row["optimum"] for row in done.rows} == pytest.approx({0.1: 0.9, 0.4: 0.6})


def test_the_slip_of_a_drawn_map_can_be_set_as_a_constant():
    model = mg.grid(["#h#", "@.g", "#h#"], absorbing="h", slip=0.2)
    assert mg.query(model, 'Pmax=? [ F "g" ]', constants={"slip": 0.4}).value == pytest.approx(0.6)
    assert mg.check(mg.make(model, ltl="F g", constants={"slip": 0.1})).probability == pytest.approx(0.9)
    assert mg.check(mg.make(model, ltl="F g")).probability == pytest.approx(0.8)
