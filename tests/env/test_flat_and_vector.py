"""`with_objective` with flat observations, and on vector envs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.classic_control.cartpole import CartPoleVectorEnv
from gymnasium.vector import AutoresetMode

import mungo_gym as mg


def goal(state):
    return {"goal": state == 15}


def left(observation):
    return {"left": observation[0] < 0}


def test_a_flat_observation_is_the_envs_then_the_automatons_then_the_memory():
    plain, flat = (
        mg.with_objective(gym.make("FrozenLake-v1"), lambda s: {"top": s < 4}, ltl="GF top & GF !top", **options)
        for options in ({"reward": "k-counter"}, {"reward": "k-counter", "flat": True})
    )
    sizes = 16, plain.env.monitor.states, plain.payments.memory_states
    plain.reset(seed=0), flat.reset(seed=0)
    seen = set()
    for action in np.random.default_rng(0).integers(plain.action_space.n, size=300):
        (number, *rest), (vector, *same) = plain.step(action), flat.step(action)
        parts = np.unravel_index(number, sizes, order="F")
        assert vector.tolist() == np.concatenate([np.eye(size)[part] for size, part in zip(sizes, parts)]).tolist()
        assert vector in flat.observation_space
        assert rest[:3] == same[:3]
        seen.add(parts[2])
        if rest[1] or rest[2]:
            plain.reset(), flat.reset()
    assert len(seen) > 1


def test_a_strategy_on_flat_observations_is_verified():
    plain, flat = (mg.with_objective(gym.make("FrozenLake-v1"), goal, ltl="F goal", flat=f) for f in (False, True))
    best = [0, 3, 3, 3, 0, 0, 0, 0, 3, 1, 0, 0, 0, 2, 1, 0]
    assert mg.verify(flat, lambda vector: best[vector[:16].argmax()]).probability == pytest.approx(14 / 17)
    assert plain.action_space == flat.action_space


def test_a_tuple_is_flattened_and_a_sequence_is_refused():
    env = mg.with_objective(gym.make("Blackjack-v1"), lambda hand: {"high": hand[0] > 19}, ltl="F high", flat=True)
    assert env.reset(seed=0)[0].shape == (32 + 11 + 2 + env.env.monitor.states,)
    inner = gym.Wrapper(gym.make("FrozenLake-v1"))
    inner.observation_space = gym.spaces.Sequence(gym.spaces.Discrete(2))
    with pytest.raises(mg.OptionError, match="fixed size"):
        mg.with_objective(inner, goal, ltl="F goal", flat=True)


@pytest.mark.parametrize(
    ("kind", "mode"),
    [*((kind, mode) for kind in ("sync", "async") for mode in AutoresetMode), (None, AutoresetMode.NEXT_STEP)],
)
def test_each_copy_of_a_vector_env_runs_as_a_single_env(kind, mode):
    options = {"ltl": "FG left", "flat": True, "reward": "zeta-reach", "zeta": 0.8}
    how = {"vectorization_mode": kind, "vector_kwargs": {"autoreset_mode": mode}} if kind else {}
    envs = mg.with_objective(gym.make_vec("CartPole-v1", 2, max_episode_steps=15, **how), left, **options)
    singles = [mg.with_objective(gym.make("CartPole-v1", max_episode_steps=15), left, **options) for _ in range(2)]
    assert envs.metadata["autoreset_mode"] is mode
    assert np.array_equal(envs.reset(seed=3)[0], [env.reset(seed=3 + at)[0] for at, env in enumerate(singles)])
    over, endings = np.zeros(2, bool), 0
    for actions in np.random.default_rng(0).integers(singles[0].action_space.n, size=(80, 2)):
        *steps, info = envs.step(actions)
        for at, env in enumerate(singles):
            restarts = over[at] and mode is AutoresetMode.NEXT_STEP
            expected = [env.reset()[0], 0, False, False] if restarts else list(env.step(actions[at])[:4])
            over[at] = expected[2] or expected[3]
            if over[at] and mode is AutoresetMode.SAME_STEP:
                assert np.array_equal(info["final_obs"][at], expected[0])
                expected[0] = env.reset()[0]
            assert all(np.array_equal(column[at], value) for column, value in zip(steps, expected))
        endings += over.sum()
        if mode is AutoresetMode.DISABLED and over.any():
            envs.reset(options={"reset_mask": over.copy()})
            for at in np.flatnonzero(over):
                singles[at].reset()
    assert endings > 4
    envs.close()


def test_a_vector_env_that_cannot_be_rebuilt_is_refused_by_name():
    changed = gym.make_vec("CartPole-v1", 2)
    changed.gravity = 1.6
    wrapped = gym.wrappers.vector.ClipReward(gym.make_vec("CartPole-v1", 2), 0, 1)
    for envs, name in ((changed, "gravity"), (wrapped, "ClipReward"), (CartPoleVectorEnv(2), "CartPoleVectorEnv")):
        with pytest.raises(mg.OptionError, match=name):
            mg.with_objective(envs, left, ltl="GF left")
