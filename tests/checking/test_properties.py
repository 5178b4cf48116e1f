"""Expected values are closed forms of the small models below, or exact fractions."""

import codecs
import itertools
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.checking.properties import intervals

# From 0: to 1 or 2, half each. 1 goes back with chance 1/2, else to the sink 3. 2 and 4 alternate for ever.
CHAIN = """dtmc
module m
  s : [0..4];
  [go] s=0 -> 0.5:(s'=1) + 0.5:(s'=2);
  [] s=1 -> 0.5:(s'=0) + 0.5:(s'=3);
  [] s=2 -> (s'=4);
  [] s=4 -> (s'=2);
  [] s=3 -> true;
endmodule
label "sink" = s=3;
rewards "early" s<2 : 1; [go] true : 10; endrewards
rewards "place" true : s; endrewards
"""
# A toss costs 1 and arrives with chance p; a ride costs 3; waiting is free.
TRIP = """mdp
const double p = 0.5;
module m
  s : [0..1];
  [wait] s=0 -> true;
  [toss] s=0 -> p:(s'=1) + 1-p:true;
  [ride] s=0 -> (s'=1);
  [] s=1 -> true;
endmodule
rewards [toss] true : 1; [ride] true : 3; endrewards
"""
# Each player in turn lets the run go on with a chance of her choice.
GAME = """smg
player a [a1], [a2] endplayer
player b [b1], [b2] endplayer
player c [c1], [c2], [end] endplayer
module m
  s : [0..4];
  [a1] s=0 -> (s'=1);  [a2] s=0 -> 1/2:(s'=1) + 1/2:(s'=4);
  [b1] s=1 -> (s'=2);  [b2] s=1 -> 1/3:(s'=2) + 2/3:(s'=4);
  [c1] s=2 -> (s'=3);  [c2] s=2 -> 1/5:(s'=3) + 4/5:(s'=4);
  [end] s>2 -> true;
endmodule
rewards true : 1; endrewards
"""
STARTS = CHAIN + "init s<2 endinit\n"
MODELS = {"chain": CHAIN, "trip": TRIP, "game": GAME, "starts": STARTS}
F = Fraction


