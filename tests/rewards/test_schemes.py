"""Each scheme's rewards, discounts and endings, against values worked out from its definition."""

import collections
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from support import OFTEN_A, REACH_A, hoa, module, parity_automaton

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.rewards import END, SCHEMES, Outcome, Scheme, ZetaReachReward

pytestmark = pytest.mark.filterwarnings("ignore:reward-on-acc is known")
GAMMA = 0.99999
GAME = module("[a] true -> true;", "smg player p [a] endplayer player q endplayer", 'label "a" = true;')


def steady(priority, priorities=2, **options):
    """Every step has this priority."""
    labels = " ".join(f'label "p{k}" = {str(k == priority).lower()};' for k in range(priorities))
    return mg.make(module("[] true -> true;", after=labels), parity_automaton(priorities), **options)


def frequencies(env, memory=0, draws=4000):
    """Of (reward, discount or None at an end, next memory) on a first step, through the wrapper."""
    env.reset(seed=0)
    seen = collections.Counter()
    for _ in range(draws):
        env.reset()
        env.memory = memory
        observation, reward, terminated, _, info = env.step(0)
        seen[(round(reward, 12), None, None) if terminated else (round(reward, 12), info["discount"], observation)] += 1
    return {outcome: count / draws for outcome, count in seen.items()}


QUIET = {(0, GAMMA, 0): 1}
CASES = [
    ("zeta-reach", 1, 2, 0, {(1, None, None): 0.25, (0, GAMMA, 0): 0.75}),
    ("zeta-acc", 1, 2, 0, {(0.25, None, None): 0.25, (0.25, GAMMA, 0): 0.75}),
    ("zeta-discount", 1, 2, 0, {(1, 0.75, 0): 1}),
    ("multi-discount", 1, 2, 0, {(0.4, 0.6, 0): 1}),
    ("reward-on-acc", 1, 2, 0, {(1, GAMMA, 0): 1}),
    *(
        (name, 0, 2, 0, QUIET)
        for name in ("zeta-reach", "zeta-acc", "zeta-discount", "multi-discount", "reward-on-acc")
    ),
    ("eventual-discount", 1, 2, 0, {(1, 0.99, 0): 1}),
    ("eventual-discount", 0, 2, 0, {(0, 1, 0): 1}),
    ("k-counter", 0, 2, 3, {(0, GAMMA, 3): 1}),
    ("k-counter", 1, 2, 0, {(round(0.1 / 11, 12), 1 - 0.1 / 11, 1): 1}),
    ("k-counter", 1, 2, 10, {(0.1, 0.9, 10): 1}),
    ("parity", 2, 3, 0, {(0, None, None): 0.25, (0, GAMMA, 0): 0.75}),
    ("parity", 1, 3, 0, {(1, None, None): 1 / 16, (0, GAMMA, 0): 15 / 16}),
    ("parity", 0, 3, 0, {(0, None, None): 1 / 64, (0, GAMMA, 0): 63 / 64}),
    ("pri-tracker", 1, 4, 0, {(0, GAMMA, 1): 0.25, (0, GAMMA, 0): 0.75}),
    ("pri-tracker", 2, 4, 0, {(0, GAMMA, 2): 0.25, (0, GAMMA, 0): 0.75}),
    ("pri-tracker", 1, 4, 1, {(1, None, None): 0.25, (0, GAMMA, 1): 0.75}),
    ("pri-tracker", 2, 4, 1, {(0, GAMMA, 2): 1}),
    ("pri-tracker", 1, 4, 2, {(0, GAMMA, 2): 1}),
    ("pri-tracker", 3, 4, 2, {(1, None, None): 0.25, (0, GAMMA, 2): 0.75}),
]


