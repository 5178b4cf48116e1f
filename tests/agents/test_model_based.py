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