@pytest.mark.parametrize(
    ("model", "text", "expected"),
    [
        ("chain", 'P=? [ F "sink" ]', F(1, 3)),
        ("chain", 'P=? [ G !"sink" ]', F(2, 3)),
        ("chain", 'P=? [ F<=2*2 ("sink") ]', F(5, 16)),
        ("chain", "P=? [ F[2,2] s=0 ]", F(1, 4)),
        ("chain", "P=? [ s<2 U>=2 s=2 ]", F(1, 6)),
        ("chain", "P=? [ s=0 U=1 s=1 ]", F(1, 2)),
        ("chain", "P=? [ G[1,2] s!=0 ]", F(3, 4)),
        ("chain", "P=? [ s<2 W<=2 s=2 ]", F(3, 4)),
        ("chain", "P=? [ s=1 R s!=2 ]", F(1, 2)),
        ("chain", "P=? [ !(X s=1) ]", F(1, 2)),
        ("chain", "P=? [ GF s=4 ]", F(2, 3)),
        ("chain", "P=? [ X X s=0 {s=1} ]", 0),
        ("chain", 'P=? [ F P>0.6 [ F "sink" ] ]', F(1, 2)),
        ("chain", "S=? [ s=2 ]", F(1, 3)),
        ("chain", "R=? [ F s>1 ]", F(46, 3)),
        ("chain", 'R=? [ F "sink" ]', math.inf),
        ("chain", "R=? [ C ]", F(46, 3)),
        ("chain", "R=? [ C<=2 ]", F(23, 2)),
        ("chain", "R=? [ I=0 ]", 1),
        ("chain", "R{2}=? [ I=1 ]", F(3, 2)),
        ("chain", 'R{"place"}=? [ S ]', 3),
        ("chain", "T=? [ F s>1 ]", 2),
        ("chain", 'filter(max, P=? [ F "sink" ], s<2)', F(2, 3)),
        ("chain", 'filter(avg, P=? [ F "sink" ])', F(2, 5)),
        ("chain", 'filter(sum, P=? [ F "sink" ])', 2),
        ("chain", 'filter(count, P>0 [ F "sink" ])', 3),
        ("chain", "filter(first, s, s>2)", 3),
        ("chain", 'P=? [ F "sink" {s<2}{min} ]', F(1, 3)),
        ("chain", 'P=? [ F s=1 ] / P=? [ F "sink" ] - 1', F(1, 2)),
        ("chain", 'P>0.5 [ F "sink" ] ? 7 : pow(P=? [ F s=1 ], 3)', F(1, 8)),
        ("chain", "1/0", math.inf),
        ("chain", "1/s > 2 & -1/s < -2", True),
        ("chain", "min(1/s, 3) + max(-1/0, 1)", 4),
        ("chain", "P=? [ X X 1/s > 2 ]", F(1, 4)),
        ("trip", "Rmin=? [ F 1/s < 2 ]", 2),
        ("trip", "<<>> Pmax=? [ F s=1 ]", 1),
        ("trip", "<<>> Rmin=? [ F s=1 ]", 2),
        ("trip", "<<>> P>0.5 [ F s=1 ]", False),
        ("chain", "P=? [ false W>=1 false ]", 1),
        ("trip", "Rmin=? [ F s=1 ]", 2),
        ("trip", "Rmax=? [ F s=1 ]", math.inf),
        ("trip", "Rmin=? [ C ]", 0),
        ("trip", "Rmax=? [ C ]", 3),
        ("trip", "Pmin=? [ G<=500000 s=0 ]", 0),
        ("game", "<<a>> Pmax=? [ F s=3 ]", F(1, 15)),
        ("game", "<<1,c>> Pmax=? [ F<=3 s=3 ]", F(1, 3)),
        ("game", "<<b>> Pmin=? [ F G s=3 ]", F(1, 3)),
        ("game", "<<>> Pmax=? [ F s=3 ]", F(1, 30)),
        ("game", "<<*>> Pmax=? [ F s=3 ]", 1),
        ("starts", 'filter(avg, P=? [ F "sink" ], "init")', F(1, 2)),
    ],
)
def test_bounds_hold_the_exact_value(model, text, expected):
    found = mg.query(MODELS[model], text)
    assert found.lower <= expected <= found.upper
    assert found.value == pytest.approx(float(expected), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "text", "expected"),
    [
        ("chain", 'P>0.333333333 [ F "sink" ]', True),
        ("chain", 'P>=1 [ F s>1 ] & !P>=1 [ F<=100 s>1 ] & P<=0 [ X "sink" ]', True),
        ("chain", 'filter(forall, s>0 & !"sink" => 1/s<=1)', True),
        ("trip", "P>0.5 [ F s=1 ]", False),
        ("trip", "P<0.5 [ F s=1 ]", False),
        ("trip", "R>1.9 [ F s=1 ]", True),
        ("game", "<<a,c>> P>0.3 [ F s=3 ]", True),
        ("game", "<<a>> P>0.3 [ F s=3 ]", False),
        ("game", "<<c>> P<0.3 [ F s=3 ]", True),
        ("starts", 'P>0.5 [ F "sink" ]', False),
        ("starts", 'P>0.3 [ F "sink" ]', True),
    ],
)
def test_thresholds(model, text, expected):
    found = mg.query(MODELS[model], text)
    assert (found.lower, found.value, found.upper) == (expected,) * 3
    assert found.value is expected


def test_a_threshold_at_the_value_is_undecided():
    with pytest.warns(mg.PrecisionWarning, match="undecided"):
        found = mg.query(CHAIN, 'P>=1/3 [ F "sink" ]')
    assert (found.lower, found.value, found.upper) == (False, True, True)


