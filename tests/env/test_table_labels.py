"""The exact model of an env with a table is right or refused, whatever its labelling function reads."""

import collections
import functools
import itertools
import pickle
import random
import threading
import types
import weakref

import gymnasium as gym
import numpy as np
import pytest
from support import REACH_A

import mungo_gym as mg


class Ruin(gym.Env):
    """A walk on 0..top from 1, upwards with chance 1/3. It reaches the top before 0 with chance 1 / (2^top - 1)."""

    action_space = gym.spaces.Discrete(1)

    def __init__(self, top=3):
        self.top, self.observation_space, self.initial_state_distrib = top, gym.spaces.Discrete(top + 1), {1: 1.0}
        self.P = {at: {0: [(1 / 3, at + 1, 0, at == top - 1), (2 / 3, at - 1, 0, at == 1)]} for at in range(1, top)}
        self.coins, self.purse, self.bets, self.prizes = 1, [1], 0, {"joined"}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.coins = self.purse[0] = 1
        self.bets = 0
        return 1, {}

    def step(self, action):
        self.coins = self.purse[0] = self.coins + (1 if self.np_random.random() < 1 / 3 else -1)
        self.bets += 1
        if self.coins == self.top:
            self.prizes.add("won")
        return self.coins, 0.0, self.coins in (0, self.top), False, {}

    def labels(self, _):
        return {"a": self.coins == self.top}


WALK = None
SETTINGS = types.ModuleType("settings")


def is_rich():
    return WALK.coins == 3


def by_global(walk):
    global WALK
    WALK = walk
    return lambda _: {"a": is_rich()}


def by_module(walk):
    SETTINGS.walk = walk
    return lambda _: {"a": SETTINGS.walk.coins == 3}


class Holder:
    def __init__(self, walk):
        self.walk, self.lock = walk, threading.Lock()

    def __call__(self, _):
        return {"a": self.walk.coins == 3}


def optimum(env, labels):
    return mg.check(mg.with_objective(env, labels, REACH_A)).probability


@pytest.mark.parametrize(
    "reading",
    [
        lambda walk: lambda _: {"a": walk.coins == 3},
        lambda walk: lambda _, own=walk: {"a": own.coins == 3},
        lambda walk: lambda _, purse=walk.purse: {"a": purse[0] == 3},
        lambda walk: lambda _, *, env: {"a": env.get_wrapper_attr("coins") == 3},
        lambda walk: functools.partial(lambda _, env: {"a": env.coins == 3}, env=walk),
        lambda walk: walk.labels,
        by_global,
        Holder,
    ],
)
def test_labels_that_read_the_env_are_right_and_leave_it_alone(reading):
    walk = Ruin()
    env = mg.with_objective(gym.wrappers.TimeLimit(walk, 50), reading(walk), REACH_A)
    env.reset(seed=4)
    env.step(0)
    before = pickle.dumps(vars(walk))
    assert mg.check(env).probability == pytest.approx(1 / 7)
    assert pickle.dumps(vars(walk)) == before


@pytest.mark.parametrize(
    ("top", "reading", "reason"),
    [
        (3, by_module, "keyword-only parameter env"),
        (3, lambda walk: lambda _, far=weakref.proxy(walk): {"a": far.coins == 3}, "keyword-only parameter env"),  # noqa: B008
        (3, lambda walk: lambda _, has=walk.purse.count: {"a": has(3)}, "keyword-only parameter env"),
        (3, lambda walk: lambda _: {"a": walk.bets > 100}, "Ruin.bets, which is not always the same"),
        (40, lambda walk: walk.labels, "did not reach the state"),
        (40, lambda walk: lambda _: {"a": "won" in walk.prizes}, "did not reach the state"),
        (3, lambda walk: lambda _, info: {"a": info["env_reward"] == 1}, "read info"),
    ],
)
def test_labels_that_the_state_may_not_decide_are_refused(top, reading, reason):
    walk = Ruin(top)
    with pytest.raises(mg.OptionError, match=reason):
        optimum(walk, reading(walk))


def test_labels_may_read_a_constant_of_an_env_whose_states_are_hard_to_reach():
    assert optimum(Ruin(40), lambda coins, *, env: {"a": coins == env.top - 36}) == pytest.approx(1 / 15)


def test_state_that_the_env_keeps_outside_itself_is_refused():
    shared = {"coins": 1}

    class Leaking(gym.Env):
        observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(1)
        P, initial_state_distrib = ([[(1, 1, 0, True)]],), (1, 0)

        def reset(self, *, seed=None, options=None):
            shared["coins"] = 0
            return 0, {}

        def step(self, action):
            shared["coins"] = 1
            return 1, 0, True, False, {}

    with pytest.raises(mg.OptionError, match="changes outside itself"):
        optimum(Leaking(), lambda _: {"a": shared["coins"] == 0})