@pytest.mark.parametrize(("name", "priority", "priorities", "memory", "expected"), CASES)
def test_one_step(name, priority, priorities, memory, expected):
    env = steady(priority, priorities, reward=name, zeta=0.75, gamma_b=0.6)
    assert isinstance(env, gym.RewardWrapper)
    assert frequencies(env, memory) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("zeta-reach", 0.25 / (1 - 0.75 * 0.9)),
        ("zeta-acc", 0.25 / (1 - 0.75 * 0.9)),
        ("zeta-discount", 4),
        ("multi-discount", 1),
        ("reward-on-acc", 10),
        ("eventual-discount", 10),
        ("k-counter", 1),
        ("parity", 0.25 / (1 - 0.75 * 0.9)),
        ("pri-tracker", (0.25 / (1 - 0.75 * 0.9)) ** 2 * 0.9),
    ],
)
def test_wrapper_compiled_loop_and_accepting_sink_all_give_the_closed_form(name, value):
    options = {"reward": name, "zeta": 0.75, "gamma_b": 0.6, "gamma": 0.9}
    for env, steps in ((steady(1, **options), 400_000), (gym.Wrapper(steady(1, **options)), 20_000)):
        agent = QLearning(env, seed=0, alpha=0.05, linear_lr_decay=0).learn(steps=steps)
        assert agent.compiled == (steps > 20_000)
        assert agent.q_table[0, 0] == pytest.approx(value, rel=0.06)
    sink = mg.make(module("[] true -> true;", after='label "a" = true;'), REACH_A, **options)
    sink.reset()
    assert sink.step(0)[1:3] == (pytest.approx(value), True)


@pytest.mark.parametrize(("name", "restarts"), [("zeta-reach", True), ("zeta-acc", True), ("zeta-discount", False)])
@pytest.mark.parametrize("allowed", [True, False])
def test_an_accepting_step_restarts_the_step_limit(name, restarts, allowed):
    env = steady(1, reward=name, zeta=1 - 1e-12, episode_length=3, restart_on_accept=allowed)
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(3)] == [False, False, not (restarts and allowed)]
    assert QLearning(env, seed=0).learn(steps=30).episodes == (0 if restarts and allowed else 10)


def test_a_discount_can_become_a_chance_of_ending():
    env = steady(1, reward="zeta-discount", zeta=0.45, gamma=0.9, discount_as_termination=True)
    assert frequencies(env) == pytest.approx({(1, 0.9, 0): 0.5, (1, None, None): 0.5}, abs=0.02)


PAID = module(
    "x : [0..1]; [stay] true -> true; [go] x=0 -> (x'=1);",
    after='rewards "r" x=1 : 2; [stay] true : 1; [go] true : -3; endrewards rewards "s" true : 5; endrewards',
)


def test_prism_pays_state_and_action_rewards_and_needs_no_automaton():
    env = mg.make(PAID, reward="prism", gamma=0.9)
    env.reset()
    assert [env.step(action)[1:3] for action in (0, 1, 0)] == [(1, False), (-3, False), (3, False)]
    staying = mg.verify(env, lambda _: 0)
    assert (staying.reward, staying.optimal_reward) == pytest.approx((10, -3 + 0.9 * 30))
    assert np.isnan(staying.probability)
    assert mg.verify(env, QLearning(env, seed=0).learn(2000)).reward == pytest.approx(24)
    assert mg.verify(
        mg.make(PAID, reward="prism", reward_structure="s", gamma=0.5), lambda _: 0
    ).reward == pytest.approx(10)


def test_a_trap_does_not_end_a_run_under_prism():
    env = mg.make(PAID, hoa("State: 0", []), reward="prism")
    env.reset()
    assert env.step(0)[1:3] == (1, False)


def test_the_default_scheme_fits():
    assert [env.scheme.name for env in (steady(1), steady(1, 3), mg.make(GAME, OFTEN_A))] == [
        "zeta-reach",
        "pri-tracker",
        "parity",
    ]


def test_a_scheme_that_does_not_fit_names_one_that_does():
    with pytest.raises(mg.OptionError, match=r"needs Büchi.*use 'pri-tracker'"):
        steady(1, 3, reward="zeta-reach")
    with pytest.raises(mg.OptionError, match=r"games; use 'parity'"):
        mg.make(GAME, OFTEN_A, reward="pri-tracker")


def test_reward_on_acc_says_that_it_is_unfaithful():
    with pytest.warns(mg.MungoWarning, match="unfaithful"):
        steady(1, reward="reward-on-acc")


def test_a_wrapper_can_be_applied_by_hand():
    assert ZetaReachReward(steady(1).unwrapped, zeta=0.5).scheme == SCHEMES["zeta-reach"](zeta=0.5)


@dataclass(frozen=True)
class SecondTime(Scheme):
    prize: float = 3.0

    def memory_states(self, top_priority):
        return 2

    def outcomes(self, memory, priority, top_priority):
        return [Outcome(reward=self.prize * memory, memory=END if memory else 1) if priority else Outcome()]


def test_a_users_scheme_runs_compiled():
    agent = QLearning(steady(1, reward=SecondTime, prize=8, gamma=0.5), seed=0, alpha=1).learn(2)
    assert agent.compiled
    assert agent.q_table[:, 0].tolist() == [4, 8]
