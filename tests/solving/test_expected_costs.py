"""Each kind of expected cost against exact fractions, over every deterministic strategy of small random MDPs."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from exact import closure, nasty_distribution, normalised, solve_linear
from support import mdp_of

from mungo_gym.core.errors import ModelError
from mungo_gym.solving.horizon import within
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import cost_until, total_cost
from mungo_gym.solving.rewards.long_run import long_run_average

REQUEST = Request(1e-8)


def plain_distribution(rng, targets):
    weights = {target: rng.randint(1, 3) for target in rng.sample(targets, rng.choice([1, 1, 2, 2]))}
    return {target: weight / sum(weights.values()) for target, weight in weights.items()}


def random_case(seed, distribution=plain_distribution, costs=(0, 0, 0, 1, 2.5, 0.1), widths=(1, 2, 2)):
    """[state][choice]: a distribution and a cost. The last state is a sink that costs nothing."""
    rng = random.Random(seed)
    count = rng.randint(2, 5)
    choices = [[distribution(rng, range(count + 1)) for _ in range(rng.choice(widths))] for _ in range(count)]
    cost = [[rng.choice(costs) for _ in offered] for offered in choices]
    return [*choices, [{count: 1.0}]], [*cost, [0]]


def bottom_states(reach):
    return {state for state, reached in enumerate(reach) if all(state in reach[other] for other in reached)}


def sum_before(rows, paid, infinite_from):
    """[state]: the expected cost before the bottom components, infinite if it may reach an `infinite_from`."""
    reach = closure(rows)
    bottom = bottom_states(reach)
    values = solve_linear(rows, paid, set(range(len(rows))) - bottom)
    return [math.inf if any(map(infinite_from, reached & bottom)) else value for value, reached in zip(values, reach)]


def exact_until(rows, paid):
    return sum_before(rows, paid, lambda state: state != len(rows) - 1)


def exact_total(rows, paid):
    return sum_before(rows, paid, lambda state: paid[state] != 0)


def exact_average(rows, paid):
    """By the stationary distribution of each bottom component, as visits between two to its least state."""
    reach = closure(rows)
    bottom, gain = bottom_states(reach), {}
    for state in bottom:
        first = min(reach[state])
        backwards = [{s: rows[s].get(t, 0) for s in reach[state]} for t in range(len(rows))]
        visits = solve_linear(backwards, [rows[first].get(t, 0) for t in range(len(rows))], reach[state] - {first})
        visits[first] = Fraction(1)
        gain[state] = sum(share * cost for share, cost in zip(visits, paid)) / sum(visits)
    entering = [sum(chance * gain.get(target, 0) for target, chance in row.items()) for row in rows]
    values = solve_linear(rows, entering, set(range(len(rows))) - bottom)
    return [gain.get(state, value) for state, value in enumerate(values)]


def until_last(mdp, cost, request, minimise):
    return cost_until(mdp, cost, np.arange(mdp.states) == mdp.states - 1, request, minimise)


KINDS = {
    "until": (until_last, exact_until),
    "total": (total_cost, exact_total),
    "average": (long_run_average, exact_average),
}


def compare(kind, choices, cost, precision=1e-7):
    solve, exact = KINDS[kind]

    def values(picks):
        rows = [normalised(offered[pick]) for offered, pick in zip(choices, picks)]
        return exact(rows, [Fraction(paid[pick]) for paid, pick in zip(cost, picks)])

    mdp, every = mdp_of(choices), [values(picks) for picks in itertools.product(*(range(len(c)) for c in choices))]
    for best in (min, max):
        found = solve(mdp, np.concatenate(cost).astype(float), REQUEST, best is min)
        achieved = values((found.choice - mdp.first_choice[:-1]).tolist())
        for state, options in enumerate(zip(*every)):
            lower, upper = float(found.lower[state]), float(found.upper[state])
            assert lower <= best(options) <= upper
            assert lower <= achieved[state] <= upper
            assert lower == upper or upper - lower <= precision * (abs(upper) + 1e-6)
    return every


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_and_strategies_with_free_cycles_and_infinite_values(kind):
    seen = {value for seed in range(80) for values in compare(kind, *random_case(seed)) for value in values}
    assert 0 in seen
    assert kind == "average" or math.inf in seen


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold_with_tiny_probabilities(kind):
    for seed in range(25):
        compare(kind, *random_case(seed, nasty_distribution), precision=math.inf if kind == "average" else 1e-7)


@pytest.mark.parametrize("kind", ["until", "average"])
def test_a_chain_may_have_rewards_of_both_signs(kind):
    for seed in range(25):
        compare(kind, *random_case(seed, costs=(-3, 0, 1, 0.7), widths=[1]), precision=1e-4)


def test_both_signs_in_total_on_an_mdp_are_refused():
    with pytest.raises(ModelError, match="chains only"):
        total_cost(mdp_of([[{1: 1.0}, {1: 1.0}], [{1: 1.0}]]), np.array([1.0, -1.0, 0.0]), REQUEST, True)


@pytest.mark.parametrize("size", [30, 20_000])
def test_a_fair_walk_takes_its_closed_form_and_dawdling_takes_twice_that(size):
    steps = [[{s - 1: 0.5, s + 1: 0.5}, {s - 1: 0.25, s: 0.5, s + 1: 0.25}] for s in range(1, size)]
    mdp, start = mdp_of([[{0: 1.0}], *steps, [{size: 1.0}]]), np.arange(size + 1)
    for factor, minimise in ((1, True), (2, False)):
        found = cost_until(mdp, np.ones(mdp.choices), start % size == 0, REQUEST, minimise)
        expected = factor * start * (size - start)
        assert (found.lower <= expected).all()
        assert (expected <= found.upper).all()
        assert (found.upper - found.lower <= 1e-7 * expected).all()


@pytest.mark.parametrize("costs", [(0, 1, 0.1), (-1, 0.3, 2)])
def test_backward_induction_against_fractions(costs):
    for seed in range(20):
        choices, cost = random_case(seed, costs=costs)
        mdp, minimising = mdp_of(choices), np.arange(len(choices)) % 2 == seed % 2
        final = np.array([paid[0] for paid in cost], float)
        values = list(map(Fraction, final))
        for steps in range(1, 6):
            options = [
                [Fraction(c) + sum(p * values[t] for t, p in normalised(row).items()) for row, c in zip(*offered)]
                for offered in zip(choices, cost)
            ]
            values = [(min if low else max)(each) for low, each in zip(minimising, options)]
            found = within(mdp, steps, minimising, np.concatenate(cost), final)
            for state, pick in enumerate(found.choice - mdp.first_choice[:-1]):
                assert found.lower[state] <= values[state] <= found.upper[state] < found.lower[state] + 1e-11
                assert abs(options[state][pick] - values[state]) < 1e-11


def test_a_sure_and_an_impossible_event_within_some_steps_are_exact():
    mdp = mdp_of([[{1: 0.1, 2: 0.9}], [{2: 1.0}], [{2: 1.0}], [{3: 1.0}]])
    goal = np.arange(4) == 2
    found = within(mdp, 2, np.zeros(4, bool), final=goal.astype(float), fixed=goal)
    assert found.lower.tolist() == found.upper.tolist() == [1, 1, 1, 0]


def test_large_components_side_by_side_give_one_result_on_any_number_of_cores(monkeypatch):
    """Fair walks of several lengths, between which state 0 chooses; the last two lie one after the other."""
    sizes, choices, middles = (1200, 1400, 1600, 1800), [[], [{1: 1.0}]], []
    for size in sizes:
        first, out = len(choices), middles[-1] if size == sizes[-1] else 1
        cells = [out, *range(first, first + size - 1), out]
        choices += [[{cells[at - 1]: 0.5, cells[at + 1]: 0.5}] for at in range(1, size)]
        middles.append(cells[size // 2])
    choices[0] = [{middle: 1.0} for middle in middles]
    mdp, found = mdp_of(choices), []
    for threads in "13":
        monkeypatch.setenv("MUNGO_THREADS", threads)
        found.append(cost_until(mdp, np.ones(mdp.choices), np.arange(mdp.states) == 1, REQUEST, False))
    np.testing.assert_equal(*found)
    assert found[0].lower[0] <= 1 + 800**2 + 900**2 <= found[0].upper[0] < found[0].lower[0] * (1 + 1e-7)
