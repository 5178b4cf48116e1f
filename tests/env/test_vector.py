"""The native vector env, against Gymnasium's SyncVectorEnv and against exact values."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import hoa, module

import mungo_gym as mg
from mungo_gym.env.vector import ProductVectorEnv

# No chance, so the native env and the one-by-one env must agree step for step.
TRACK = module(
    "x : [0..3]; [on] x<3 -> (x'=x+1); [back] x>0 -> (x'=x-1); [rest] x=1 -> true;",
    after='label "a" = x=1; label "b" = x=3;',
)
A_NEVER_B = hoa("State: 0 [0] 0 {0} [!0&!1] 0", "ab")


def assert_same(ours, theirs, present=slice(None)):
    for key in ("action_mask", "priority", "labels", "player", "discount"):
        assert ours[key][present].tolist() == theirs[key][present].tolist(), key


@pytest.mark.parametrize("observation", ["discrete", "factored", "features"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_steps_like_the_single_env(mode, observation):
    options = {"reward": "multi-discount", "episode_length": 6, "observation": observation}
    ours = mg.make_vec(TRACK, A_NEVER_B, 5, autoreset_mode=mode, **options)
    theirs = gym.vector.SyncVectorEnv([lambda: mg.make(TRACK, A_NEVER_B, **options)] * 5, autoreset_mode=mode)
    assert isinstance(ours, ProductVectorEnv)
    assert ours.observation_space == theirs.observation_space
    np.testing.assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    endings = np.zeros(2)
    for actions in np.random.default_rng(0).integers(3, size=(60, 5)):
        *mine, info = ours.step(actions)
        *others, expected = theirs.step(actions)
        for left, right in zip(mine, others):
            np.testing.assert_array_equal(left, right)
        assert_same(info, expected)
        over, endings = mine[2] | mine[3], endings + np.sum(mine[2:], axis=1)
        if over.any() and mode is AutoresetMode.SAME_STEP:
            assert_same(info["final_info"], expected["final_info"], over)
            np.testing.assert_array_equal(np.stack(info["final_obs"][over]), np.stack(expected["final_obs"][over]))
        if over.any() and mode is AutoresetMode.DISABLED:
            np.testing.assert_array_equal(*(envs.reset(options={"reset_mask": over})[0] for envs in (ours, theirs)))
    assert endings.all()


def test_returns_average_to_the_exact_value_and_one_seed_gives_one_run():
    envs = gym.make_vec("Mungo/frozen-lake-4x4-v0", 4000, gamma=1, episode_length=None)
    strategy, totals = mg.check(envs).strategy, []
    for _ in range(2):
        observations, running, total = envs.reset(seed=1)[0], np.ones(4000, bool), 0
        while running.any():
            observations, rewards, terminated, _, _ = envs.step(strategy[observations])
            total, running = total + rewards @ running, running & ~terminated
        totals.append(total / 4000)
    assert totals[0] == totals[1] == pytest.approx(14 / 17, abs=0.02)


def test_bad_actions_are_refused():
    envs = mg.make_vec(TRACK, A_NEVER_B, 2, invalid_action="raise")
    envs.reset()
    for actions in ([0], [0, 3], [0.0, 0.0], [0, 1]):
        with pytest.raises(mg.OptionError):
            envs.step(actions)


# Every step accepts, so `episode_length` never runs out.
ENDLESS = {
    "native": (TRACK, {}),
    "on the fly": (TRACK, {"observation": "factored", "on_the_fly": True}),
    "opponent": (
        module(
            "x : bool; [mine] !x -> (x'=true); [theirs] x -> (x'=false);",
            "smg player p [mine] endplayer player q [theirs] endplayer",
            'label "a" = x;',
        ),
        {"opponent": "random", "reward": "parity", "zeta": 1 - 1e-9},
    ),
}
ALWAYS = hoa("State: 0 [t] 1 {0} State: 1 [t] 0 {0}")


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("kind", "vectorization"),
    [*((kind, "vector_entry_point") for kind in ENDLESS), ("native", "sync"), ("native", "async")],
)
def test_max_episode_steps_is_a_hard_limit(kind, vectorization, mode):
    model, options = ENDLESS[kind]
    options = options if kind == "opponent" else options | {"zeta": 1 - 1e-9, "episode_length": 2}
    envs = mg.make_vec(
        model, ALWAYS, 2, max_episode_steps=4, autoreset_mode=mode, vectorization_mode=vectorization, **options
    )
    envs.reset(seed=0)
    ends = []
    for step in range(1, 11):
        truncated = envs.step(np.zeros(2, int))[3]
        if truncated.all():
            ends.append(step)
            if mode is AutoresetMode.DISABLED:
                envs.reset(options={"reset_mask": truncated})
    envs.close()
    assert ends == ([4, 9] if mode is AutoresetMode.NEXT_STEP else [4, 8])


@pytest.mark.parametrize("limit", [1, 2, 5, 9, -1, None])
def test_both_limits_act_as_in_the_single_env(limit):
    options = {"reward": "multi-discount", "episode_length": 6, "max_episode_steps": limit}
    both = [mg.make_vec(TRACK, A_NEVER_B, 5, vectorization_mode=mode, **options) for mode in (None, "sync")]
    for envs in both:
        envs.reset(seed=0)
    for actions in np.random.default_rng(0).integers(3, size=(40, 5)):
        np.testing.assert_array_equal(*(envs.step(actions)[:4] for envs in both))


def test_a_partial_reset_marks_and_restarts_only_the_envs_that_it_reset():
    envs, chosen = mg.make_vec(TRACK, A_NEVER_B, 3, max_episode_steps=2), np.array([False, True, False])
    envs.reset(seed=0)
    envs.step([0, 0, 0])
    observations, info = envs.reset(options={"reset_mask": chosen})
    assert (observations == 0).tolist() == chosen.tolist()
    assert {tuple(mask) for key, mask in info.items() if key.startswith("_")} == {tuple(chosen)}
    assert envs.step([0, 0, 0])[3].tolist() == [True, False, True]
