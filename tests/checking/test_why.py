"""Each cause of a shortfall, on a model built to have just that one."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import QLearning

CORRIDOR = """[go] x<40 -> (x'=x+1); [fall] x<40 -> (x'=41); [go] x>=40 -> true;"""
BETS = """[go] x=0 -> 0.9:(x'=40) + 0.1:(x'=41); [fall] x=0 -> 0.5:(x'=40) + 0.5:(x'=41); [go] x>0 -> true;"""
SLOW_BUT_SURE = """[go] x<40 -> (x'=x+1); [fall] x=0 -> 0.5:(x'=40) + 0.5:(x'=41); [go] x>=40 -> true;"""


@pytest.fixture
def make(tmp_path):
    def make(commands, **options):
        path = tmp_path / "model.prism"
        path.write_text(f'mdp\nmodule m\nx:[0..41];\n{commands}\nendmodule\nlabel "goal" = x=40;\n')
        return mg.make(path, **(options if "property" in options else {"ltl": "F goal", **options}))

    return make


def test_an_optimal_strategy_needs_no_explanation(make):
    env = make(BETS)
    assert mg.verify(env, mg.check(env).strategy).why is None


def test_mixing_is_judged_on_the_table_as_it_was(make):
    env = make(BETS)
    values = np.full((env.observation_space.n, env.action_space.n), 0.999)
    values[0, mg.check(env).strategy[0]] = 1
    report = mg.verify(env, values)
    values[:] = 0
    assert "0.9 instead of 0.7" in report.why
    assert "tolerance=0" in pickle.loads(pickle.dumps(report)).why


def test_an_unfaithful_scheme(make):
    env = make(SLOW_BUT_SURE, reward="zeta-reach", gamma=0.5)
    why = mg.verify(env, QLearning(env, seed=1).learn(500)).why
    assert "earns most gets 0.5" in why
    assert 'reward="auto"' in why


@pytest.mark.parametrize(
    ("of_env", "of_agent", "remedy"),
    [
        ({}, {}, "for the env"),
        ({"episode_length": 99}, {"episode_length": 30}, "for the agent"),
        ({"episode_length": 99, "max_episode_steps": 30}, {}, "max_episode_steps="),
    ],
)
def test_short_episodes(make, of_env, of_agent, remedy):
    env = make(CORRIDOR, **of_env)
    why = mg.verify(env, QLearning(env, seed=1, **of_agent).learn(50)).why
    assert "within 30 steps the best is 0," in why
    assert remedy in why


@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.RecordEpisodeStatistics])
def test_unvisited_states_stay_so_when_the_agent_learns_on(make, wrap):
    env = wrap(make(BETS))
    agent = QLearning(env, seed=1)
    report = mg.verify(env, agent)
    agent.learn(300)
    assert "has not visited" in report.why
    assert "has 0 visits" in report.why


def test_an_agent_that_chooses_its_lengths_is_not_told_to_change_them(make):
    env = make(CORRIDOR)
    assert "has not visited" in mg.verify(env, QLearning.auto(env, seed=1).learn(steps=20)).why


def test_visited_states_need_more_steps(make):
    env = make(BETS)
    agent = QLearning(env, seed=1).learn(200)
    agent._rows.table.values[:] = 0  # as if it had learned nothing from its visits
    assert "needs more steps" in mg.verify(env, agent).why


def test_a_minimum_is_missed_from_above_and_a_function_is_not_asked_again(make):
    env = make(BETS, property='Pmin=? [ F "goal" ]')
    best, asked = mg.check(env).strategy, []
    assert mg.verify(env, best).why is None
    report = mg.verify(env, lambda observation: asked.append(observation) or 1 - best[0])
    asked.clear()
    assert "loses most in (x=0" in report.why
    assert not asked


def test_a_shield_that_forbids_the_only_way(make):
    safe = mg.shield(make(BETS.replace("[go] x>0", "[wait] x=0 -> true; [go] x>0")), 'G !"x=41"')
    why = mg.verify(safe, lambda _: 0).why
    assert "shield" in why
    assert "under it the best is 0." in why


def test_a_greedy_strategy_that_waits_for_ever(make):
    env = make("[wait] x=0 -> true; [go] true -> (x'=40);")
    values = np.full((env.observation_space.n, 2), 0.999)
    values[0, env.unwrapped.action_names.index("wait")] = 1
    assert "gets 1 instead of 0" in mg.verify(env, values, tolerance=0).why
