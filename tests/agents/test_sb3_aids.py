"""The vector env and the replay buffers for Stable-Baselines3."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import DUEL, REACH_A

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


def collector(env, **options):
    """A DQN that only stores its random steps."""
    small = {"learning_starts": 10**6, "buffer_size": 20_000, "policy_kwargs": {"net_arch": []}, "seed": 0}
    return sb3.DQN("MlpPolicy", env, replay_buffer_class=aids.CounterfactualReplayBuffer, **small, **options)


def paying(prize, source="product"):
    """A corridor whose end pays the prize."""
    machine = f"0\n[1]\n(0,0,'!g',ConstantRewardFunction(0))\n(0,1,'g',ConstantRewardFunction({prize}))"
    if source == "product":
        return mg.make(mg.grid("@.g"), reward_machine=machine)
    corridor = gym.make(**LAKE, desc=["SFG"])
    return mg.with_objective(corridor, lambda cell: {"g": cell == 2}, reward_machine=machine)


def prizes(buffer, first=0):
    return set(buffer.rewards[first : buffer.pos, 0].tolist()) - {0}


@pytest.mark.parametrize(
    ("source", "kind"),
    [
        ("product", "DummyVecEnv"),
        ("any env", "DummyVecEnv"),
        pytest.param("product", "SubprocVecEnv", marks=pytest.mark.slow),
    ],
)
def test_each_copy_is_paid_by_its_own_rules(source, kind):
    env = getattr(sb3.common.vec_env, kind)([functools.partial(paying, prize, source) for prize in (1, 5)])
    assert prizes(collector(env).learn(200).replay_buffer) == {1, 5}
    env.close()


@pytest.mark.parametrize("given", [False, True])
def test_the_buffer_follows_the_learner_to_another_env(given):
    learner = collector(env := paying(1), replay_buffer_kwargs={"env": env} if given else {}).learn(100)
    first = learner.replay_buffer.pos
    learner.set_env(paying(5))
    assert prizes(learner.learn(100).replay_buffer, first) == {5}


def test_a_buffer_follows_the_learner_that_it_is_handed_to():
    former, learner = collector(paying(1)).learn(4), collector(paying(5))
    learner.replay_buffer = pickle.loads(pickle.dumps(former.replay_buffer))
    assert prizes(learner.learn(100).replay_buffer, former.replay_buffer.pos) == {5}
    learner.replay_buffer = former.replay_buffer
    first = former.replay_buffer.pos
    assert prizes(learner.learn(100).replay_buffer, first) == {5}


@pytest.mark.parametrize("build", [lambda **options: mg.make(RING, **options), lake], ids=["product", "any env"])
@pytest.mark.parametrize("handled", [False, True])
def test_a_time_limit_ends_counterfactual_steps_only_if_asked(build, handled):
    env = build(ltl="GF a", reward="multi-discount", episode_length=1, restart_on_accept=False)
    buffer = collector(env, replay_buffer_kwargs={"handle_timeout_termination": handled}).learn(8).replay_buffer
    assert set(buffer.dones[: buffer.pos, 0]) == {not handled}


@pytest.mark.parametrize("clip", [10.0, 0.5])
def test_normalisation_changes_nothing_that_is_stored(clip):
    def rows(wrap):
        env = aids.make_vec_env(RING, 2, 0, ltl="GF a & GF b", observation="features", episode_length=3)
        return np.hstack(stored(wrap(env))[1])

    normalised = rows(lambda env: sb3.common.vec_env.VecNormalize(env, clip_obs=clip))
    np.testing.assert_array_equal(*(np.unique(each[:, :-1], axis=0) for each in (normalised, rows(lambda env: env))))


def test_a_learner_whose_buffer_was_given_its_env_is_saved_and_learns_on(tmp_path):
    env = sb3.common.vec_env.VecMonitor(aids.ProductVecEnv(paying(1)))
    collector(env, replay_buffer_kwargs={"env": env}).learn(8).save(tmp_path / "model")
    assert prizes(sb3.DQN.load(tmp_path / "model", paying(5)).learn(100).replay_buffer) == {5}


def test_a_wrapper_outside_the_given_env_is_left_out_with_a_warning():
    env = paying(5)
    with pytest.warns(mg.MungoWarning, match="ClipReward"):
        learner = collector(gym.wrappers.ClipReward(env, 0, 1), replay_buffer_kwargs={"env": env}).learn(100)
    assert prizes(learner.replay_buffer) == {5}


def test_a_seed_repeats_the_chance_in_counterfactual_steps():
    one, other = (np.hstack(stored(mg.make(RING, ltl="GF a & GF b", zeta=0.5))[1]) for _ in range(2))
    np.testing.assert_array_equal(one, other)


def test_attributes_of_the_native_vec_env_are_those_of_a_dummy_one_or_are_refused():
    def build():
        return mg.make(RING, ltl="GF a & GF b", reward="multi-discount", render_mode="ansi")

    native, dummy = aids.ProductVecEnv(build(), 2), sb3.common.vec_env.DummyVecEnv([build] * 2)
    native.reset(), dummy.reset()
    for _ in range(3):
        native.step(np.array([0, 1])), dummy.step(np.array([0, 1]))
        for name in ("state", "automaton_state", "memory", "action_names"):
            assert native.get_attr(name) == dummy.get_attr(name) == native.env_method("get_wrapper_attr", name)
        assert native.env_method("render", indices=0) == dummy.env_method("render", indices=0)
        np.testing.assert_equal([ask() for ask in native.get_attr("action_masks")], dummy.env_method("action_masks"))
    for name in ("unwrapped", "step", "np_random", "_clock", "model_reward"):
        assert not native.has_attr(name)
        with pytest.raises(mg.OptionError, match=name):
            native.get_attr(name)


def test_the_callback_verifies_each_new_best_model():
    env = aids.make_vec_env(RING, ltl="F b")
    verifying = aids.VerifyCallback(env)
    evaluating = sb3.common.callbacks.EvalCallback(
        aids.make_vec_env(RING, ltl="F b"), callback_on_new_best=verifying, eval_freq=4, n_eval_episodes=1, verbose=0
    )
    learner = collector(env).learn(4, callback=evaluating)
    evaluating.best_mean_reward = -np.inf
    learner.learn(4, callback=evaluating, reset_num_timesteps=False)
    assert [steps for steps, _ in verifying.history] == [4, 8]


def test_learning_curve_sends_a_model_to_the_callback():
    with pytest.raises(mg.OptionError, match="VerifyCallback"):
        mg.agents.learning_curve(collector(paying(1)), steps=4)


@pytest.mark.parametrize("safety", ["G !b", "G (a -> X !a)"], ids=["no memory", "memory"])
def test_each_counterfactual_step_is_the_one_that_the_shielded_env_makes(safety):
    model = RING.replace("s!=2", "true")
    options = {"ltl": "GF a & GF !a", "reward": "multi-discount", "shield": safety}
    copies = aids.make_vec_env(model, 2, 0, **options)
    assert isinstance(copies.venv, aids.ProductVecEnv)
    rows = np.unique(np.hstack(stored(copies, 100)[1]), axis=0)
    env, replaced = mg.make(model, **options), set()
    for before, action, *expected in rows:
        env.reset(seed=0)
        env.unwrapped.place(int(before))
        after, reward, terminated, _, info = env.step(int(action))
        assert [reward, info["discount"], after, terminated] == pytest.approx(expected, abs=1e-6)
        replaced.add(info["shielded"])
    assert replaced == {False, True}


def test_the_native_vec_env_is_shielded_as_a_dummy_one_is():
    options = {"ltl": "GF a", "reward": "multi-discount", "shield": "G (a -> X !a)", "episode_length": 5}
    native = aids.ProductVecEnv(mg.make(RING, **options), 3)
    dummy = sb3.common.vec_env.DummyVecEnv([lambda: mg.make(RING, **options)] * 3)
    np.testing.assert_array_equal(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).integers(2, size=(30, 3)):
        np.testing.assert_equal(native.step(actions), dummy.step(actions))
        np.testing.assert_equal(native.env_method("action_masks"), dummy.env_method("action_masks"))


def test_under_an_opponent_steps_are_stored_and_verified_but_none_is_counterfactual():
    env = aids.make_vec_env(DUEL, 2, 0, automaton=REACH_A, opponent="optimal")
    assert isinstance(env.venv, aids.ProductVecEnv)
    callback = aids.VerifyCallback(env)
    model = sb3.DQN("MlpPolicy", env, replay_buffer_class=aids.DiscountReplayBuffer, buffer_size=50)
    assert model.learn(20, callback).replay_buffer.size() >= 20
    assert callback.history[-1][1] == pytest.approx(mg.verify(mg.make(DUEL, REACH_A, opponent="optimal"), model).score)
    with pytest.raises(mg.OptionError, match="Min's replies depend on the automaton's state"):
        collector(env, replay_buffer_kwargs={"ignore_wrappers": True}).learn(8)


def test_each_stored_step_on_any_env_bears_its_cost():
    env = mg.with_objective(gym.make(**LAKE), lambda cell: {"goal": cell == 15}, property='Rmin=? [ F "goal" ]')
    np.testing.assert_array_equal(stored(env, 20)[1][2], -1)


@pytest.mark.parametrize("safety", ["G !b", "G (a -> X !a)"], ids=["no memory", "memory"])
def test_counterfactual_steps_on_a_shielded_table_are_those_of_the_env(safety):
    def build():
        return mg.shield(lake(ltl="GF a & GF b", reward="multi-discount"), safety)

    rows, env = np.unique(np.hstack(stored(build(), 100)[1]), axis=0), build()
    env.reset(seed=0)
    shown = env.get_wrapper_attr("observations")(np.arange(env.get_wrapper_attr("product").states)).tolist()
    replaced = set()
    for before, action, *expected in rows:
        env.reset(seed=0)
        env.get_wrapper_attr("place")(shown.index(before))
        after, reward, terminated, _, info = env.step(int(action))
        assert [reward, info["discount"], after, terminated] == pytest.approx(expected, abs=1e-6)
        replaced.add(info["shielded"])
    assert replaced == {False, True}
