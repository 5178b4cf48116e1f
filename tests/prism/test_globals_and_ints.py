"""Globals that labelled commands write, and `int` variables with no bounds."""

import pickle

import pytest
from gymnasium.utils.env_checker import check_env
from support import module, transitions

import mungo_gym as mg
from mungo_gym.export import to_prism


def pair(first, second):
    return f"""global g : [0..3]; global h : bool;
    module a x : [0..1]; {first} endmodule
    module b y : [0..1]; {second} [] true -> true; endmodule"""


def test_commands_that_synchronise_may_write_different_globals():
    model = mg.load_model(pair("[go] true -> 0.5 : (g'=1) + 0.5 : (g'=2);", "[go] true -> (h'=g=0);"))
    assert transitions(model)[0, 0, 0, 0][0] == ("go", {(1, 1, 0, 0): 0.5, (2, 1, 0, 0): 0.5})


@pytest.mark.parametrize(
    ("first", "second", "values"),
    [
        ("[go] true -> (g'=1); [go] true -> (g'=2);", "[go] true -> true;", {0, 1, 2}),
        ("[go] true -> (g'=1);", "[other] true -> (g'=2);", {0, 1, 2}),
        ("[go] true -> 0 : (g'=1) + 1 : true;", "[go] true -> (g'=2);", {0, 2}),
        (
            "[go] x=0 -> (g'=1) & (x'=1); [go] x=1 -> (x'=0);",
            "[go] y=0 -> (y'=1); [go] y=1 -> (g'=3) & (y'=0);",
            {0, 1, 3},
        ),
    ],
    ids=["one module", "two actions", "an impossible branch", "in turns"],
)
def test_writes_that_never_meet(first, second, values):
    assert set(mg.load_model(pair(first, second)).valuations()[:, 0].tolist()) == values


@pytest.mark.parametrize(
    "text",
    [
        pair("[go] true -> (g'=1);", "[go] true -> (g'=1);"),
        pair("[go] x=0 -> (x'=1); [go] x=1 -> 0.5 : true + 0.5 : (g'=1);", "[go] true -> (g'=2);"),
        "global g : int;\nmodule a x : bool; [go] true -> (g'=1); endmodule module b = a [x=y] endmodule",
    ],
)
def test_two_that_synchronise_may_not_write_the_same_global(text):
    with pytest.raises(mg.ModelError, match=r"'a' and 'b' synchronise on \[go\].*global 'g', in the state \(g="):
        mg.load_model(text).explore()


RUIN = module(
    """x : int; far : int init -2147483648; b : bool;
    [] x>-2 & x<3 -> 0.5 : (x'=x+1) & (far'=2147483647) + 0.5 : (x'=x-1); [] x=-2 | x=3 -> true;""",
    after='label "won" = x=3;',
)
CLIMB = module("x : int init -1; [] true -> (x'=x+1);")


def test_an_int_starts_at_0_and_takes_any_value_of_32_bits():
    model = mg.load_model(RUIN)
    assert model.describe(0) == "x=0, far=-2147483648, b=false"
    assert set(model.valuations()[:, 1].tolist()) == {-(2**31), 2**31 - 1}
    for same in (model, pickle.loads(pickle.dumps(model)), to_prism(model)):
        assert mg.check(mg.make(same, property='Pmax=? [ F "won" ]')).probability == pytest.approx(2 / 5)


@pytest.mark.parametrize("observation", ["factored", "features"])
def test_an_int_is_observed_as_if_declared_with_the_range_that_it_reaches(observation):
    text = module("x : DOMAIN init 0; [] true -> (x'=x=2 ? -1 : x+1);")
    free, bounded = (
        mg.make(text.replace("DOMAIN", domain), property="Pmax=? [ F x=9 ]", observation=observation)
        for domain in ("int", "[-1..2]")
    )
    assert free.observation_space == bounded.observation_space
    assert free.reset()[0].tolist() == bounded.reset()[0].tolist()
    assert [free.step(0)[0].tolist() for _ in range(4)] == [bounded.step(0)[0].tolist() for _ in range(4)]


@pytest.mark.parametrize(("observation", "zero"), [("factored", 2**31), ("features", 0)])
def test_an_endless_model_is_stepped_on_the_fly(observation, zero):
    env = mg.make(CLIMB, property="Pmax=? [ F x=9 ]", observation=observation, max_states=1000, render_mode="ansi")
    assert [env.reset()[0][0], env.step(0)[0][0], env.step(0)[0][0]] == [zero - 1, zero, zero + 1]
    assert env.render().startswith("x=1;")
    check_env(env.unwrapped)


def test_an_endless_model_is_not_enumerated_and_an_int_gives_no_board():
    with pytest.raises(mg.LimitError, match="max_states"):
        mg.make(CLIMB, property="Pmax=? [ F x=9 ]", max_states=1000)
    with pytest.raises(mg.OptionError, match="range of 'x'"):
        mg.make(RUIN, property='Pmax=? [ F "won" ]', grid=[("x", "b")])
