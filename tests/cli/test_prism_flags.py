"""The flags of PRISM's own command line work, or say what to write instead."""

import pytest

from mungo_gym.cli.parsers import parse


@pytest.mark.parametrize("flag", ["-pf", "-pctl"])
def test_a_property_is_given_as_in_prism(mungo, tmp_path, flag):
    (path := tmp_path / "line.map").write_text("@.g\n")
    _, answer, _ = mungo("check", path, flag, 'Rmin=? [ F "g" ]', "-epsilon", "1e-8", "--json")
    assert answer["value"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("check m.nm m.props -prop 2", "--property"),
        ("check m.nm -politer", "one engine"),
        ("check m.nm -fair", "fairness"),
        ("check m.nm -exportstrat out", "--save-mc-strategy"),
        ("m.nm -pf true", "mungo check"),
        ("m.nm m.props", "mungo check MODEL FILE"),
    ],
)
def test_another_flag_gets_advice(mungo, line, advice):
    status, _, error = mungo(*line.split())
    assert status == 2
    assert advice in error.splitlines()[-1]


def test_a_short_flag_may_still_touch_its_value():
    assert parse(["check", "m.nm", "-pfair.hoa"]).parity == "fair.hoa"
