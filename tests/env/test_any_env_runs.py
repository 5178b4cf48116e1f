"""What labels are given and may return, where runs are cut, and what recorders log, under `with_objective`."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from support import REACH_A, hoa

import mungo_gym as mg
from mungo_gym.rewards.extension import Extension


class Idle(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(1), gym.spaces.Discrete(2, start=5)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, -3.0, False, False, {}


def run_length(env):
    env.reset(seed=0)
    return next(count for count in range(1, 1000) if any(env.step(0)[2:4]))


def test_labels_are_given_the_action_the_reward_and_their_own_env():
    calls = []

    def labels(_, info, *, env):
        calls.append((info["action"], info["env_reward"], env))

    copies = gym.vector.SyncVectorEnv([Idle, Idle])
    envs = mg.with_objective(copies, labels, REACH_A)
    envs.reset(seed=0)
    envs.step(np.array([0, 1]))
    first, second = copies.envs
    assert calls == [(None, None, first), (None, None, second), (5, -3, first), (6, -3, second)]


def shown(returned):
    either = hoa("State: 0 [0 | 1] 0 {0}", ["a", "c"])
    return mg.with_objective(Idle(), lambda _: returned, either).reset()[1]["labels"]


@pytest.mark.parametrize(
    ("returned", "names"),
    [
        ("ca", ("a", "c")),
        ("a, c", ("a", "c")),
        ("", ()),
        ("wall", ("wall",)),
        (np.array(["c", "a"]), ("a", "c")),
        (np.array([], str), ()),
    ],
)
def test_names_may_come_in_a_string_or_an_array(returned, names):
    assert shown(returned) == names


def test_a_string_that_may_be_several_names_is_warned_of():
    with pytest.warns(mg.MungoWarning, match="'a' does not hold in 'ab'"):
        assert shown("ab") == ("ab",)


@pytest.mark.parametrize("returned", [[True, False], np.array([False]), (0, 1), {"a": np.ones(2), "c": True}])
def test_truth_values_without_names_are_refused(returned):
    with pytest.raises(mg.OptionError, match="truth value"):
        shown(returned)


@pytest.mark.parametrize("labels", [lambda: (), lambda before, action, after: (), lambda _, *, world: ()])
def test_a_function_of_other_arguments_is_refused(labels):
    with pytest.raises(mg.OptionError, match=r"\(observation, info\)"):
        mg.with_objective(Idle(), labels, REACH_A)


def test_a_time_limit_is_found_under_other_wrappers():
    assert run_length(mg.with_objective(gym.Wrapper(gym.wrappers.TimeLimit(Idle(), 200)), lambda _: (), REACH_A)) == 200


def test_the_default_limit_warns_when_it_first_cuts_a_run():
    env = mg.with_objective(Idle(), lambda _: (), REACH_A)
    with pytest.warns(mg.MungoWarning, match="episode_length") as said:
        assert [run_length(env), run_length(env)] == [30, 30]
    assert len(said) == 1
    assert run_length(mg.with_objective(Idle(), lambda _: (), REACH_A, episode_length=30)) == 30


def test_a_counter_does_not_wrap_around_in_small_integers():
    single = Extension(gym.spaces.Discrete(200), 3, "memory")
    assert single(np.uint8(100), 2) == single(100, np.int8(2)) == 500
    assert single(np.uint8([100, 199]), np.int8([1, 2])).tolist() == [300, 599]
    several = Extension(gym.spaces.MultiDiscrete([3], np.int8), 300, "memory")
    assert several(np.int8([2]), 299).tolist() == [2, 299]
    assert several.space.contains(several(np.int8([2]), 299))


def test_episode_statistics_inside_the_objective_are_the_objectives():
    recorder = gym.wrappers.RecordEpisodeStatistics(Idle())
    env = mg.with_objective(
        gym.Wrapper(recorder), lambda _: "a", hoa("State: 0 [0] 0 {0}"), reward="zeta-discount", episode_length=4
    )
    assert [run_length(env), run_length(env)] == [4, 4]
    assert (list(recorder.return_queue), list(recorder.length_queue)) == ([4, 4], [4, 4])


def test_sb3s_monitor_inside_the_objective_logs_the_objectives_episodes(tmp_path):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env

    wrap = functools.partial(mg.with_objective, labels=lambda cell: {"a": cell == 2}, automaton=REACH_A)
    lake = {"desc": ["SFG"], "is_slippery": False}
    envs = make_vec_env("FrozenLake-v1", wrapper_class=wrap, env_kwargs=lake, monitor_dir=str(tmp_path))
    envs.reset()
    steps = [envs.step([2]) for _ in range(6)]  # two moves, and one step in which the automaton reads the goal
    assert [("episode" in info[0], done[0]) for *_, done, info in steps] == [(n % 3 == 2,) * 2 for n in range(6)]
    assert mg.evaluate(envs, lambda _: 2, episodes=3).met == 1
    envs.close()
    logged = np.loadtxt(tmp_path / "0.monitor.csv", delimiter=",", skiprows=2)[:2, :2]
    assert logged == pytest.approx(np.array([[steps[2][1][0], 3], [steps[5][1][0], 3]]), abs=1e-6)
