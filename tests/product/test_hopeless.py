"""`make` warns of a task whose optimum is 0, and of no other."""

import warnings

import numpy as np
import pytest

import mungo_gym as mg

ONCE = mg.from_arrays(np.eye(3)[[1, 2, 2], None], {"a": [1], "never": []}, rewards={"free": np.zeros(3)})


def warns(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env = mg.make(model, **options)
    return env, any("the optimum is" in str(each.message) for each in caught)


@pytest.mark.parametrize("is_game", [False, True])
def test_the_warning_agrees_with_the_checker(is_game):
    random, verdicts = np.random.default_rng(0), set()
    for formula in ("F a", "G a", "GF a & GF b", "FG a", "a U b") * 6:
        table = np.eye(5)[random.integers(5, size=(5, 2, 2))].mean(axis=2)
        table[4] = 0
        labels = {name: random.random(5) < 0.6 for name in "ab"}
        model = mg.from_arrays(table, labels, player=random.integers(2, size=5) if is_game else None)
        env, warned = warns(model, ltl=formula)
        is_zero = mg.check(env).probability == 0
        assert warned == is_zero or (is_game and is_zero)
        verdicts.add(warned)
    assert verdicts == {False, True}


def test_a_least_probability_of_one_is_hopeless_and_of_zero_is_not():
    with pytest.warns(mg.MungoWarning, match="the optimum is 1: no strategy has any chance to avoid"):
        mg.make(ONCE, property='Pmin=? [ F "a" ]')
    assert not warns(ONCE, property='Pmin=? [ F "never" ]')[1]


def test_a_finite_trace_needs_time_enough():
    model = mg.from_arrays(np.eye(4)[[1, 2, 3, 3], None], {"a": [2]})
    assert [warns(model, ltlf="F a", horizon=steps)[1] for steps in (1, 2, 3)] == [True, False, False]
    assert [warns(model, ltlf="G !a", horizon=steps)[1] for steps in (1, 2, 3)] == [False, True, True]


def test_a_reward_of_zero_draws_no_warning():
    assert not warns(ONCE, property='Rmin=? [ F "a" ]')[1]
    assert not warns(ONCE, reward="prism")[1]


def test_a_fixed_opponent_may_give_a_chance():
    game = mg.from_arrays(np.eye(3)[[[1, 2], [1, 1], [2, 2]]], {"a": [1]}, player=[1, 0, 0])
    assert warns(game, ltl="F a")[1]
    assert not warns(game, ltl="F a", opponent="random")[1]
