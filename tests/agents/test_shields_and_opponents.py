"""Learning in compiled code under a shield and against an opponent, and tables that move between such envs."""

import gymnasium as gym
import numpy as np
import pytest
from support import REACH_A, module

import mungo_gym as mg
from mungo_gym.agents import Agent, ModelBased, QLearning, SarsaLambda

# Daring wins with 0.9 and else falls into the pit. Of the safe bets, the better wins with 0.6.
BETS = module(
    "x : [0..3]; [dare] x=0 -> 0.9 : (x'=1) + 0.1 : (x'=3); [low] x=0 -> 0.2 : (x'=1) + 0.8 : (x'=2);"
    "[high] x=0 -> 0.6 : (x'=1) + 0.4 : (x'=2); [low] x>0 -> true;",
    after='label "a" = x=1; label "pit" = x=3;',
)
# Passing wins with 0.1 against Min's best answer, and with (0.1 + 1 + 1) / 3 = 0.7 against random play.
PASS = """smg
player runner [toss], [pass], [rest] endplayer
player keeper [block], [slip], [trip] endplayer
module m
  x : [0..3];
  [toss] x=0 -> 0.4 : (x'=2) + 0.6 : (x'=3);
  [pass] x=0 -> (x'=1);
  [block] x=1 -> 0.1 : (x'=2) + 0.9 : (x'=3);
  [slip] x=1 -> (x'=2);
  [trip] x=1 -> (x'=2);
  [rest] x>1 -> true;
endmodule
label "a" = x=2;
"""
LEARNERS = {
    "Q": lambda env: QLearning(env, 1, alpha=0.02, explore=0.5),
    "counterfactual Q": lambda env: QLearning(env, 1, alpha=0.02, explore=0.5, counterfactual=True),
    "auto": lambda env: QLearning.auto(env, 1),
    "MB": lambda env: ModelBased(env, 1),
}
STEPS = 200_000
each_learner = pytest.mark.parametrize("learner", LEARNERS.values(), ids=LEARNERS)


def bets():
    return mg.make(BETS, REACH_A, reward="multi-discount", episode_length=5)


def shielded():
    return mg.shield(bets(), "G !pit")


def game():
    return mg.make(PASS, REACH_A, reward="multi-discount", episode_length=5)


def opposed():
    return mg.Opponent(game(), "random")


@each_learner
def test_the_best_safe_strategy_is_learned(learner, tmp_path):
    env = shielded()
    agent = learner(env).learn(steps=STEPS)
    assert agent.compiled
    assert mg.verify(env, agent).probability == pytest.approx(0.6)
    agent.save(tmp_path / "q")
    with pytest.raises(mg.OptionError, match="learned under a shield"):
        Agent.load(tmp_path / "q", bets())


@each_learner
def test_a_table_from_without_the_shield_acts_and_learns_under_it(learner, tmp_path):
    learner(bets()).learn(steps=STEPS).save(tmp_path / "q")
    env = shielded()
    agent = Agent.load(tmp_path / "q", env)
    assert 0.2 - 1e-9 <= mg.verify(env, agent).probability <= 0.6 + 1e-9
    assert mg.verify(env, agent.learn(steps=STEPS)).probability == pytest.approx(0.6)


@each_learner
def test_a_weak_opponent_is_exploited_and_the_table_opens_in_the_plain_game(learner, tmp_path):
    env = opposed()
    agent = learner(env).learn(steps=STEPS)
    assert agent.compiled
    assert mg.verify(env, agent, opponent=env.opponent).probability == pytest.approx(0.7)
    agent.save(tmp_path / "q")
    loaded = Agent.load(tmp_path / "q", game())
    report = mg.verify(game(), loaded)
    assert (report.probability, report.optimum) == pytest.approx((0.1, 0.4))
    assert report.why
    # It has learned nothing about Min's choices, so it plays them all alike.
    assert mg.verify(game(), loaded, opponent="learned").probability == pytest.approx(0.7)


@pytest.mark.parametrize("make", [shielded, opposed])
@pytest.mark.parametrize("learner", [SarsaLambda, ModelBased])
def test_one_seed_gives_one_result_across_save_and_load(learner, make, tmp_path):
    learner(make(), seed=5).learn(steps=1234).save(tmp_path / "q")
    Agent.load(tmp_path / "q").save(tmp_path / "q")
    resumed, straight = Agent.load(tmp_path / "q", make()).learn(steps=1234), learner(make(), seed=5).learn(steps=2468)
    np.testing.assert_array_equal(resumed.q_table, straight.q_table)
    assert resumed.stats.total_reward == straight.stats.total_reward


@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper])
@pytest.mark.parametrize(("opponent", "chance"), [(None, 0.4), ("random", 0.7 * 0.9)])
def test_model_based_learns_a_reward_machine_in_a_game(opponent, chance, wrapper):
    """Tossing is paid after one step, and passing after two."""
    machine = "0\n[1]\n(0,1,'a',ConstantRewardFunction(5))\n(0,0,'!a',ConstantRewardFunction(0))\n"
    env = mg.make(PASS, reward_machine=machine, gamma=0.9)
    env = wrapper(mg.Opponent(env, opponent) if opponent else env)
    agent = ModelBased(env, seed=1).learn(steps=4000)
    assert mg.verify(env, agent, opponent=opponent or "optimal").reward == pytest.approx(5 * chance)
