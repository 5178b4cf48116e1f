"""The checker's fast paths give what its plain ones, closed forms and Storm do."""

import random

import numpy as np
import pytest
from support import REACH_A, hoa, module, random_arena, storm_value

import mungo_gym as mg
from mungo_gym.product.shortcuts import count_states, is_on_model

# Each pair has one language. The second automaton alternates between two copies of its undecided state.
PAIRS = {
    "reach": (
        "State: 0 [0] 1 [!0] 0 State: 1 [t] 1 {0}",
        "State: 0 [0] 1 [!0] 2 State: 1 [t] 1 {0} State: 2 [0] 1 [!0] 0",
    ),
    "safe": ("State: 0 [!1] 0 {0}", "State: 0 [!1] 1 {0} State: 1 [!1] 0 {0}"),
    "often, safely": (
        "State: 0 [0&!1] 0 {0} [!0&!1] 0",
        "State: 0 [0&!1] 1 {0} [!0&!1] 1 State: 1 [0&!1] 0 {0} [!0&!1] 0",
    ),
    "weak until": (
        "State: 0 [0] 1 [!0&!1] 0 {0} State: 1 [t] 1 {0}",
        "State: 0 [0] 1 [!0&!1] 2 {0} State: 1 [t] 1 {0} State: 2 [0] 1 [!0&!1] 0 {0}",
    ),
}


@pytest.mark.parametrize("game", [False, True])
@pytest.mark.parametrize("name", PAIRS)
def test_solving_on_the_model_agrees_with_solving_the_product(name, game):
    generator = random.Random(1)
    for _ in range(15):
        labels = {"a": [6, generator.randrange(1, 5)], "b": [5, generator.randrange(1, 7)]}
        model = mg.load_model(random_arena(generator, game=game).prism(labels))
        short, long = (mg.make(model, hoa(body, ("a", "b"))) for body in PAIRS[name])
        product, best = short.unwrapped.product, mg.check(short)
        assert (is_on_model(product), is_on_model(long.unwrapped.product)) == (True, False)
        assert count_states(product) == product.states
        assert best.probability == pytest.approx(mg.check(long).probability, abs=1e-9)
        assert mg.verify(short, best.strategy).probability == pytest.approx(best.probability, abs=2e-9)
        after, values = product.mdp.expectation(best.values), best.values
        assert after[best.solution.choice] == pytest.approx(values, abs=1e-8)


def test_a_large_slow_component_with_ties():
    """Both actions are fair in x, so every strategy gives start / N."""
    body = """x : [0..120] init 30; y : [0..120];
    [across] x>0 & x<120 -> 0.5 : (x'=x-1) + 0.5 : (x'=x+1); [stop] x=0 | x=120 -> true;
    [mixed] x>0 & x<120 -> 0.25 : (x'=x-1) + 0.25 : (x'=x+1) + 0.25 : (y'=max(y-1,0)) + 0.25 : (y'=min(y+1,120));"""
    best = mg.check(mg.make_product(module(body, after='label "a" = x=120;'), REACH_A))
    assert best.lower <= 0.25 <= best.upper <= best.lower + 1e-9


def test_a_large_component_in_which_dawdling_is_nearly_free():
    # Each of the 120 steps forward is made before the run ends with probability 0.8 q / (1 - 0.2 q).
    body = """x : [0..121]; y : [0..119]; [stop] x>=120 -> true;
    [on] x<120 -> 0.8*q : (x'=x+1) + 0.2*q : (y'=mod(y+1,120)) + 1-q : (x'=121);
    [back] x>0 & x<120 -> q : (x'=x-1) + 1-q : (x'=121);"""
    env = mg.make(module(body, "const double q = 0.999;", 'label "a" = x=120;'), REACH_A)
    best = mg.check(env)
    assert best.lower <= (0.8 * 0.999 / (1 - 0.2 * 0.999)) ** 120 <= best.upper <= best.lower + 1e-9
    assert mg.verify(env, best.strategy).probability == pytest.approx(best.probability, abs=2e-9)


@pytest.mark.parametrize("seed", range(4))
def test_slow_walks_with_real_choices_against_storm(seed, tmp_path):
    generator = np.random.default_rng(seed)
    commands = [
        f"[] x={x} -> {up} : (x'={min(x + step, 150)}) + 1-{up} : (x'={max(x - step, 0)});"
        for x in range(1, 150)
        for step, up in zip((1, 1, 2), generator.integers(440, 520, 3) / 1000)
    ]
    text = module("\n".join(["x : [0..150] init 75; [] x=0 | x=150 -> true;", *commands]), "mdp", 'label "a" = x=150;')
    env = mg.make(text, REACH_A)
    best = mg.check(env)
    assert best.probability == pytest.approx(storm_value(text, 'Pmax=? [ F "a" ]', tmp_path), rel=2e-6)
    assert mg.verify(env, best.strategy).probability == pytest.approx(best.probability, abs=2e-9)
