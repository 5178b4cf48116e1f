"""Signs as cells, and drawings in other conventions."""

import pytest

import mungo_gym as mg


@pytest.mark.parametrize("sign", "+-=:;*/")
def test_a_sign_in_the_legend_is_a_cell(sign, tmp_path):
    rows = f"@.#\naa{sign}"
    (path := tmp_path / "yard.txt").write_text(f'{rows}\nlegend = {{"{sign}" = "win"}}\n')
    for model in (mg.grid(rows, {sign: "win"}), path):
        assert mg.query(model, 'Rmin=? [ F "win" ]').value == pytest.approx(3)


def test_a_row_of_signs_alone_is_a_row():
    model = mg.grid("@..\n--+\n...", {"+": "win", "-": "lose"})
    assert model.states == 9
    assert mg.query(model, 'Pmax=? [ !"lose" U<=3 "win" ]').value == 1


@pytest.mark.parametrize(
    ("rows", "sign", "cause"),
    [
        ("@ . +\n  -+\n. . .", "+", "cannot also draw thin walls"),
        ("@.//", "/", "begins a comment"),
        ("@#", "#", "wall"),
    ],
)
def test_a_sign_with_two_meanings_is_refused(rows, sign, cause):
    with pytest.raises(mg.MungoError, match=cause):
        mg.grid(rows, {sign: "win"})


@pytest.mark.parametrize("rows", ["XXXXX\nXA bX\nXXXXX", "███\n█S█\n███", "#####\n#A b#\n#####", "%%%%\n%P.%\n%%%%"])
def test_a_drawing_with_other_walls_is_told_how_maps_are_drawn(rows):
    with pytest.raises(mg.MungoError, match="in a map, '#' is a wall"):
        mg.load_model(rows)
