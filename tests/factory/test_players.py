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


@pytest.mark.parametrize(("opponent", "best"), [("random", 0.6875), ("optimal", 0.625)])
def test_an_audit_is_against_the_envs_opponent(opponent, best):
    """After b, Min leaves 3/4 or 5/8. After a she leaves 1 or 1/4."""
    found = mg.audit(mg.make(DUEL, REACH_A, opponent=opponent))
    assert (found.probability, found.optimum) == pytest.approx((best, best))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("start", [0, 1])
def test_the_native_vector_env_plays_min_as_the_single_env_does(start, mode):
    """From x=1 Min has the first move. The goal is paid a step after it is reached, at the discount 1/2 a move."""
    model, count = DUEL.replace("x : [0..4];", f"x : [0..4] init {start};"), 4000
    options = {"opponent": "random", "gamma": 0.5, "reward": "multi-discount", "gamma_b": 0.5}
    envs = mg.make_vec(model, REACH_A, count, autoreset_mode=mode, episode_length=6, **options)
    assert type(envs).__name__ == "ProductVectorEnv"
    assert not envs.reset(seed=0)[1]["player"].any()
    earned, weight = np.zeros(count), np.ones(count)
    for _ in range(2):
        _, reward, ended, _, info = envs.step(np.zeros(count, int))
        earned += weight * reward
        weight *= info["discount"] * ~ended
    assert earned.mean() == pytest.approx(0.625 * 0.5 ** (2 - start), abs=0.012)