@pytest.mark.parametrize(
    ("path", "if_it_holds", "if_not"),
    [("X {}", F(1, 2), 0), ("G !{}", F(1, 2), F(2, 3)), ("(X !{}) & X X true", F(1, 2), 1)],
)
def test_an_undecided_state_widens_what_is_built_on_it(path, if_it_holds, if_not):
    with pytest.warns(mg.PrecisionWarning):
        found = mg.query(CHAIN, f"P=? [ {path.format('(P>=2/3 [ F s=3 ])')} ]")
    assert found.lower <= min(if_it_holds, if_not)
    assert max(if_it_holds, if_not) <= found.upper
    assert (found.value, found.upper - found.lower) == pytest.approx((if_it_holds, abs(if_it_holds - if_not)))


def test_several_initial_states_give_a_range():
    with pytest.warns(mg.MungoWarning, match="no one value"):
        found = mg.query(STARTS, 'P=? [ F "sink" ]')
    assert math.isnan(found.value)
    assert (found.lower, found.upper) == pytest.approx((1 / 3, 2 / 3))


def test_without_a_coalition_all_players_act_together():
    with pytest.warns(mg.MungoWarning, match="no coalition"):
        assert mg.query(GAME, "Pmax=? [ F s=3 ]").value == 1


@pytest.mark.parametrize(("p", "action"), [(0.5, "toss"), (0.25, "ride")])
def test_the_strategy_takes_the_cheaper_way(p, action):
    found = mg.query(TRIP, "Rmin=? [ F s=1 ]", constants={"p": p})
    assert found.model.action_name(found.model.explored.action[found.strategy[0]]) == action


