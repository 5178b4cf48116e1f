"""Games of any number of players, by coalition."""

import pytest

import mungo_gym as mg

# Each player in turn lets the run go on surely, or only with a chance of her own.
RELAY = """smg
player p [p_sure], [p_risk] endplayer
player q [q_sure], [q_risk] endplayer
player r [r_sure], [r_risk], [rest] endplayer
module relay
  x : [0..4];
  [p_sure] x=0 -> (x'=1);
  [p_risk] x=0 -> 1/2 : (x'=1) + 1/2 : (x'=4);
  [q_sure] x=1 -> (x'=2);
  [q_risk] x=1 -> 1/3 : (x'=2) + 2/3 : (x'=4);
  [r_sure] x=2 -> (x'=3);
  [r_risk] x=2 -> 1/5 : (x'=3) + 4/5 : (x'=4);
  [rest] x>2 -> true;
endmodule
"""
ALONE = RELAY.replace(" endplayer\nplayer q", ",").replace(" endplayer\nplayer r", ",")


def optimum(model, **objective):
    return mg.check(mg.make(model, **objective)).probability


@pytest.mark.parametrize(
    ("members", "most", "least"),
    [
        ("p", 1 / 15, 1 / 2),
        ("3", 1 / 6, 1 / 5),
        ("p, r", 1 / 3, 1 / 10),
        ("1,2", 1 / 5, 1 / 6),
        ("*", 1, 1 / 30),
        ("", 1 / 30, 1),
    ],
)
def test_a_coalition_plays_against_all_the_others(members, most, least):
    assert optimum(RELAY, property=f"<<{members}>> Pmax=? [ F x=3 ]") == pytest.approx(most)
    assert optimum(RELAY, property=f"<<{members}>> Pmin=? [ F x=3 ]") == pytest.approx(least)


def test_the_first_player_is_max_by_default():
    assert mg.load_model(RELAY).players == ("p", "q", "r")
    assert optimum(RELAY, property="Pmax=? [ F x=3 ]") == pytest.approx(1 / 15)


def test_the_only_player_opposes_the_empty_coalition():
    assert optimum(ALONE, property="<<>> Pmax=? [ F x=3 ]") == pytest.approx(1 / 30)
    assert optimum(ALONE, property="<<*>> Pmax=? [ F x=3 ]") == pytest.approx(1)


@pytest.mark.parametrize("on_the_fly", [False, True])
def test_an_env_shows_the_coalition_as_max(on_the_fly):
    env = mg.make(RELAY, property="<<p,r>> Pmax=? [ F x=3 ]", observation="factored", on_the_fly=on_the_fly)
    assert [env.reset(options={"state": {"x": x}})[1]["player"] for x in range(3)] == [0, 1, 0]


@pytest.mark.parametrize("members", ["p,s", "4", "p,", "0"])
def test_an_unknown_player_is_refused(members):
    with pytest.raises(mg.ModelError, match="is no player of the game"):
        mg.make(RELAY, property=f"<<{members}>> Pmax=? [ F x=3 ]")


def test_a_clash_names_the_two_players():
    with pytest.raises(mg.ModelError, match=r"both players \(q and r\)"):
        mg.load_model(RELAY.replace("[rest] x>2", "[rest] x>0")).explore()


def test_a_branching_process_loads_but_takes_no_formula():
    model = mg.load_model(RELAY.replace("smg", "bdp").replace(" endplayer\nplayer r", ","))
    assert (model.type, model.players, model.states) == ("bdp", ("p", "q"), 5)
    with pytest.raises(mg.ModelError, match=r"branching process.*mg\.query"):
        mg.make(model, ltl='F "x=3"')
