"""Bounds by sampling, against closed forms."""

import copy
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from scipy.stats import binom
from support import FINALLY_ALWAYS_A, OFTEN_A, REACH_A, hoa

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.cli.main import main

BET = """mdp
module m s : [0..2];
  [x] s=0 -> 0.2:(s'=1) + 0.8:(s'=2);
  [y] s=0 -> 0.9:(s'=1) + 0.1:(s'=2);
  [x] s>0 -> true;
endmodule
label "a" = s=1;
"""
CORRIDOR = """mdp
module m s : [0..41];
  [x] s<39 -> (s'=s+1);
  [x] s=39 -> 0.7:(s'=40) + 0.3:(s'=41);
  [x] s>39 -> true;
endmodule
label "a" = s=40;
label "b" = s<41;
"""
RING = 'mdp\nmodule m s : [0..3]; [x] true -> (s\'=mod(s+1, 4)); endmodule label "a" = s=0;'
GAME = """smg
player max [x], [y] endplayer
player min [u], [v] endplayer
module m s : [0..3];
  [x] s=0 -> (s'=1);
  [u] s=1 -> 0.8:(s'=2) + 0.2:(s'=3);
  [v] s=1 -> 0.2:(s'=2) + 0.8:(s'=3);
  [y] s>1 -> true;
endmodule
label "a" = s=2;
"""


def holds(env, strategy, truth, episodes=200, **options):
    found = mg.evaluate(env, strategy, episodes=episodes, confidence=0.999, **options)
    assert found.undecided == 0
    assert found.lower <= truth <= found.upper
    return found


def test_the_interval_covers_the_truth_as_often_as_it_promises():
    env, tries, confidence = mg.make(BET, REACH_A), 250, 0.8
    found = [mg.evaluate(env, lambda _: [0.5, 0.5], episodes=20, confidence=confidence, seed=n) for n in range(tries)]
    misses = sum(not each.lower <= 0.55 <= each.upper for each in found)
    assert 0.05 * tries < misses <= (1 - confidence) * tries


def test_the_bounds_are_clopper_and_pearsons():
    found = mg.evaluate(mg.make(BET, REACH_A), lambda _: 0, episodes=50, confidence=0.9)
    met = round(found.met * 50)
    assert binom.sf(met - 1, 50, found.lower) == pytest.approx(0.05)
    assert binom.cdf(met, 50, found.upper) == pytest.approx(0.05)
    assert found == mg.evaluate(mg.make(BET, REACH_A), lambda _: 0, episodes=50, confidence=0.9)


@pytest.mark.parametrize("options", [{}, {"observation": "factored"}, {"observation": "factored", "on_the_fly": True}])
def test_endings_and_limits_decide_nothing_and_are_put_back(options):
    env = mg.make(CORRIDOR, hoa("State: 0 [0] 0 {0}", "b"), zeta=0.5, episode_length=3, max_episode_steps=5, **options)
    untouched = copy.deepcopy(env)
    holds(env, lambda _: 0, 0.7, episodes=50)

    def lengths(env):
        env.reset(seed=0)
        return [env.step(0)[2:4] for _ in range(20)]

    assert lengths(env) == lengths(untouched)
    assert "step" not in vars(env.unwrapped)


def test_steps_count_up_to_the_goal_and_a_short_horizon_leaves_runs_undecided():
    env = mg.make(CORRIDOR, REACH_A)
    assert holds(env, lambda _: 0, 0.7, episodes=30).steps == 40
    found = mg.evaluate(env, lambda _: 0, episodes=5, horizon=39)
    assert (found.lower, found.upper, found.undecided) == (0, 1, 1)


def test_a_recurring_objective_is_never_met():
    found = mg.evaluate(mg.make(RING, OFTEN_A), lambda _: 0, episodes=3, horizon=100)
    assert (found.met, found.failed, found.accepting_rate) == (0, 0, 0.25)
    assert math.isnan(found.steps)
    assert "accepting_rate" in found.note


def test_a_jump_that_the_strategy_may_never_make_decides_nothing():
    env = mg.make(BET, FINALLY_ALWAYS_A)
    found = mg.evaluate(env, lambda _: 1, episodes=50, horizon=10)
    assert found.met == 0 < found.undecided
    holds(env, mg.check(env).strategy, 0.9)


