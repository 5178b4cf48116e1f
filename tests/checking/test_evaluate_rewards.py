"""`evaluate` on costs, reward machines and a model's own rewards, against closed forms."""

import json
import math

import gymnasium as gym
import pytest

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.cli.main import main

LEFT, RIGHT = 2, 3
COST = {"property": 'Rmin=? [ F "g" ]'}
REACH = "0\n[1]\n(0,0,'!g',ConstantRewardFunction(0))\n(0,1,'g',ConstantRewardFunction(1))\n"
MACHINE = {"reward_machine": REACH}
# Each of two moves succeeds with 0.8. The step that arrives pays 1, so all steps but that one discount it.
CLOSED_FORMS = [(COST, 2 / 0.8), (MACHINE, (0.8 * 0.9 / (1 - 0.2 * 0.9)) ** 2 / 0.9)]
COIN = """mdp
module m x : [0..1]; [toss] x=0 -> 0.5 : (x'=1) + 0.5 : true; [rest] x=1 -> true; endmodule
label "g" = x=1;
rewards x=0 : 2; endrewards
"""
DUEL = """smg
player me [go], [rest] endplayer player you [cheap], [dear] endplayer
module m x : [0..2]; [go] x=0 -> (x'=1); [dear] x=1 -> (x'=2); [cheap] x=1 -> (x'=2); [rest] x=2 -> true; endmodule
label "g" = x=2;
rewards [dear] true : 4; [cheap] true : 2; endrewards
"""


def hall():
    return mg.grid(["h.@.g"], slip=0.2)


def written(tmp_path, text):
    (tmp_path / "model.prism").write_text(text)
    return tmp_path / "model.prism"


def covers(found, truth):
    return found.reward_lower <= truth <= found.reward_upper


@pytest.mark.parametrize(("objective", "truth"), CLOSED_FORMS)
def test_the_interval_covers_the_truth_as_often_as_it_promises(objective, truth):
    env = mg.make(hall(), **objective)
    found = [mg.evaluate(env, lambda _: RIGHT, episodes=100, confidence=0.9, seed=seed) for seed in range(40)]
    assert sum(covers(each, truth) for each in found) >= 32
    assert all(each.reward_upper - each.reward_lower < 0.45 for each in found)
    assert ("approximate" in (found[0].note or "")) == (objective is COST)


@pytest.mark.parametrize(("objective", "truth"), CLOSED_FORMS)
def test_vector_envs_shields_and_reward_wrappers_leave_the_value_alone(objective, truth):
    for env in (
        mg.make_vec(hall(), num_envs=3, shield="G !h", **objective),
        mg.make(hall(), observation="factored", on_the_fly=True, **objective),
        gym.wrappers.TransformReward(mg.make(hall(), **objective), lambda reward: 7 - reward),
    ):
        assert mg.evaluate(env, lambda _: RIGHT, episodes=400).reward == pytest.approx(truth, rel=0.04)


def test_shaping_is_left_out():
    env = mg.make(mg.grid(["@..g"]), shaping=True, **MACHINE)
    assert mg.evaluate(env, lambda _: RIGHT, episodes=2).reward == pytest.approx(0.9**2)


def test_a_cost_is_not_discounted_as_in_verify():
    assert mg.evaluate(mg.make(mg.grid(["@..g"]), gamma=0.5, **COST), lambda _: RIGHT, episodes=2).reward == 3


def test_a_run_that_cannot_arrive_makes_the_cost_infinite():
    found = mg.evaluate(mg.make(mg.grid(["h@g"], absorbing="h"), **COST), lambda _: LEFT, episodes=3)
    assert found.reward == found.reward_lower == found.reward_upper == math.inf


def test_unfinished_runs_bound_a_cost_from_below_only():
    found = mg.evaluate(mg.make(hall(), **COST), lambda _: LEFT, episodes=3, horizon=7)
    assert (found.reward_lower, found.reward_upper) == (7, math.inf)
    assert "one-sided" in found.note


def test_a_machine_that_never_ends_is_paid_after_its_verdict():
    env = mg.make(hall(), reward_machine="0\n[]\n(0,0,'True',ConstantRewardFunction(1))\n")
    assert mg.evaluate(env, lambda _: LEFT, episodes=2).reward == pytest.approx(10, abs=2e-3)
    assert covers(mg.evaluate(env, lambda _: LEFT, episodes=200, horizon=3), 10)


@pytest.mark.parametrize(("objective", "truth"), [(COST, 6), (MACHINE, 0.9**5)])
def test_any_env(objective, truth):
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    env = mg.with_objective(lake, lambda cell: {"g": cell == 15}, flat=False, **objective)
    moves = iter([1, 1, 2, 1, 2, 2] * 2)
    found = mg.evaluate(env, lambda _: next(moves), episodes=2)
    assert (found.reward, found.met, found.steps) == (pytest.approx(truth), 1, 6)


@pytest.mark.parametrize("objective", [{}, {"ltl": "X g"}])
@pytest.mark.parametrize("gamma", [0.5, 1])
def test_the_models_own_rewards_go_on_after_the_verdict(tmp_path, objective, gamma):
    env = mg.make(written(tmp_path, COIN), reward="prism", gamma=gamma, **objective)
    found = mg.evaluate(env, lambda _: 0, episodes=1000)
    assert covers(found, 2 / (1 - gamma / 2))
    assert found.reward_upper - found.reward_lower < 0.4
    assert math.isnan(found.met) != bool(objective)


def test_min_plays_for_the_reward_or_as_the_envs_own_opponent(tmp_path):
    model, options = written(tmp_path, DUEL), {"reward": "prism", "gamma": 0.5}
    assert mg.evaluate(mg.make(model, **options), lambda _: 0, episodes=5).reward == 0.5 * 2
    envs = mg.make_vec(model, num_envs=2, opponent="random", **options)
    assert mg.evaluate(envs, lambda _: 0, episodes=400).reward == pytest.approx(0.5 * 3, abs=0.1)


def test_an_opponent_in_another_process_is_not_replaced(tmp_path):
    model = written(tmp_path, DUEL)
    envs = gym.vector.AsyncVectorEnv([lambda: mg.make(model, reward="prism", gamma=0.5, opponent="random")])
    try:
        assert mg.evaluate(envs, lambda _: 0, episodes=100).reward == pytest.approx(0.5 * 3, abs=0.2)
    finally:
        envs.close()


def test_the_command_gives_the_reward(tmp_path, capsys):
    model, table = written(tmp_path, COIN), tmp_path / "agent.q"
    QLearning(mg.make(model, **COST), seed=0).learn(steps=100).save(table)
    main(["evaluate", str(model), "--property", COST["property"], "--load-q", str(table), "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["reward_lower"] < 4 < found["reward_upper"]
    assert found["reward"] == pytest.approx(4, abs=0.2)
