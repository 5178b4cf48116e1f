"""The checker against brute force and closed forms."""

import random

import numpy as np
import pytest
from support import FINALLY_ALWAYS_A, OFTEN_A, REACH_A, module, random_arena

import mungo_gym as mg


def assert_solved(env, expected):
    best = mg.check(env)
    assert best.lower - 1e-14 <= expected <= best.upper + 1e-14
    assert best.upper - best.lower <= 1e-9
    assert mg.verify(env, best.strategy).probability == pytest.approx(expected, abs=1e-9)
    assert mg.verify(env, best.strategy, opponent="learned").probability == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("game", [False, True], ids=["mdp", "game"])
@pytest.mark.parametrize("priorities", [2, 3, 4, 5])
def test_random_arenas_against_all_positional_strategies(game, priorities):
    rng, values = random.Random(priorities), []
    for _ in range(80):
        arena = random_arena(rng, rng.randint(3, 6), priorities, game)
        values.append(arena.value())
        assert_solved(arena.env(), values[-1])
    assert sum(0.001 < value < 0.999 for value in values) >= 8


def haddad_monmege(size):
    body = f"""x : [0..{2 * size}] init {size};
    [] x = {size} -> 0.7 : (x'=x-1) + 0.3 : (x'=x+1);
    [] 0 < x & x < {size} -> 0.5 : (x'=x-1) + 0.5 : (x'={size});
    [] {size} < x & x < {2 * size} -> 0.5 : (x'=x+1) + 0.5 : (x'={size});
    [] x = 0 | x = {2 * size} -> true;"""
    return mg.make(module(body, "dtmc", 'label "a" = x = 0;'), REACH_A)


@pytest.mark.parametrize("size", [20, 40, 100, 300])
def test_haddad_monmege_chain(size):
    assert_solved(haddad_monmege(size), 0.7)


def test_bounds_stay_true_where_the_precision_cannot_be_had():
    with pytest.warns(mg.PrecisionWarning, match="lies between"):
        best = mg.check(haddad_monmege(60), precision=1e-16)
    assert best.lower <= 0.7 <= best.upper


def test_a_long_fair_walk():
    body = """x : [0..3000] init 1000; [stay] true -> true;
    [step] 0 < x & x < 3000 -> 0.5 : (x'=x-1) + 0.5 : (x'=x+1);"""
    assert_solved(mg.make(module(body, after='label "a" = x = 3000;'), REACH_A), 1 / 3)


def test_the_strategy_takes_the_epsilon_jump_at_the_right_time():
    body = "x : [0..2]; [] x=0 -> 0.5 : true + 0.125 : (x'=1) + 0.375 : (x'=2); [] x>0 -> true;"
    assert_solved(mg.make(module(body, after='label "a" = x != 1;'), FINALLY_ALWAYS_A), 0.75)


FORK = module(
    """x : [0..2]; [wait] true -> true; [bold] x=0 -> 0.25 : (x'=1) + 0.75 : (x'=2);
    [calm] x=0 -> 0.75 : (x'=1) + 0.25 : (x'=2);""",
    after='label "a" = x = 1;',
)


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        (lambda observation: 0, 0),
        (lambda observation: 1, 0.25),
        (lambda observation: [0.5, 0.125, 0.375], 0.625),
        (np.array([2, 2, 2]), 0.75),
        (np.array([[0, 0.995, 1.0]] * 3), 0.5),
        (np.array([[0, 0.9, 1.0]] * 3), 0.75),
    ],
)
def test_verify_reads_functions_actions_and_q_values(strategy, expected):
    report = mg.verify(mg.make(FORK, OFTEN_A), strategy)
    assert (report.probability, report.optimum) == pytest.approx((expected, 0.75))


@pytest.mark.parametrize("strategy", [lambda observation: 3, np.zeros(7), "left", lambda observation: [1, 1, 1]])
def test_verify_refuses_what_is_no_strategy(strategy):
    with pytest.raises(mg.OptionError):
        mg.verify(mg.make(FORK, OFTEN_A), strategy)
