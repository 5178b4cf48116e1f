"""Saving, loading, checkpoints and Ctrl-C."""

import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from support import OFTEN_A, REACH_A, module

import mungo_gym as mg
from mungo_gym.agents import Agent, DoubleQLearning, QLearning, SarsaLambda

GAMBLER = "Mungo/gambler-v0"
COIN = module("x : [0..1]; [a] true -> p : (x'=1) + 1-p : (x'=0);", "const double p = 0.5;", 'label "a" = x=1;')


@pytest.mark.parametrize("learner", [QLearning, DoubleQLearning, SarsaLambda])
@pytest.mark.parametrize("budget", [{"steps": 1234}, {"episodes": 50}])
def test_one_seed_gives_one_result_across_save_and_load(learner, budget, tmp_path):
    env = gym.make(GAMBLER)
    learner(env, seed=5).learn(**budget).save(tmp_path / "q")
    resumed = Agent.load(tmp_path / "q", gym.make(GAMBLER)).learn(**budget)
    straight = learner(env, seed=5).learn(**{name: 2 * size for name, size in budget.items()})
    assert type(resumed) is learner
    np.testing.assert_array_equal(resumed.q_table, straight.q_table)


@pytest.mark.parametrize("learner", [QLearning, SarsaLambda])
def test_so_does_learning_through_step(learner, tmp_path):
    env = gym.make("FrozenLake-v1")
    learner(env, seed=5, init_value=1).learn(40).save(tmp_path / "q")
    resumed = learner.load(tmp_path / "q", env).learn(40)
    np.testing.assert_array_equal(resumed.q_table, learner(env, seed=5, init_value=1).learn(80).q_table)


def test_a_table_loaded_without_an_env_predicts_and_verifies(tmp_path):
    env = gym.make(GAMBLER)
    agent = QLearning(env, seed=1).learn()
    agent.save(tmp_path / "q")
    loaded = QLearning.load(tmp_path / "q")
    assert loaded.predict(0, deterministic=True) == agent.predict(0, deterministic=True)
    assert mg.verify(env, loaded).probability == pytest.approx(5 / 7)
    assert all(array.dtype != object for array in np.load(tmp_path / "q", allow_pickle=False).values())


@pytest.mark.parametrize(
    ("model", "automaton", "options", "message"),
    [
        (COIN, OFTEN_A, {"constants": {"p": 0.25}}, "other constants: p=0.5, not p=0.25"),
        (COIN.replace("[a]", "[b]"), OFTEN_A, {}, "another model"),
        (COIN.replace("= x=1", "= x=0"), OFTEN_A, {}, "other labels"),
        (COIN, REACH_A, {}, "another automaton"),
        (COIN, OFTEN_A, {"reward": "pri-tracker"}, "another scheme"),
        (COIN, OFTEN_A, {"observation": "factored"}, "another observation space"),
    ],
)
def test_the_wrong_env_is_refused_by_name(model, automaton, options, message, tmp_path):
    agent = QLearning(mg.make(COIN, OFTEN_A)).learn(5)
    agent.save(tmp_path / "q")
    other = mg.make(model, automaton, **options)
    with pytest.raises(mg.OptionError, match=message):
        QLearning.load(tmp_path / "q", other)
    with pytest.raises(mg.OptionError, match=message):
        mg.verify(other, agent)


def test_comments_and_layout_do_not_matter(tmp_path):
    QLearning(mg.make(COIN, OFTEN_A)).learn(5).save(tmp_path / "q")
    assert QLearning.load(tmp_path / "q", mg.make("// a coin\n" + COIN.replace(" : ", ":"), OFTEN_A)).episodes == 5


def test_checkpoints_come_at_each_share_and_change_nothing(tmp_path):
    env, saved = gym.make(GAMBLER), []
    agent = QLearning(env, seed=2, linear_lr_decay=0).learn(
        1000,
        checkpoint=tmp_path / "q",
        checkpoint_freq=0.25,
        callback=lambda _: saved.append(QLearning.load(tmp_path / "q").episodes),
        callback_freq=0.25,
    )
    assert saved == [250, 500, 750, 1000]
    np.testing.assert_array_equal(agent.q_table, QLearning(env, seed=2, linear_lr_decay=0).learn(1000).q_table)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_and_keeps_what_was_learned(tmp_path):
    table = tmp_path / "q"
    command = [sys.executable, "-m", "mungo_gym", "learn", GAMBLER, "--learn", "Q", "--steps", "1e15"]
    process = subprocess.Popen(
        [*command, "--save-q", table, "--checkpoint-freq", "1e-8"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not table.exists() and process.poll() is None:
        time.sleep(0.05)
    checkpointed = QLearning.load(table).steps
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert QLearning.load(table).steps >= checkpointed >= 10**7
