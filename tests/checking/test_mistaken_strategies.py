"""Strategies that are not what their user takes them for."""

import itertools
import random
from types import SimpleNamespace

import pytest

import mungo_gym as mg
from mungo_gym.agents import QLearning

RIGHT = 3


def junction(slip=0.0):
    return mg.make(mg.grid(["#h#", "@.g", "#h#"], absorbing="h", slip=slip), ltl="F g")


def test_a_strategy_that_samples_or_remembers_draws_a_warning():
    env, chance, counter = junction(), random.Random(0), itertools.count()
    for strategy in (
        lambda _: chance.randrange(4),
        lambda _: 0 if chance.random() < 0.1 else RIGHT,
        lambda _: next(counter) % 4,
        QLearning(env, seed=0).predict,
        SimpleNamespace(predict=lambda _, deterministic: (chance.randrange(4), None)),
    ):
        with pytest.warns(mg.MungoWarning, match="different answers for one observation"):
            mg.verify(env, strategy)


@pytest.mark.filterwarnings("error")
def test_a_distribution_draws_none():
    """A random walk leaves the junction for good by the goal or by one of two holes."""
    assert mg.verify(junction(), lambda _: [0.25] * 4).probability == pytest.approx(1 / 3)


def test_a_check_of_an_env_with_other_state_numbers_draws_a_warning():
    """Slips reach the square on the right before the one below."""
    dry, icy = (mg.make(mg.grid(["@.", ".g"], slip=slip), ltl="F g") for slip in (0, 0.2))
    for judge in (mg.verify, lambda *both: mg.evaluate(*both, episodes=1, horizon=5)):
        with pytest.warns(mg.MungoWarning, match="numbered otherwise"):
            judge(icy, mg.check(dry))


@pytest.mark.filterwarnings("error")
def test_a_check_carries_over_where_only_probabilities_differ():
    assert mg.verify(junction(0.4), mg.check(junction(0.2))).probability == pytest.approx(0.6)


@pytest.mark.parametrize("judge", [mg.verify, mg.evaluate])
def test_an_agents_class_is_refused_by_name(judge):
    with pytest.raises(mg.OptionError, match="QLearning is a class"):
        judge(mg.make("Mungo/gambler-v0"), QLearning)