def test_a_closure_may_hold_the_env_with_the_objective():
    lake = gym.make("FrozenLake-v1", desc=["SHSG"], is_slippery=False)
    env = mg.with_objective(lake, lambda _: {"a": env.unwrapped.s == 3}, REACH_A)
    assert mg.check(env).probability == pytest.approx(1 / 2)  # one start of two


@pytest.mark.parametrize(
    "labels",
    [
        lambda _, *, env: {"a": env.unwrapped.lastaction == 2},
        lambda _, *, env: {"a": env.get_wrapper_attr("_elapsed_steps") == 99},
    ],
)
def test_labels_of_the_last_action_or_the_time_are_refused(labels):
    with pytest.raises(mg.OptionError, match="table P"):
        optimum(gym.make("FrozenLake-v1"), labels)


def latch():
    keys = set()

    def labels(cell):
        keys.update({"key"} if cell in (3, 12) else ())
        return {"a": bool(keys) and cell == 5}

    return labels


def previous():
    last = None

    def labels(cell):
        nonlocal last
        before, last = last, cell
        return {"a": (before, cell) == (10, 6)}

    return labels


def timer():
    clock = itertools.count()
    return lambda _: {"a": next(clock) > 10**6}


def noisy():
    generator = random.Random(0)
    return lambda _: {"a": generator.random() < 1e-6}


class Counting:
    """Counts and logs its calls. The label may hang on a test of those records."""

    def __init__(self, test=lambda _: True):
        self.calls, self.log, self.visits, self.test = 0, [], collections.Counter(), test

    def __call__(self, cell):
        self.calls += 1
        self.log.append(cell)
        self.visits[cell] += 1
        return {"a": cell == 15 and self.test(self)}


def test_counts_and_logs_that_no_label_reads_are_no_memory():
    labels, log = Counting(), []
    assert optimum(gym.make("FrozenLake-v1"), labels) == pytest.approx(14 / 17)
    assert optimum(gym.make("FrozenLake-v1"), lambda cell: log.append(cell) or {"a": cell == 15}) == pytest.approx(
        14 / 17
    )
    assert (labels.calls, labels.log, log) == (0, [], [])


@pytest.mark.parametrize(
    "test",
    [
        lambda own: own.calls < 10**6,
        lambda own: own.calls * 2 != 10**6,
        lambda own: len(own.log) < 10**6,
        lambda own: own.log[-3:] != [13, 14, 15],
        lambda own: own.visits[3] < 10**6,
    ],
)
def test_counts_and_logs_that_a_label_reads_are_refused(test):
    with pytest.raises(mg.OptionError, match="more than the table P shows"):
        optimum(gym.make("FrozenLake-v1"), Counting(test))


@pytest.mark.parametrize("make", [latch, previous, timer, noisy])
def test_labels_with_memory_are_refused(make):
    with pytest.raises(mg.OptionError, match="more than the table P shows"):
        optimum(gym.make("FrozenLake-v1"), make())


def test_labels_may_write_to_an_open_file(tmp_path):
    with (tmp_path / "log").open("w") as log:
        found = optimum(gym.make("FrozenLake-v1"), lambda cell: print(cell, file=log) or {"a": cell == 15})
    assert (found, (tmp_path / "log").read_text()) == (pytest.approx(14 / 17), "")


def test_a_cache_is_no_memory():
    cache = {}
    for labels in (lambda cell: cache.setdefault(cell, {"a": cell == 15}), functools.cache(lambda s: {"a": s == 15})):
        assert optimum(gym.make("FrozenLake-v1"), labels) == pytest.approx(14 / 17)
    assert not cache


@pytest.mark.parametrize("row", [{}, {0: []}, []])
def test_a_table_needs_no_moves_from_its_ends(row):
    walk = Ruin()
    walk.P = [row, list(walk.P[1].values()), walk.P[2], row]
    assert optimum(walk, lambda coins: {"a": coins == 3}) == pytest.approx(1 / 7)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("P", np.full((4, 1, 4), 0.25), "of the type ndarray"),
        ("P", {1: {0: [(0.5, 0), (0.5, 2)]}}, r"P\[1\]\[0\] of Ruin is .*must be a list of"),
        ("P", {1: {0: [(1, 7, 0, True)]}}, "states that are observations"),
        ("P", {1: {0: [(0.5, 0, 0, True)]}}, "no distribution"),
        ("P", {1: {0: [(1, 2, 0, False)]}}, r"P\[2\]\[0\] of Ruin is missing"),
        ("initial_state_distrib", 1, "no distribution initial_state_distrib"),
    ],
)
def test_a_table_of_another_shape_is_refused_by_name(name, value, reason):
    walk = Ruin()
    setattr(walk, name, value)
    with pytest.raises(mg.OptionError, match=reason):
        optimum(walk, lambda coins: {"a": coins == 3})