class Twice(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[3] else self.env.step(action)


class GivesUp(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


def test_wrappers_really_run():
    holds(Twice(mg.make(CORRIDOR, REACH_A)), lambda _: 0, 0.7, episodes=40, horizon=20)
    inner = mg.make(BET, REACH_A)
    holds(wrappers.TransformAction(inner, lambda action: 6 - action, gym.spaces.Discrete(2, start=5)), lambda _: 5, 0.9)
    for env in (GivesUp(mg.make(CORRIDOR, REACH_A)), wrappers.Autoreset(GivesUp(mg.make(CORRIDOR, REACH_A)))):
        found = mg.evaluate(env, lambda _: 0, episodes=5)
        assert found.undecided == 1
        assert "ended" in found.note


def test_arrays_and_agents_are_mixed_as_verify_mixes_them():
    env = mg.make(BET, REACH_A)
    values = np.tile([2.0, 1.99], (env.observation_space.n, 1))
    holds(env, values, 0.55)
    holds(env, values, 0.2, tolerance=0)
    holds(env, QLearning(env, seed=0).learn(2000), 0.9)
    factored = mg.make(BET, REACH_A, observation="factored")
    holds(factored, mg.check(factored).strategy, 0.9)


class OnlyY(gym.Wrapper):
    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation, info | {"action_mask": np.array([0, 1], np.int8)}


def test_values_heed_the_masks_that_are_about_their_actions():
    inner = mg.make(BET, REACH_A)
    values = np.tile([2.0, 1.0], (inner.observation_space.n, 1))
    holds(OnlyY(inner), values, 0.9)
    holds(gym.vector.SyncVectorEnv([lambda: OnlyY(mg.make(BET, REACH_A))] * 2), values, 0.9)
    holds(wrappers.TransformAction(OnlyY(inner), lambda action: 1 - action, inner.action_space), values, 0.9)


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
def test_vector_envs(mode):
    envs = mg.make_vec(BET, REACH_A, 7, autoreset_mode=mode)
    swapped = wrappers.vector.TransformAction(envs, lambda actions: 1 - actions)
    assert holds(swapped, lambda _: 0, 0.9).episodes == 200
    assert swapped.env is envs
    holds(mg.make_vec(CORRIDOR, REACH_A, 7, autoreset_mode=mode), lambda _: 0, 0.7, episodes=30)


def test_copies_in_other_processes():
    envs = gym.vector.AsyncVectorEnv([lambda: mg.make(CORRIDOR, REACH_A, max_episode_steps=5)] * 2)
    try:
        holds(envs, lambda _: 0, 0.7, episodes=10)
        assert envs.get_attr("_max_episode_steps") == (5, 5)
    finally:
        envs.close()


def test_games_and_pmin():
    env = mg.make(GAME, REACH_A)
    always_u = np.full(env.observation_space.n, env.unwrapped.action_names.index("u"))
    holds(env, always_u, 0.2)
    holds(env, always_u, 0.8, opponent="learned")
    holds(env, always_u, 0.8, opponent=always_u)
    holds(env, always_u, 0.5, opponent="random")
    holds(mg.Opponent(env, always_u), lambda _: 0, 0.8)
    holds(mg.make(BET, property='Pmin=? [ F "a" ]'), lambda _: 0, 0.2)


def test_an_env_that_terminates_repeats_its_last_observation():
    env = mg.with_objective(gym.make("CartPole-v1", max_episode_steps=3), lambda seen: {"a": seen[2] < 0}, OFTEN_A)
    assert holds(env, lambda _: 1, 1, episodes=10).met == 1
    assert holds(env, lambda _: 0, 0, episodes=10).failed == 1


def test_networks_under_vec_wrappers():
    contrib = pytest.importorskip("sb3_contrib")
    from sb3_contrib.common.wrappers import ActionMasker
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    envs = VecNormalize(VecFrameStack(DummyVecEnv([lambda: mg.make(BET, REACH_A, observation="features")] * 3), 2))
    model = contrib.RecurrentPPO("MlpLstmPolicy", envs, seed=0, policy_kwargs={"lstm_hidden_size": 4})
    holds(envs, model, 0.55, episodes=100, deterministic=False)  # an untrained policy is all but uniform
    assert envs.training
    assert envs.obs_rms.count < 1
    masked = ActionMasker(mg.make(BET, REACH_A), lambda _: np.array([False, True]))
    holds(masked, contrib.MaskablePPO("MlpPolicy", masked, seed=0), 0.9, deterministic=False)


def test_a_policys_state_is_carried_through_a_run_and_no_further():
    class Counting:
        def predict(self, observation, state=None, episode_start=None):
            assert episode_start[0] == (state is None)
            assert observation == (state or 0)
            return 0, (state or 0) + 1

    holds(mg.make_vec(CORRIDOR, REACH_A, 2), Counting(), 0.7, episodes=6)


@pytest.mark.parametrize(
    ("strategy", "options", "message"),
    [
        (lambda _: 2, {}, "action 2"),
        (lambda _: [0.5, 0.2], {}, "sum to 1"),
        (np.zeros(99), {}, "shape"),
        (lambda _: 0, {"confidence": 95}, "confidence"),
        (lambda _: 0, {"episodes": 0}, "episodes"),
    ],
)
def test_mistakes_are_named(strategy, options, message):
    env = mg.make(BET, REACH_A)
    with pytest.raises(mg.OptionError, match=message):
        mg.evaluate(env, strategy, **options)
    assert env.get_wrapper_attr("episode_length") == 30
    with pytest.raises(mg.OptionError, match="no objective"):
        mg.evaluate(gym.make("CartPole-v1"), lambda _: 0)


def test_the_command_evaluates_a_saved_agent(tmp_path, capsys):
    for name, text in (("bet.prism", BET), ("a.hoa", REACH_A)):
        (tmp_path / name).write_text(text)
    QLearning(mg.make(BET, REACH_A, observation="factored", on_the_fly=True), seed=0).learn(500).save(tmp_path / "q")
    files = [tmp_path / "bet.prism", "-p", tmp_path / "a.hoa", "--load-q", tmp_path / "q"]
    options = "--observation factored --on-the-fly --episodes 300 --confidence 0.999 --json"
    assert main(["evaluate", *map(str, files), *options.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert 0.8 < found["lower"] < 0.9 < found["upper"]


@pytest.mark.parametrize(("formula", "is_recurrent"), [("F top", False), ("GF top", True), ("G !top", True)])
def test_the_note_blames_the_objective_only_if_no_finite_run_can_meet_it(formula, is_recurrent):
    env = mg.with_objective(gym.make("MountainCar-v0"), lambda seen: {"top": seen[0] >= 0.5}, ltl=formula)
    assert ("no finite run" in mg.evaluate(env, lambda _: 1, episodes=2, horizon=5).note) == is_recurrent
