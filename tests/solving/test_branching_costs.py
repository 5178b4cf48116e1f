"""The branching solver against closed forms, and against every strategy solved in fractions."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

from mungo_gym import ModelError
from mungo_gym.core.arrays import Mdp, ints, offsets
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.branching import least_total_cost

DEAD = (False, [(0, {0: 1})])


def solve(states):
    """A state is (whether it branches, its choices), and a choice is (cost, {successor: probability})."""
    choices = [choice for _, offered in states for choice in offered]
    mdp = Mdp(
        offsets([len(offered) for _, offered in states]),
        offsets([len(moves) for _, moves in choices]),
        ints([target for _, moves in choices for target in moves]),
        np.array([float(chance) for _, moves in choices for chance in moves.values()]),
    )
    costs, branches = np.array([float(cost) for cost, _ in choices]), np.array([each for each, _ in states])
    found = least_total_cost(mdp, costs, Request(1e-9), branches)
    return found.lower.tolist(), found.upper.tolist(), (found.choice - mdp.first_choice[:-1]).tolist()


def exact_cost(states, strategy):
    """Gauss-Jordan elimination in [0, ∞], where 0 ∞ = 0. A row holds the mean offspring, then the cost."""
    size = len(states)
    rows = [[Fraction(0)] * (size + 1) for _ in states]
    for row, (branches, offered), pick in zip(rows, states, strategy):
        for cost, moves in offered if branches else [offered[pick]]:
            row[size] += cost
            for target, chance in moves.items():
                row[target] += chance
    for pivot in range(size):
        loop, rows[pivot][pivot] = rows[pivot][pivot], 0
        rounds = 1 / (1 - Fraction(loop)) if loop < 1 else math.inf
        rows[pivot] = [entry and entry * rounds for entry in rows[pivot]]
        for row in rows:
            share, row[pivot] = row[pivot], 0
            if share:
                row[:] = [own + (entry and share * entry) for own, entry in zip(row, rows[pivot])]
    return [row[size] for row in rows]


def random_process(generator):
    size = generator.randint(3, 6)

    def choice():
        targets = generator.sample(range(size), generator.randint(1, 3))
        weights = [generator.randint(1, 97) for _ in targets]
        return generator.choice([0, 1, 3]), {t: Fraction(w, sum(weights)) for t, w in zip(targets, weights)}

    return [DEAD] + [
        (generator.random() < 0.4, [choice() for _ in range(generator.randint(1, 3))]) for _ in range(size - 1)
    ]


def check_random_process(seed):
    """Returns the exact values, and whether all the bounds are tight."""
    states = random_process(random.Random(seed))
    strategies = itertools.product(*(range(1 if branches else len(offered)) for branches, offered in states))
    exact = [min(costs) for costs in zip(*(exact_cost(states, strategy) for strategy in strategies))]
    lower, upper, strategy = solve(states)
    for low, value, achieved, high in zip(lower, exact, exact_cost(states, strategy), upper):
        assert low <= value <= achieved <= high, seed
        assert (high == 0) == (value == 0), seed
    return exact, all(high <= low * (1 + 1e-9) for low, high in zip(lower, upper))


def test_random_processes_match_fractions():
    results = [check_random_process(seed) for seed in range(150)]
    assert all(tight for _, tight in results)
    assert sum(math.inf in exact for exact, _ in results) > 20
    assert sum(any(0 < value < math.inf for value in exact) for exact, _ in results) > 20


def splitting(chance, cost=1, *others):
    """State 1 pays, and then splits in two by this chance or dies."""
    return [DEAD, (False, [(cost, {2: chance, 0: 1 - chance}), *others]), (True, [(0, {1: 1})] * 2)]


@pytest.mark.parametrize("chance", [Fraction(1, 10), Fraction(4999, 10_000)])
def test_a_subcritical_process_has_its_closed_form(chance):
    lower, upper, _ = solve(splitting(chance))
    assert lower[1] <= 1 / (1 - 2 * chance) <= upper[1] <= lower[1] * (1 + 2e-9)


@pytest.mark.parametrize("others", [[], [(1, {1: 1})]], ids=["alone", "beside a costly wait"])
def test_a_supercritical_process_is_infinite(others):
    assert solve(splitting(Fraction(501, 1000), 1, *others))[0] == [0, math.inf, math.inf]


def test_a_critical_process_has_no_finite_upper_bound():
    lower, upper, _ = solve(splitting(Fraction(1, 2)))
    assert lower[1] > 1e12
    assert upper[1] == math.inf


def test_a_critical_option_does_not_blur_a_finite_one():
    lower, upper, strategy = solve(splitting(Fraction(1, 2), 1, (1000, {0: 1})))
    assert 1000 - 1e-9 < lower[1] <= 1000 <= upper[1] < 1000 + 1e-9
    assert strategy[1] == 1


def test_growth_without_cost_is_free():
    assert solve(splitting(Fraction(9, 10), 0))[1] == [0, 0, 0]


def test_a_negative_cost_is_refused():
    with pytest.raises(ModelError, match="negative cost"):
        solve(splitting(Fraction(1, 10), -1))


def test_a_deep_tree_has_its_closed_form():
    """Each level pays 1 and has two members of the level below."""
    levels = [(True, [(1, {level: 1}), (0, {level: 1})]) for level in range(300)]
    lower, upper, _ = solve([DEAD, *levels])
    assert lower[300] <= 2**300 - 1 <= upper[300] <= lower[300] * (1 + 1e-9)
