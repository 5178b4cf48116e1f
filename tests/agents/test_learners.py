"""The learners' updates against short traces worked out on paper, and learning as a whole."""

import gymnasium as gym
import numpy as np
import pytest
from support import DUEL, REACH_A, RING, ROOT, module

import mungo_gym as mg
from mungo_gym.agents import DoubleQLearning, ExpectedSarsa, QLearning, SarsaLambda

LEARNERS = [QLearning, DoubleQLearning, SarsaLambda]


@pytest.fixture(params=["compiled", "through step"])
def ring(request):
    env = mg.make(RING, reward="prism", gamma=0.5, episode_length=3)
    return env if request.param == "compiled" else gym.Wrapper(env)


def test_q_learning_trace(ring):
    # Q0 = .5(1) = .5; Q1 = .5(2 + .25) = 1.125; Q0 = .5 + .5(1 + .5625 - .5), bootstrapping through the limit.
    agent = QLearning(ring, alpha=0.5).learn(1)
    assert agent.q_table[:, 0].tolist() == [1.03125, 1.125]
    assert (agent.stats.steps, agent.stats.truncated_episodes, agent.stats.total_reward) == (3, 1, 4)


def test_terminal_update_on_time_limit(ring):
    agent = QLearning(ring, alpha=0.5, terminal_update_on_time_limit=True).learn(1)
    assert agent.q_table[:, 0].tolist() == [0.75, 1.125]


def test_initial_value_episode_length_and_linear_decay(ring):
    # Episodes of one step at alpha 1/2 and then 1/4: Q0 = 4 + .5(1 + 2 - 4), then 3.5 + .25(3 - 3.5).
    agent = QLearning(ring, alpha=0.5, linear_lr_decay=0, init_value=4, episode_length=1).learn(2)
    assert agent.q_table[:, 0].tolist() == [3.375, 4]


@pytest.mark.parametrize(("replacing", "trace"), [(False, 1.0625), (True, 1)])
def test_sarsa_lambda_trace(ring, replacing, trace):
    # Traces decay by 1/4. Errors: 1; 2.25, after which Q0 = .78125 and Q1 = 1.125; then .78125.
    agent = SarsaLambda(ring, alpha=0.5, trace_decay=0.5, replacing_trace=replacing).learn(1)
    assert agent.q_table[:, 0].tolist() == [0.78125 + 0.390625 * trace, 1.125 + 0.390625 / 4]


def test_double_q_learning_trace(ring):
    # One table gets Q0 = .5. The same table then gets Q1 = .5(2 + 0), or the other one .5(2 + .25).
    means = {tuple(DoubleQLearning(ring, seed, alpha=0.5).learn(steps=2).q_table[:, 0]) for seed in range(20)}
    assert means == {(0.25, 0.5), (0.25, 0.5625)}


def test_sarsa_follows_its_own_exploration_and_q_learning_does_not():
    text = module("[good] true -> true; [bad] true -> true;", after="rewards [good] true : 1; endrewards")
    env = mg.make(text, reward="prism", gamma=0.5)
    settings = {"seed": 0, "explore": 1, "alpha": 0.02, "linear_lr_decay": 0}
    assert QLearning(env, **settings).learn().q_table[0] == pytest.approx([2, 1], abs=0.03)
    assert SarsaLambda(env, **settings).learn().q_table[0] == pytest.approx([1.5, 0.5], abs=0.03)


@pytest.mark.parametrize(
    ("settings", "share"), [({"explore": 0.5}, 0.75), ({"explore": 1, "linear_explore_decay": 0}, 0.75)]
)
def test_exploration(settings, share):
    text = module("[good] true -> true; [bad] true -> true;", after="rewards [good] true : 1; endrewards")
    stats = QLearning(mg.make(text, reward="prism", gamma=0), seed=0, **settings).learn().stats
    assert stats.total_reward / stats.steps == pytest.approx(share, abs=0.01)


