"""How `ModelBased` explores deep models, and when it stops."""

import gymnasium as gym
import numpy as np
import pytest
from support import REACH_A, hoa, module

import mungo_gym as mg
from mungo_gym.agents import ModelBased

COIN = module(
    "x : [0..2]; [fair] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2); [bent] x=0 -> 0.7 : (x'=1) + 0.3 : (x'=2);"
    "[fair] x>0 -> true;",
    after='label "a" = x=1;',
)


@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper])
@pytest.mark.slow
def test_with_no_budget_it_stops_once_settled(wrapper):
    env = wrapper(mg.make(COIN, REACH_A))
    agent = ModelBased(env, seed=1).learn()
    assert agent.ended_by == "settling"
    assert mg.verify(env, agent).probability == pytest.approx(0.7)


def test_where_it_settles_does_not_depend_on_callbacks():
    env = gym.make("Mungo/gambler-v0")
    plain = ModelBased(env, seed=1).learn()
    watched = ModelBased(env, seed=1).learn(callback=lambda agent: agent.q_table, callback_freq=0.003)
    assert (watched.steps, watched.ended_by) == (plain.steps, "settling")
    np.testing.assert_array_equal(watched.q_table, plain.q_table)
    assert mg.verify(env, plain).probability == pytest.approx(5 / 7)


def test_it_gets_deeper_than_the_scheme_lets_an_episode_go():
    """Each safe step accepts, so the scheme alone would let one episode in 2^200 get to the end."""
    corridor = module(
        "x : [0..201]; [on] x<200 -> (x'=x+1); [off] x<200 -> (x'=201); [on] x>=200 -> true;",
        after='label "a" = x<=200;',
    )
    env = mg.make(corridor, hoa("State: 0 [0] 0 {0}"), reward="zeta-reach", zeta=0.5)
    assert mg.verify(env, ModelBased(env, seed=1).learn(steps=200_000)).probability == 1


@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper])
@pytest.mark.parametrize(("gamma", "best"), [(0.3, 2), (0.9, -1 - 0.9 + 10 * 0.81), (1, 8)])
def test_under_a_reward_machine_the_discount_decides_whether_to_wait(gamma, best, wrapper, tmp_path):
    """Cashing in pays 2 at once. Going on costs 1 twice, and then pays 10."""
    line = module(
        "x : [0..4]; [cash] x=0 -> (x'=4); [on] x<3 -> (x'=x+1); [back] x>0 & x<3 -> (x'=0); [on] x>=3 -> true;",
        after='label "far" = x=3; label "near" = x=4;',
    )
    edges = [(1, "far", 10), (1, "near", 2), (0, "!far&!near", -1)]
    machine = "0\n[1]\n" + "".join(f"(0,{to},'{on}',ConstantRewardFunction({paid}))\n" for to, on, paid in edges)
    env = wrapper(mg.make(line, reward_machine=machine, gamma=gamma))
    ModelBased(env, seed=1).learn(steps=500).save(tmp_path / "q")
    assert mg.verify(env, ModelBased.load(tmp_path / "q", env).learn(steps=500)).reward == pytest.approx(best)
