"""The vector env and the replay buffers for Stable-Baselines3."""

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg

sb3 = pytest.importorskip("stable_baselines3")
aids = pytest.importorskip("mungo_gym.agents.sb3")

RING = """mdp
module m
  s : [0..3];
  [next] true -> (s'=mod(s+1,4));
  [stay] s!=2 -> true;
endmodule
label "a" = s=1;
label "b" = s=3;
"""
LAKE = {"id": "FrozenLake-v1", "is_slippery": False}


def stored(env, steps=60, kind="CounterfactualReplayBuffer"):
    """The distinct steps in the buffer after a random run."""
    learner = sb3.SAC if isinstance(env.action_space, gym.spaces.Box) else sb3.DQN
    options = {"replay_buffer_class": getattr(aids, kind), "learning_starts": steps + 1, "buffer_size": 20_000}
    buffer = learner("MlpPolicy", env, seed=0, **options).learn(steps).replay_buffer
    columns = (
        buffer.observations,
        buffer.actions,
        buffer.rewards,
        buffer.discounts,
        buffer.next_observations,
        buffer.dones,
    )
    return buffer, [column[: buffer.pos].reshape(buffer.pos, -1) for column in columns]


def lake(**options):
    return mg.with_objective(gym.make(**LAKE), lambda cell: {"a": cell == 1, "b": cell == 4}, **options)


@pytest.mark.parametrize("build", [lambda **options: mg.make(RING, **options), lake], ids=["product", "any env"])
@pytest.mark.parametrize("shaping", [False, True])
@pytest.mark.parametrize("formula", ["GF a & GF b", "FG a | (!a U b)"])
def test_each_counterfactual_step_is_the_one_that_the_env_makes(build, shaping, formula):
    options = {"ltl": formula, "reward": "multi-discount", "gamma": 0.99, "gamma_b": 0.8, "shaping": shaping}
    rows = np.hstack(stored(build(**options), 60)[1])
    assert len(rows) > 90
    rows = np.unique(rows, axis=0)
    env = build(**options)
    env.reset(seed=0)
    product, place = env.get_wrapper_attr("product"), env.get_wrapper_attr("place")
    shown = env.get_wrapper_attr("observations")(np.arange(product.states)).tolist()
    compared = 0
    for before, action, *expected in rows:
        if before in shown:  # the other states are in no run
            place(shown.index(before))
            after, reward, terminated, _, info = env.step(int(action))
            assert [reward, info["discount"], after, terminated] == pytest.approx(expected, abs=1e-6)
            compared += 1
    assert compared > len(rows) / 2


def test_a_chance_step_is_copied_with_its_outcome_and_for_each_memory_state():
    env = gym.make("Mungo/harbour-v0")
    before, action, _, _, after, _ = (column[:, 0].astype(int) for column in stored(env)[1])
    product = env.unwrapped.product
    assert set(before // product.states) == set(range(env.get_wrapper_attr("payments").memory_states))
    for choice, state in zip(product.choice_of(before % product.states, action), after % product.states):
        assert state in product.mdp.successor[slice(*product.mdp.first_successor[choice : choice + 2])]


def test_continuous_actions_are_stored_for_each_automaton_state():
    env = mg.with_objective(
        gym.make("Pendulum-v1"), lambda seen: {"up": seen[0] > 0}, ltl="FG up", reward="multi-discount", flat=True
    )
    before, _, reward, *_ = stored(env, 100)[1]
    committed = before[:, 4] == 1
    assert 0 < committed.sum() < len(before)
    np.testing.assert_array_equal(reward[committed, 0] > 0, before[committed, 0] > 0)


def test_the_learner_gets_each_steps_discount_and_bootstraps_through_a_truncation():
    env = mg.make(
        RING, ltl="GF a", reward="multi-discount", gamma=0.9, gamma_b=0.5, episode_length=3, restart_on_accept=False
    )
    samples = stored(env, kind="DiscountReplayBuffer")[0].sample(200)
    np.testing.assert_allclose(samples.discounts, np.where(samples.rewards > 0, 0.5, 0.9), rtol=1e-6)
    assert samples.rewards.any()
    assert not samples.dones.any()


def test_a_wrapper_that_may_change_a_step_is_refused():
    with pytest.raises(mg.OptionError, match="ClipReward"):
        stored(gym.wrappers.ClipReward(mg.make(RING, ltl="GF a"), 0, 0.5))


def test_a_saved_model_and_its_buffer_open_and_learn_on(tmp_path):
    env = aids.make_vec_env(RING, 2, 0, ltl="GF a & GF b")
    model = sb3.DQN("MlpPolicy", env, replay_buffer_class=aids.CounterfactualReplayBuffer, buffer_size=50).learn(40)
    model.save(tmp_path / "model")
    model.save_replay_buffer(tmp_path / "buffer")
    assert mg.verify(env, sb3.DQN.load(tmp_path / "model")).probability == mg.verify(env, model).probability
    again = sb3.DQN.load(tmp_path / "model", env)
    again.load_replay_buffer(tmp_path / "buffer")
    assert again.learn(8).replay_buffer.full


@pytest.mark.parametrize("observation", ["discrete", "features"])
def test_the_native_vec_env_steps_as_a_dummy_one_does(observation):
    options = {"ltl": "!b U (a & X a & X X a)", "episode_length": 5, "observation": observation}
    native = aids.ProductVecEnv(mg.make(RING, **options), 3)
    dummy = sb3.common.vec_env.DummyVecEnv([lambda: mg.make(RING, **options)] * 3)
    np.testing.assert_array_equal(native.reset(), dummy.reset())
    endings = set()
    for actions in np.random.default_rng(0).integers(2, size=(60, 3)):
        ours, theirs = native.step(actions), dummy.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(native.env_method("action_masks"), dummy.env_method("action_masks"))
        endings |= {info["TimeLimit.truncated"] for info, done in zip(ours[3], ours[2]) if done}
    assert endings == {False, True}


def test_going_on_after_a_chance_ending_keeps_the_state_until_the_time_is_up():
    env = aids.make_vec_env(RING, 1, 0, go_on=True, ltl="GF a", zeta=0.5, episode_length=41, restart_on_accept=False)
    env.reset()
    steps = [env.step(np.zeros(1, int)) for _ in range(41)]
    assert [seen[0] for seen, *_ in steps] == [*(np.arange(1, 41) % 4), 0]
    assert sum(done[0] for _, _, done, _ in steps) > 1


def test_verify_and_evaluate_read_the_native_vec_env_under_normalisation():
    env = sb3.common.vec_env.VecNormalize(
        aids.make_vec_env("Mungo/craps-v0", 2, 0, observation="features"), training=False
    )
    plain = mg.verify(gym.make("Mungo/craps-v0"), lambda _: 0).probability
    assert mg.verify(env, lambda _: 0).probability == plain
    found = mg.evaluate(env, lambda _: 0, episodes=100)
    assert found.lower <= plain <= found.upper
