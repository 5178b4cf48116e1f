"""Games as two-player envs, and as one-player envs against an opponent."""

import gymnasium as gym
import numpy as np
import pytest
from support import DUEL, REACH_A

import mungo_gym as mg
from mungo_gym.agents import QLearning

GAMES = [f"Mungo/{name}-v0" for name in ("pursuit", "mutex", "cops-and-robber", "tic-tac-toe")]


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
def test_pettingzoos_own_tests(name):
    tests = pytest.importorskip("pettingzoo.test")
    tests.api_test(mg.make_aec(name), 300)
    tests.seed_test(lambda: mg.make_aec(name, observation="features"), 50)


def test_the_players_take_turns_and_the_rewards_sum_to_zero():
    pytest.importorskip("pettingzoo")
    env = mg.make_aec(DUEL, REACH_A, gamma=1)
    env.reset(seed=0)
    turns, earned = [], {}
    for player in env.agent_iter():
        observation, reward, terminated, _, _ = env.last()
        turns.append(player)
        earned[player] = reward
        env.step(None if terminated else int(observation["action_mask"].argmax()))
    assert turns[:3] == ["player_0", "player_1", "player_0"]
    assert earned == pytest.approx({"player_0": 1, "player_1": -1})


@pytest.mark.parametrize(("opponent", "expected"), [("optimal", 0.25), ("random", 0.625), (lambda _: 2, 1)])
def test_an_opponent_moves_within_the_step(opponent, expected):
    env = mg.make(DUEL, REACH_A, opponent=opponent, observation="factored", gamma=1)
    env.reset(seed=0)
    reached = []
    for _ in range(1500):
        env.reset()
        observation, _, terminated, _, info = env.step(0)
        reached.append(observation[0] == 3)
        assert terminated or info["player"] == 0
    assert np.mean(reached) == pytest.approx(expected, abs=0.04)
    assert mg.verify(env, lambda _: 0, opponent=opponent).probability == pytest.approx(expected)


def test_learning_against_an_opponent_who_moves_first():
    env = gym.make("Mungo/mutex-v0", opponent="random")
    assert env.reset(seed=0)[1]["player"] == 0
    env = mg.make(DUEL, REACH_A, opponent=lambda _: 2)
    agent = QLearning(env, seed=0, alpha=0.05, explore=0.5).learn(600)
    assert mg.verify(env, agent, opponent=env.opponent).probability == 1
    assert mg.verify(env, agent).probability == pytest.approx(0.25)
