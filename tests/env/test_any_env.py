"""An objective for envs that are not ours."""

import contextlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv
from gymnasium.utils.env_checker import check_env
from support import FINALLY_ALWAYS_A, REACH_A, hoa

import mungo_gym as mg
from mungo_gym.agents import QLearning

ALWAYS_A = hoa("State: 0 [0] 0 {0}")


def lake(observation):
    return {"Goal": observation == 15, "a": observation == 15, "hole": observation in (5, 7, 11, 12)}


def upright(observation):
    return {"a"} if abs(observation[2]) < 0.1 else set()


def test_cartpole_is_paid_while_upright_and_trapped_after():
    env = mg.with_objective(gym.make("CartPole-v1"), upright, ALWAYS_A, reward="zeta-discount")
    observation, _ = env.reset(seed=0)
    assert observation.shape == (6,)
    terminated, steps = False, 0
    while not terminated:
        was_upright = bool(upright(observation))
        observation, reward, terminated, _, info = env.step(1)
        assert (reward, terminated, info["env_reward"]) == (was_upright, not was_upright, 1)
        steps += 1
    assert 3 < steps < 12
    with pytest.raises(mg.OptionError, match="CartPoleEnv has no transition table"):
        mg.verify(env, lambda _: 0)


@pytest.mark.filterwarnings("ignore::UserWarning:gymnasium")
@pytest.mark.parametrize(
    ("name", "labels"), [("CartPole-v1", upright), ("Pendulum-v1", upright), ("FrozenLake-v1", lake)]
)
def test_check_env(name, labels):
    check_env(mg.with_objective(gym.make(name), labels, ALWAYS_A), skip_render_check=True, skip_close_check=True)


def test_frozen_lake_is_learned_and_verified_through_its_table():
    env = mg.with_objective(gym.make("FrozenLake-v1"), lake, ltl="!hole U Goal")
    best = mg.check(env)
    assert mg.verify(env, best.strategy).probability == pytest.approx(14 / 17)
    assert mg.verify(env, lambda observation: best.strategy[observation]).probability == pytest.approx(14 / 17)
    agent = QLearning(env, seed=0, explore=0.2, linear_lr_decay=0).learn(steps=100_000)
    assert mg.verify(env, agent).probability > 0.7


def test_the_last_observation_repeats_so_a_jump_can_still_be_made():
    env = mg.with_objective(
        gym.make("FrozenLake-v1", is_slippery=False), lake, FINALLY_ALWAYS_A, reward="zeta-discount"
    )
    strategy, (observation, _) = mg.check(env).strategy, env.reset(seed=0)
    rewards = []
    for _ in range(12):
        observation, reward, *_ = env.step(strategy[observation])
        rewards.append(reward)
    assert np.array_equal(rewards, [0] * 7 + [1] * 5)


def test_a_missing_proposition_is_named():
    with pytest.raises(mg.OptionError, match="'b'"):
        mg.with_objective(gym.make("FrozenLake-v1"), lake, hoa("State: 0 [0] 0 {0}", "b")).reset()


def test_the_inner_mask_is_combined_with_the_automatons():
    plain = gym.make("Taxi-v4")
    env = mg.with_objective(gym.make("Taxi-v4"), lambda _: {"a": True}, FINALLY_ALWAYS_A)
    own, shown = plain.reset(seed=0)[1], env.reset(seed=0)[1]
    for action in (0, 1, 2, 3, 4, 1):
        assert list(shown["action_mask"]) == list(env.action_masks()) == [*own["action_mask"], 1]
        own, shown = plain.step(action)[4], env.step(action)[4]
    assert list(env.step(6)[4]["action_mask"]) == [*own["action_mask"], 0]


def test_an_inner_mask_method_is_kept_and_does_not_hide_the_table():
    class Masked(gym.Wrapper):
        def action_masks(self):
            return np.arange(4) != self.unwrapped.s

    env = mg.with_objective(Masked(gym.make("FrozenLake-v1", is_slippery=False)), lake, REACH_A)
    assert list(env.reset(seed=0)[1]["action_mask"]) == [0, 1, 1, 1]
    assert list(env.step(2)[4]["action_mask"]) == [1, 0, 1, 1]
    assert mg.check(env).probability == 1


def test_a_random_start_keeps_its_distribution():
    inner = gym.make("FrozenLake-v1", desc=["SHSG"], is_slippery=False)
    inner.unwrapped.initial_state_distrib = np.array([0.3, 0, 0.7, 0])
    env = mg.with_objective(inner, lambda state: {"a": state == 3}, REACH_A)
    product = env.env.product
    assert product.starts.tolist() == [0.3, 0.7]
    assert mg.check(env).values[:2].tolist() == [0, 1]
    found = mg.evaluate(env, lambda _: 2, episodes=300)
    assert 0.6 < found.lower < 0.7 < found.upper


