"""The environment's contract."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import FINALLY_ALWAYS_A, OFTEN_A, hoa, module

import mungo_gym as mg
from mungo_gym.agents import QLearning

GAMBLER = "Mungo/gambler-v0"
RING = module(
    "x : [0..2]; [left] x>0 -> (x'=x-1); [right] x<2 -> (x'=x+1); [rest] x=2 -> true;", after='label "a" = x = 1;'
)


def test_the_main_job():
    env = gym.make(GAMBLER)
    report = mg.verify(env, QLearning(env, seed=0).learn(episodes=20_000))
    assert (report.probability, report.optimum) == pytest.approx((5 / 7, 5 / 7))


def test_constants_can_be_set():
    # With one coin of three at stake, only single bets exist: ruin's closed form, less the runs poor twice.
    env = gym.make(GAMBLER, reward="multi-discount", constants={"p": 0.4, "goal": 3, "start": 2})
    assert mg.check(env).probability == pytest.approx(0.4 + 0.6 * 0.4 * 0.4)


@pytest.mark.parametrize("observation", ["discrete", "factored", "features"])
def test_check_env_passes_without_a_warning(observation):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(GAMBLER, observation=observation).unwrapped)


def test_importing_registers_the_ids_and_loads_no_numba():
    code = f"import sys, gymnasium, mungo_gym; gymnasium.spec('{GAMBLER}'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_step_reads_the_labels_of_the_state_that_it_leaves():
    env = mg.make(RING, OFTEN_A, observation="factored")
    _, info = env.reset(seed=0)
    assert (info["action_mask"].tolist(), info["action_mask"].dtype) == ([0, 1, 0], np.int8)
    observation, _, _, _, info = env.step(1)
    assert (observation.tolist(), info["priority"], info["labels"]) == ([1, 0], 0, ("a",))
    assert env.step(1)[4]["priority"] == 1
    assert env.action_masks().tolist() == [True, False, True]


def test_a_disabled_action_stands_for_the_enabled_one_before_it_also_in_verify():
    env = mg.make(RING, OFTEN_A, observation="factored")
    env.reset(seed=0)
    assert [env.step(action)[0][0] for action in (0, 2, 1)] == [1, 2, 1]
    assert [mg.verify(env, lambda _, action=action: action).probability for action in range(3)] == [1, 1, 0]


def test_a_disabled_action_can_raise():
    env = mg.make(RING, OFTEN_A, invalid_action="raise")
    env.reset()
    with pytest.raises(mg.OptionError, match=r"0 \(left\) is disabled.*1 \(right\)"):
        env.step(0)


@pytest.mark.parametrize("action", [-1, 3, 0.5, "left", None])
def test_an_action_outside_the_space_is_refused(action):
    env = mg.make(RING, OFTEN_A)
    env.reset()
    with pytest.raises(mg.OptionError, match="from 0 to 2"):
        env.step(action)


def test_an_epsilon_edge_is_an_action_that_moves_the_automaton_alone():
    env = mg.make(RING, FINALLY_ALWAYS_A, observation="factored")
    env.reset()
    assert env.unwrapped.action_names == ("left", "right", "rest", "epsilon/0")
    observation, reward, _, _, info = env.step(3)
    assert (observation.tolist(), reward, info["priority"]) == ([0, 1], 0, 0)


def test_a_trap_terminates_and_the_limit_truncates():
    env = mg.make(RING, hoa("State: 0 [!0] 0 {0}"), reward="zeta-discount")
    env.reset()
    assert [env.step(1)[1:4] for _ in range(2)] == [(1, False, False), (0, True, False)]
    env = mg.make(RING, OFTEN_A, reward="zeta-discount", episode_length=2)
    env.reset()
    assert [env.step(1)[2:4] for _ in range(2)] == [(False, False), (False, True)]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_like_the_original(clone):
    env = gym.make(GAMBLER)
    env.reset(seed=3)
    env.step(1)
    twin = clone(env)
    assert [twin.step(1)[:4] for _ in range(20)] == [env.step(1)[:4] for _ in range(20)]


def test_the_spec_makes_the_same_env_again():
    env = mg.make(RING, OFTEN_A, reward="zeta-acc", zeta=0.5)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert (again.scheme, again.observation_space) == (env.scheme, env.observation_space)


def test_an_unknown_option_or_id_gets_the_nearest_one():
    with pytest.raises(mg.OptionError, match="did you mean 'constants'"):
        gym.make(GAMBLER, constant={"p": 0.4})
    with pytest.raises(mg.OptionError, match=f"did you mean '{GAMBLER}'"):
        mg.make("Mungo/gamblr-v0")


@pytest.mark.parametrize(
    "build",
    [
        lambda: gym.make(GAMBLER),
        lambda: gym.make(GAMBLER, observation="factored", on_the_fly=True),
        lambda: gym.make_vec(GAMBLER, 2),
        lambda: gym.make_vec(GAMBLER, 2, "sync"),
        lambda: pytest.importorskip("pettingzoo") and mg.make_aec("Mungo/cops-and-robber-v0"),
    ],
    ids=["single", "on the fly", "vector", "sync", "two players"],
)
def test_reset_refuses_options_that_it_does_not_know(build):
    env = build()
    env.reset(options={})
    with pytest.raises(mg.OptionError, match="no option 'start'"):
        env.reset(options={"start": 2})
    with pytest.raises(mg.OptionError, match="must be a dict"):
        env.reset(options="start")
