"""A query explores only as far as its answer can depend on."""

import math
import pickle
import random

import pytest

import mungo_gym as mg
from mungo_gym.core.limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore::mungo_gym.MungoWarning")

ENDLESS = """
dtmc
module walk
  x : int;
  [] true -> 0.5:(x'=x+1) + 0.5:true;
endmodule
label "three" = x=3;
rewards true : 1; endrewards
"""


@pytest.mark.parametrize(
    ("text", "value", "states"),
    [
        ('P=? [ F "three" ]', 1, 4),
        ("P=? [ x<2 U x=5 ]", 0, 3),
        ("P=? [ G x<4 ]", 0, 5),
        ("P=? [ F<=4 x=-1 | x=4 ]", 1 / 16, 5),
        ("P=? [ G[2,3] x=1 ]", 1 / 4, 4),
        ("P=? [ X X x=2 ]", 1 / 4, 3),
        ("P=? [ (G x<6) & (F G x=2) ]", 0, 7),
        ('R=? [ F "three" ] + R=? [ F x=5 | x=3 ]', 12, 4),
        ("R=? [ C<=7 ]", 7, 8),
        ('filter(max, R=? [ F x=2 ], "init")', 4, 3),
        ("P>0.4 [ F<=1 x=1 ]", True, 2),
    ],
)
def test_an_endless_model_is_answered_from_its_beginning(text, value, states):
    found = mg.query(ENDLESS, text, max_states=1000)
    assert found.value == pytest.approx(value)
    assert found.model.states == states


def test_a_file_shares_one_part():
    first, second = mg.query_file(ENDLESS, "R=? [ F x>=2 ]\nR=? [ F x>=5 ]\n", max_states=1000)
    assert (first.value, second.value) == pytest.approx((4, 10))
    assert first.model is second.model


def test_a_property_that_needs_too_much_leaves_the_others_their_answers():
    whole, near = mg.query_file(ENDLESS, "S=? [ x=1 ]\nR=? [ F x=2 ]\n", max_states=1000)
    assert "passes the limit" in whole.error
    assert near.value == pytest.approx(4)


def test_a_part_is_not_mistaken_for_its_model():
    model = mg.load_model(ENDLESS, limits=Limits(max_states=1000))
    found = pickle.loads(pickle.dumps(mg.query(model, "R=? [ F x=2 ]")))
    assert len(found.strategy) == found.model.states == 3
    assert mg.query(found.model, "R=? [ F x=4 ]").value == pytest.approx(8)
    assert not model.is_explored


def random_model(rng):
    def step():
        return f"(x'={rng.randrange(9)})"

    commands = [f"[] x={x} -> 0.3:{step()} + 0.7:{step()};" for x in range(8) for _ in range(rng.randint(1, 2))]
    labels = [f'label "{name}" = {"|".join(f"x={x}" for x in rng.sample(range(1, 9), 3))};' for name in "abc"]
    return "\n".join(["mdp module m x : [0..8];", *commands, "endmodule rewards true : x; endrewards", *labels])


def random_path(rng, depth):
    if depth == 0:
        return rng.choice(['"a"', '"b"', '!"c"', '!"a"', '("a" | x=2)'] * 4 + ['"deadlock"', 'P>0.45 [ X "b" ]'])
    left, right = (random_path(rng, rng.randrange(depth)) for _ in range(2))
    bound = rng.choice(["", "", "", "<=2", ">=1", "[1,2]"])
    forms = [f"{each}{bound} {left}" for each in "FG"] + [f"{left} {each}{bound} {right}" for each in "UWR"]
    if depth > 1:
        forms += [f"{left} {each} {right}" for each in ("&", "|", "=>", "<=>")] + [f"!{left}", f"X {left}"]
    return f"({rng.choice(forms)})"


@pytest.mark.parametrize("seed", range(2))
def test_the_part_gives_the_value_of_the_whole(seed):
    rng, parts = random.Random(seed), 0
    for _ in range(25):
        text, sense = random_model(rng), rng.choice(["min", "max"])
        asked = [f"P{sense}=? [ {random_path(rng, depth)} ]" for depth in (1, 1, 2, 3)]
        asked = rng.choice([*asked, f"R{sense}=? [ {rng.choice(['F x>5', 'C<=2', 'I=2'])} ]"])
        whole = mg.load_model(text)
        whole.explore()
        found = mg.query(text, asked)
        parts += found.model.whole is not found.model
        assert math.isclose(found.value, mg.query(whole, asked).value, rel_tol=1e-7), (text, asked)
    assert parts > 5