def test_place_puts_the_env_in_each_state_of_the_product():
    wrapper = mg.with_objective(gym.make("Taxi-v4"), lambda state: {"a": state == 0}, REACH_A).env
    product, taxi = wrapper.product, wrapper.unwrapped
    assert len(product.starts) == 300
    for state in range(0, product.states, 7):
        observation, info = wrapper.place(state)
        assert observation == wrapper.observations(np.array([state]))[0]
        assert list(info["action_mask"]) == list(taxi.action_mask(observation % 500))
        choice = product.mdp.first_choice[state] + state % 6
        following = product.mdp.successor[product.mdp.first_successor[[choice]]]
        assert wrapper.step(state % 6)[0] == wrapper.observations(following)[0]
    assert np.count_nonzero(taxi.initial_state_distrib) == 300


def test_labels_from_info():
    inner = gym.make("FrozenLake-v1")
    env = mg.with_objective(inner, lambda _, info: {"a": info["prob"] < 1}, REACH_A)
    assert (env.reset(seed=0)[1]["labels"], env.step(0)[4]["labels"]) == ((), ("a",))
    with pytest.raises(mg.OptionError, match=r"read info.*evaluate"):
        mg.check(env)


def test_labels_may_read_the_envs_state():
    inner = gym.make("FrozenLake-v1")
    env = mg.with_objective(inner, lambda _: {"a": inner.unwrapped.s == 15}, REACH_A)
    env.reset(seed=0)
    assert mg.check(env).probability == pytest.approx(14 / 17)
    assert inner.unwrapped.s == 0


@pytest.mark.parametrize(
    ("given", "asked", "warns"),
    [
        ("hole", "hoel", True),
        ("Goal", "goal", True),
        ("goal", "goals", True),
        ("room1", "room2", False),
        ("b", "a", False),
    ],
)
def test_a_near_spelling_is_noticed_in_a_run(given, asked, warns):
    env = mg.with_objective(gym.make("CartPole-v1"), lambda _: {given}, hoa("State: 0 [!0] 0 {0}", [asked]))
    with pytest.warns(mg.MungoWarning, match=f"'{asked}'.*'{given}'") if warns else contextlib.nullcontext():
        assert env.reset(seed=0)[1]["labels"] == (given,)


def test_a_proposition_that_can_never_hold_is_noticed():
    walled_off = gym.make("FrozenLake-v1", desc=["SHG"])
    with pytest.warns(mg.MungoWarning, match="'a' holds in no reachable state"):
        assert mg.check(mg.with_objective(walled_off, lambda state: {"a": state == 2}, REACH_A)).probability == 0


class Windy(FrozenLakeEnv):
    def step(self, action):
        return super().step(0)


class Wider(FrozenLakeEnv):
    def __init__(self):
        super().__init__(desc=["SFG"])


class Coin(gym.Env):
    """Its table promises a fair coin."""

    observation_space, action_space = gym.spaces.Discrete(3), gym.spaces.Discrete(1)
    initial_state_distrib = (1, 0, 0)

    def __init__(self, heads):
        self.heads, self.P = heads, {state: {0: [(0.5, 1, 0, True), (0.5, 2, 0, True)]} for state in range(3)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 2 if self.np_random.random() < self.heads else 1, 0, True, False, {}


def patched():
    env = FrozenLakeEnv()
    env.reset = lambda **_: (3, {})
    return env


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (Windy, "Windy overrides step"),
        (patched, "overrides reset"),
        (lambda: gym.make("Taxi-v4", fickle_passenger=True), "fickle_passenger"),
        (lambda: type("TimeLimit", (gym.Wrapper,), {"step": lambda *_: None})(FrozenLakeEnv()), "wrapper TimeLimit"),
        (lambda: Coin(0.6), "does not follow its table P in the state 0"),
    ],
)
def test_a_table_that_may_not_describe_the_env_is_refused(make, reason):
    with pytest.raises(mg.OptionError, match=reason):
        mg.check(mg.with_objective(make(), lambda state: {"a": state == 2}, REACH_A))


def test_a_table_that_describes_the_env_is_trusted():
    for env, optimum in ((Wider(), 1), (Coin(0.5), 0.5)):
        paying = mg.with_objective(env, lambda state: {"a": state == 2}, REACH_A)
        assert mg.check(paying).probability == pytest.approx(optimum)


def test_a_function_is_no_truth_value():
    with pytest.raises(mg.OptionError, match="a function for 'goal'"):
        mg.with_objective(gym.make("FrozenLake-v1"), lambda cell: {"goal": (15).__eq__}, ltl="F goal").reset()
