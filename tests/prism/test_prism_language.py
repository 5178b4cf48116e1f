"""The PRISM language, rule by rule. Expected values are worked out from PRISM's manual."""

import pytest
from support import module, transitions

import mungo_gym as mg

IDLE = "x : [0..1]; [] true -> true;"


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("int", "-2^2", 4),
        ("int", "2^3^2", 512),
        ("int", "7 - 2 - 1", 4),
        ("int", "1 + 2 * 3", 7),
        ("double", "7/2", 3.5),
        ("int", "mod(-4, 4)", 0),
        ("int", "mod(-1, 4)", 3),
        ("int", "round(2.5)", 3),
        ("int", "round(-2.5)", -2),
        ("int", "floor(-0.5) + ceil(0.1)", 0),
        ("int", "pow(2, 10)", 1024),
        ("double", "log(8, 2)", 3),
        ("int", "min(3) + max(-1) + func(min, 4)", 6),
        ("double", "max(0.5)", 0.5),
        ("int", "func(max, 1, 5, 3)", 5),
        ("int", "false ? 1 : false ? 2 : 3", 3),
        ("bool", "!1=2", True),
        ("bool", "false => false => false", True),
        ("bool", "true | false <=> false", False),
        ("bool", "false <=> false => true", True),
        ("bool", "true | true & false", True),
        ("bool", "true ^ true", False),
        ("bool", "1 < 2 = true", True),
        ("bool", "false & mod(1, 0) = 0", False),
        ("double", "1e-1 + .5", 0.6),
    ],
)
def test_expression(kind, text, value):
    assert mg.load_model(module(IDLE, f"const {kind} c = {text};")).constants["c"] == pytest.approx(value)


def test_constants_come_in_any_order_and_can_be_overridden():
    text = module(IDLE, "const a = b + 1; const b = 2; const double p;")
    assert mg.load_model(text, {"p": "1/4", "b": 5}).constants == {"a": 6, "b": 5, "p": 0.25}


def test_modules_synchronise_over_all_combinations():
    text = """mdp
    module a x : [0..2]; [go] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2); [go] x=0 -> (x'=2); [] x>0 -> true; endmodule
    module b y : [0..1]; [go] y=0 -> 0.25 : (y'=1) + 0.75 : true; endmodule"""
    assert transitions(mg.load_model(text))[0, 0] == [
        ("go", {(1, 1): 0.125, (1, 0): 0.375, (2, 1): 0.125, (2, 0): 0.375}),
        ("go", {(2, 1): 0.25, (2, 0): 0.75}),
    ]


def test_renaming_is_simultaneous_and_follows_formulas():
    text = """const one = 1; const two = 2; formula behind = x <= y;
    module a x : [0..2]; [p] behind & x=0 -> (x'=one); [] x>0 -> true; endmodule
    module b = a [x=y, y=x, p=q, one=two] endmodule"""
    found = transitions(mg.load_model(text))
    assert found[0, 0] == [("p", {(1, 0): 1}), ("q", {(0, 2): 1})]
    assert ("q", {(1, 2): 1}) in found[1, 0]


def test_updates_read_the_old_state_and_impossible_branches_are_dropped():
    text = module("x : [0..1] init 1; y : [0..1]; [] true -> 1 : (x'=y) & (y'=x) + 0 : (x'=5);")
    assert transitions(mg.load_model(text)) == {(1, 0): [("", {(0, 1): 1})], (0, 1): [("", {(1, 0): 1})]}


def test_a_markov_chain_averages_its_commands_and_their_rewards():
    body = "x : [0..2]; [a] x=0 -> (x'=1); [b] x=0 -> (x'=2); [] x>0 -> true;"
    model = mg.load_model(module(body, "dtmc", "rewards [a] true : 4; x=0 : 1; x=0 : -3; [] true : 7; endrewards"))
    assert transitions(model)[0,][0][1] == {(1,): 0.5, (2,): 0.5}
    assert model.rewards().tolist() == [0, 7, 7]


def test_a_deadlock_loops_earns_no_action_reward_and_is_labelled():
    model = mg.load_model(module("x : [0..1]; [] x=0 -> (x'=1);", after="rewards [] true : 1; endrewards"))
    with pytest.warns(mg.MungoWarning, match="1 deadlock.*x=1"):
        assert model.truths(["init", "deadlock"]).tolist() == [[True, False], [False, True]]
    assert model.rewards().tolist() == [1, 0]


def test_init_block_with_one_state():
    model = mg.load_model(module("x : [0..9]; b : bool; [] true -> true;", after="init x*x = 49 & b endinit"))
    assert model.describe(0) == "x=7, b=true"


def test_division_truncates_where_an_int_is_required():
    with pytest.warns(mg.MungoWarning, match="truncating"):
        assert mg.load_model(module(IDLE, "const int half = 7/2;")).constants["half"] == 3


def test_division_in_a_comparison_follows_prism_unless_told():
    text = module("x : [0..1] init 1; [] true -> true;", "const n = 3;", 'label "half" = x = n/2;')
    with pytest.warns(mg.MungoWarning, match="never hold"):
        assert not mg.load_model(text).truths(["half"]).any()
    assert mg.load_model(text, integer_division=True).truths(["half"]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (module(IDLE, "ctmc"), "'ctmc' is not supported"),
        (module(IDLE, "bdp"), "a bdp must have two players, not 0"),
        (module("x : [0..1]; [] true -> [0.4,0.6] : (x'=1);"), "3:24: interval probabilities"),
        (module(IDLE, after="system m endsystem"), "system ... endsystem"),
        (module("x : [0..1]; [] x -> true;"), "3:16: a guard must be a Boolean"),
        (module("x : [0..1]; [] true -> (x'=0.5);"), "must be an int"),
        (module("x : [0..1]; [] true -> (x'=0) & (x'=1);"), "set twice"),
        (module("x : [0..1]; [] true -> -0.5 : true + 1.5 : true;"), "negative"),
        (module("x : [0..1]; [] true -> log(-1, 2) : true;"), "NaN"),
        (module("x : int init 2147483646; [] true -> (x'=x+1);"), "overflow.*x=2147483647"),
        (module("x : int init true;"), "must be an int"),
        (module(IDLE, "const c = min(true);"), "must be a number"),
        (
            module("[a] true -> true; [b] true -> true;", "smg player p [a] endplayer player q [b] endplayer"),
            "both players",
        ),
    ],
)
def test_refusal(text, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.load_model(text).explore()
