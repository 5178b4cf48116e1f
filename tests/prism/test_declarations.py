"""Open constants, and formulas under renaming and in properties."""

import pytest

import mungo_gym as mg

COUNTER = """mdp
formula up = x<2;
formula low = y<1;
module first x : [0..2]; [{}] up -> (x'=x+1); [] !up -> true; endmodule
module second = first[x=y, {}] endmodule
"""


@pytest.mark.parametrize(("action", "renaming"), [("", "up=low"), ("", "up=other"), ("up", "up=low")])
def test_renaming_a_formula_is_refused(action, renaming):
    with pytest.raises(mg.ModelError, match="5:28: the formula 'up' cannot be renamed"):
        mg.load_model(COUNTER.format(action, renaming))


def test_an_action_with_a_formulas_name_can_be_renamed():
    assert mg.load_model(COUNTER.format("up", "up=rise")).states == 3 * 3


def test_all_open_constants_are_named_at_once():
    model = "dtmc\nconst a; const b; const c; const d = a;\nmodule m s : [a..c]; [] true -> true; endmodule"
    with pytest.raises(mg.ModelError, match="'a' has no value, nor has 'c'; give them with -D a=VALUE,c=VALUE"):
        mg.load_model(model, {"b": 1})
    with pytest.raises(mg.ModelError, match="'j' has no value, nor has 'k'"):
        mg.query(model, "const j; const k; P=? [ F[j,k] s=1 ]", {"a": 0, "b": 1, "c": 1})


def test_a_formula_may_divide_by_zero_in_a_property_but_not_in_the_model():
    model = "dtmc\nformula inverse = 1/s;\nmodule m s : [0..1]; [] {} -> true; endmodule"
    assert mg.query(model.format("true"), "inverse > 2").value is True
    with pytest.raises(mg.ModelError, match="division by zero"):
        mg.query(model.format("inverse > 2"), "S=? [ s=0 ]")