def test_interval_arithmetic_holds_exact_results():
    rng = random.Random(0)
    functions = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
    for name, function in functions.items():
        for _ in range(100):
            ends = [sorted(rng.choice([rng.uniform(-2, 2), 3.0, 1e-30]) for _ in range(2)) for _ in range(2)]
            boxes = [intervals.Values(*np.array([[low], [low], [high]])) for low, high in ends]
            found = intervals.calculated(name, *boxes)
            for left, right in itertools.product(*([F(low), (F(low) + F(high)) / 2, F(high)] for low, high in ends)):
                assert float(found.lower[0]) <= function(left, right) <= float(found.upper[0])


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        ("trip", "multi(Pmax=? [ F s=1 ], Rmin=? [ C ])", "Pareto"),
        ("trip", "E [ F s=1 ]", "CTL's E"),
        ("trip", "Pmax=? [ F A [ G s=1 ] ]", "CTL's A"),
        ("trip", 'Pmax=? [ F^{rew{"r"}<=2} s=1 ]', "reward-bounded"),
        ("trip", "Rmin=? [ F (s=0 & X s=1) ]", "rewards over LTL"),
        ("game", "<<a>> Rmin=? [ F s>2 ]", "rewards in games"),
        ("game", "<<a:b>>max=? (P[ F s=3 ] + P[ F s=4 ])", "equilibria"),
        ("game", "<<d>> Pmax=? [ F s=3 ]", "'d' is no player"),
        ("trip", "R=? [ C ]", "needs a Markov chain"),
        ("chain", 'R{"erly"}=? [ C ]', "did you mean 'early'"),
        ("chain", "R{3}=? [ C ]", "from 1 to 2"),
        ("chain", "P>2 [ F s=1 ]", "no probability"),
        ("chain", "P=? [ F P=? [ F s=1 ] ]", "must be a Boolean"),
        ("chain", "P=? [ (F s=1) = (F s=3) ]", "'F' cannot be used here"),
        ("chain", "1 + P>0 [ F s=1 ]", "must be a number"),
        ("chain", "filter(state, s, s<2)", "needs one state"),
        ("chain", "filter(min, s, s>9)", "no state satisfies"),
        ("chain", "P=? [ F s=1", "1:12: expected an operator or ']'"),
        ("chain", "P=? [ F \u201csink\u201d ]", "U\\+201C"),
        ("chain", 'label "a" = "a"; P=? [ F "a" ]', "cyclic"),
        ("chain", "const int s = 1; s", "already defined"),
        ("chain", "true; false", "one property"),
    ],
)
def test_refusals_name_their_cause(model, text, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.query(MODELS[model], text)


def test_a_property_given_as_ltl_is_pointed_out():
    with pytest.raises(mg.ParseError, match="property="):
        mg.make(TRIP, ltl="Pmax=? [ F s=1 ]")


FILE = """// Trajet à vélo
const int k; const unused;
formula there = s=1
label "home" = !there;
"cost": Rmin=? [ F there ]
"twice": 2 * "cost";
/* two lines */ Pmin=? [ G<=k
   "home" ]
<<*>> P>=1 [ F there ]
Rmax=? [ F there ]"""


@pytest.mark.parametrize(
    "data",
    [
        FILE.encode(),
        codecs.BOM_UTF8 + FILE.replace("\n", "\r\n").encode(),
        FILE.encode("utf-16"),
        FILE.replace("\n", "\r").replace(" ", "\t").encode("latin-1"),
    ],
    ids=["plain", "windows", "utf-16", "latin-1"],
)
def test_a_file_as_people_save_it(tmp_path, data):
    (tmp_path / "é f.props").write_bytes(data)
    found = mg.query_file(TRIP, tmp_path / "é f.props", {"k": 0, "p": 0.4})
    assert [each.name for each in found] == ["cost", "twice", None, None, None]
    assert [each.value for each in found] == pytest.approx([2.5, 5, 1, True, math.inf])


def test_the_command_answers_a_file(mungo, tmp_path):
    (model := tmp_path / "trip.nm").write_text(TRIP)
    (file := tmp_path / "trip.props").write_text(FILE, encoding="utf-8")
    results = mungo("check", model, "-D", "k=1,p=0.4", file, "--json")[1]["results"]
    assert [each["value"] for each in results] == [pytest.approx(2.5), pytest.approx(5), 0, True, "inf"]
    assert results[2] == {"name": None, "property": 'Pmin=? [ G<=k "home" ]', "value": 0, "lower": 0, "upper": 0}
    status, output, errors = mungo("check", model, file)
    assert status == 1
    assert '"twice": 2 * "cost": 4\n' in output
    assert "trip.props:2:11: the constant 'k' has no value" in errors


@pytest.mark.parametrize(
    ("model", "text", "expected"),
    [("trip", "Rmax=? [ C ]", 3), ("chain", "P=? [ F s=1 ]", 0.5), ("game", "Pmax=? [ F s=3 ]", 1)],
)
def test_the_command_answers_one_query(mungo, tmp_path, model, text, expected):
    (path := tmp_path / "model.prism").write_text(MODELS[model])
    assert mungo("check", path, "--property", text, "--json")[1]["results"][0]["value"] == pytest.approx(expected)


def test_an_answer_is_as_true_as_its_value():
    model = mg.grid(["@#g"])
    assert mg.query(model, 'P<0.5 [ F "g" ]')
    assert not mg.query(model, 'P>0.5 [ F "g" ]')
    with pytest.raises(mg.OptionError, match="not a truth"):
        bool(mg.query(model, 'Pmax=? [ F "g" ]'))


def test_a_label_without_quotes_is_explained():
    model = mg.grid("@.g", {"g": "goal"})
    with pytest.raises(mg.ModelError, match='in quotes, as "goal"'):
        mg.query(model, "Pmax=? [ F goal ]")


@pytest.mark.parametrize("text", ["Pmax=? [ F s=1 ]", "Pmin=? [ G s!=1 ]", "Pmax=? [ s<3 U s=1 ]", "Tmin=? [ F s=1 ]"])
def test_the_strategy_is_optimal_behind_the_goal_too(text):
    model = mg.load_model("""mdp
    module m
      s : [0..3];
      [on] s<3 -> (s'=s+1);  [back] s=2 -> (s'=1);  [lie] s=3 -> true;
    endmodule""")
    behind = model.valuations()[:, 0].tolist().index(2)
    assert model.action_name(model.explored.action[mg.query(model, text).strategy[behind]]) == "back"
