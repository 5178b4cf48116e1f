"""Bounds hold and strategies achieve them, where rounding is at its worst."""

import math
import os
import random
import signal
import subprocess
import sys
import time
from fractions import Fraction

import numpy as np
import pytest
from exact import best_answer, nasty_choices, normalised
from support import mdp_of, module

import mungo_gym as mg
from mungo_gym.core.arrays import ints
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.reachability import Request


def widest_gap(rng, game, failure):
    """Solves a nasty model and tests each state's bounds and both strategies against exact fractions."""
    states = rng.randint(2, 5)
    choices = nasty_choices(rng, states)
    priority = [*(rng.choice([0, 0, 0, 0, 1, 2]) for _ in range(states)), 0, 1]
    minimiser = np.array([game and rng.random() < 0.5 for _ in choices])
    mdp = mdp_of(choices)
    arena = Arena(mdp, ints(priority)[mdp.state_of_choice()], minimiser)
    lower, upper, choice = solve(arena, Request(1e-9, failure=failure))

    exact = [[normalised(distribution) for distribution in row] for row in choices]
    picks = choice - mdp.first_choice[:-1]
    # The value lies between what Max's strategy guarantees and what Min's concedes.
    guaranteed = best_answer(exact, priority, picks, set(np.flatnonzero(minimiser)), -1)
    conceded = best_answer(exact, priority, picks, set(np.flatnonzero(~minimiser)), 1)
    for low, high, least, most in zip(lower, upper, guaranteed, conceded):
        if failure:
            least, most = 1 - most, 1 - least
        assert Fraction(low) <= least <= most <= Fraction(high), choices
    return ((upper - lower) / (upper + 1e-6)).max()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
@pytest.mark.parametrize("failure", [False, True], ids=["success", "failure"])
def test_nasty_mdps_against_exact_fractions(seed, failure):
    rng = random.Random(2 * seed + failure)
    assert max(widest_gap(rng, False, failure) for _ in range(300)) <= 1e-9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("failure", [False, True], ids=["success", "failure"])
def test_nasty_games_against_exact_fractions(seed, failure):
    rng = random.Random(2 * seed + failure)
    assert sum(widest_gap(rng, True, failure) > 1e-9 for _ in range(250)) <= 2


QUEUE = module(
    """x : [0..N]; d : [0..2];
    [wait] d=0 & x<N -> up:(x'=x+1) + down:(x'=max(x-1,0)) + 1-up-down:true;
    [stop] d=0 & x=0 -> 1-loss:(d'=1) + loss:(d'=2); [] d>0 | x=N -> true;""",
    "const int N; const double up; const double down; const double loss;",
)


@pytest.mark.parametrize(
    ("size", "up", "down", "loss"), [(21, 0.1, 0.8, 4e-10), (32, 0.25, 0.75, 0.1), (90, 0.2, 0.8, 0.1)]
)
@pytest.mark.parametrize("method", ["iteration", "lp"])
def test_a_gain_by_rounding_picks_no_loop_that_never_wins(size, up, down, loss, method):
    env = mg.make(QUEUE, constants={"N": size, "up": up, "down": down, "loss": loss}, property="Pmax=? [ F d=1 ]")
    best = mg.check(env, method=method)
    assert best.lower <= 1 - loss <= best.upper <= best.lower + 1e-9
    assert mg.verify(env, best.strategy).upper >= best.lower


def test_bounds_hold_on_a_long_chain():
    body = """x : [0..N+2]; [] x<N -> 1e-12:(x'=N+1) + 1-1e-12:(x'=x+1);
    [] x=N -> .5:(x'=N+1) + .5:(x'=N+2); [] x>N -> true;"""
    best = mg.check(
        mg.make_product(module(body, "dtmc const N = 1000000;"), property="P=? [ F x=N+1 ]"), precision=2e-10
    )
    assert best.lower <= 1 - math.exp(1e6 * math.log1p(-1e-12)) / 2 <= best.upper


@pytest.mark.parametrize("query", ["Pmax", "Pmin", "<<her>> Pmax", "<<her>> Pmin", "<<him>> Pmax", "<<him>> Pmin"])
@pytest.mark.parametrize("tiny", [1e-17, 1e-100])
def test_tiny_probabilities_keep_their_digits(query, tiny):
    """A round ends with probability 1/2, and then hits with `tiny` or, by the other choice, twice that."""
    body = """s : [0..3];
    [a] s=0 -> 0.5:(s'=3) + p/2:(s'=1) + 0.5-p/2:(s'=2); [b] s=0 -> 0.5:(s'=3) + p:(s'=1) + 0.5-p:(s'=2);
    [c] s=3 -> (s'=0); [c] s=1|s=2 -> true;"""
    header = "smg player her [a], [b] endplayer player him [c] endplayer" if "<<" in query else "mdp"
    env = mg.make(module(body, f"{header} const double p = {tiny};"), property=f"{query}=? [ F s=1 ]")
    expected = tiny * (2 if ("max" in query) != ("him" in query) else 1)
    best = mg.check(env)
    assert best.probability == pytest.approx(expected, rel=1e-9, abs=0)
    assert mg.verify(env, best.strategy).probability == pytest.approx(expected, rel=1e-9, abs=0)


WALK = module(
    """x : [0..N] init 1; y : [0..N] init 1;
    [a] x>0 & x<N & y>0 & y<N -> .25:(x'=x+1) + .25:(x'=x-1) + .25:(y'=y+1) + .25:(y'=y-1);
    [b] x>0 & x<N & y>0 & y<N -> .26:(x'=x+1) + .26:(x'=x-1) + .24:(y'=y+1) + .24:(y'=y-1);
    [] x=0 | y=0 | x=N | y=N -> true;""",
    "const N;",
)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_the_linear_programme():
    script = """import sys, mungo_gym as mg
def check(size):
    mg.check(mg.make_product(sys.argv[1], constants={"N": size}, property="Pmax=? [ F x=N ]"), method="lp")
check(40)
print(flush=True)
check(400)"""
    with subprocess.Popen([sys.executable, "-c", script, WALK], stdout=-1, stderr=-1, text=True) as process:
        try:
            process.stdout.readline()
            time.sleep(4)
            process.send_signal(signal.SIGINT)
            assert "_interruptibly" in process.communicate(timeout=20)[1]
        finally:
            process.kill()