def test_ties_break_at_random():
    text = module("x : [0..3]; [a] true -> (x'=1); [b] true -> (x'=2); [c] true -> (x'=3);", after='label "a" = false;')
    agent = QLearning(mg.make(text, REACH_A), seed=0, explore=0).learn(1000)
    assert agent._rows.table.visits[:3] == pytest.approx([333] * 3, abs=60)


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_game_is_learned_for_both_players(learner):
    env = mg.make(DUEL, REACH_A)
    agent = learner(env, seed=1, alpha=0.02, linear_lr_decay=0).learn()
    assert mg.verify(env, agent).probability == pytest.approx(0.625)
    assert mg.verify(env, agent, opponent="learned").probability == pytest.approx(0.625)


def test_min_answers_optimally_unless_told_to_play_what_she_learned():
    env = mg.make(DUEL, REACH_A)
    untrained = QLearning(env)
    assert mg.verify(env, untrained).probability == pytest.approx((0.25 + 0.625) / 2)
    assert mg.verify(env, untrained, opponent="learned").probability == pytest.approx((1 + 0.25 + 0.75 + 0.625) / 4)


@pytest.mark.parametrize("learner", LEARNERS)
def test_frozen_lake_is_learned_through_step(learner):
    env = gym.make("FrozenLake-v1", is_slippery=False)
    agent = learner(env, seed=0, alpha=0.3, discount=0.9).learn(1500)
    observation, _ = env.reset()
    rewards = []
    for _ in range(10):
        observation, reward, *_ = env.step(agent.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    assert not agent.compiled
    assert sum(rewards) == 1


def test_a_users_wrapper_is_never_bypassed():
    env = gym.wrappers.TransformReward(mg.make(DUEL, REACH_A), lambda reward: -reward)
    agent = QLearning(env, seed=0, alpha=0.05, explore=0.5).learn(1500)
    assert np.nanmax(agent.q_table) <= 0
    # Max now shuns the goal and Min seeks it: the best is b, then c.
    assert mg.verify(env, agent, opponent="learned").probability == pytest.approx(0.75)


@pytest.mark.parametrize("observation", ["discrete", "factored", "features"])
def test_predict_takes_one_observation_or_a_batch(observation):
    env = mg.make(DUEL, REACH_A, observation=observation)
    agent, start = QLearning(env, seed=0, alpha=0.02).learn(), env.reset()[0]
    assert agent.predict(start) == (1, None)
    assert agent.predict([start] * 3, deterministic=True)[0].tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "setting", [{"alpha": 0}, {"explore": 1.5}, {"episode_length": 0}, {"seed": -1}, {"discount": 0.5}]
)
def test_a_setting_out_of_range_is_refused_by_name(setting):
    with pytest.raises(mg.OptionError, match=next(iter(setting))):
        QLearning(mg.make(DUEL, REACH_A), **setting)


@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper], ids=["compiled", "through step"])
@pytest.mark.parametrize("home", ["the library", "a user's script"])
def test_expected_sarsa_learns_the_value_of_its_own_exploring_policy(wrapper, home):
    """One state, rewards 1 and 0, γ = 1/2 and ε = 0.4: V = 0.8 + V / 2, so the Q-values are 1.8 and 0.8."""
    text = (ROOT / "mungo_gym/agents/td/expected_sarsa.py").read_text(encoding="utf-8")
    assert text in (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    kind = ExpectedSarsa
    if home == "a user's script":
        exec(text, script := {"__name__": "__main__"})
        kind = script["ExpectedSarsa"]
    model = module("x : bool; [a] true -> true; [b] true -> true;", after="rewards [a] true : 1; endrewards")
    agent = kind(wrapper(mg.make(model, reward="prism", gamma=0.5)), 0, alpha=0.5, explore=0.4).learn(steps=500)
    assert agent.q_table[0] == pytest.approx([1.8, 0.8])
