"""`check(minimise=...)` among rounds of equal period, against closed forms and all strategies."""

import itertools
import random

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.core.arrays import Mdp, ints, offsets
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.solving.reachability import Request, solve_parity
from mungo_gym.solving.rewards import quickest
from mungo_gym.solving.rewards.timing import Timed

STATES = 6
EIGHT = """mdp
module m
  s : [0..9] init %d;
  [left]  s=0 -> (s'=1);
  [right] s=0 -> (s'=5);
  [on] s>0 & s!=4 & s<8 -> (s'=s+1);
  [on] s=4 | s=8 -> (s'=0);
  [on] s=9 -> 0.25:(s'=2) + 0.75:(s'=6);
endmodule
label "home" = s=0;
"""


@pytest.mark.parametrize(("start", "steps"), [(1, 0), (5, 0), (7, 0), (9, 1 + 0.25 * 3)])
def test_the_round_is_the_one_that_runs_enter(start, steps):
    env = mg.make(EIGHT % start, ltl="GF home")
    report = mg.verify(env, mg.check(env, minimise="steps").strategy)
    assert (report.probability, report.period, report.steps) == pytest.approx((1, 5, steps))


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(quickest, "_MOST_TRIALS", 0)
    with pytest.warns(mg.PrecisionWarning, match="the least lies between 1 and"):
        mg.check(mg.make(EIGHT % 9, ltl="GF home"), minimise="steps")


def by_matrices(picks):
    """The chance of winning from state 0, and among the winning runs the period and the time until they settle."""
    pairs, priority, duration = (np.array(column) for column in zip(*picks))
    step = np.eye(STATES)[pairs].mean(axis=1)
    limit = np.linalg.matrix_power((step + np.eye(STATES)) / 2, 2**14)
    limit[limit < 1e-9] = 0
    recurrent, top = limit.diagonal() > 0, np.where(limit > 0, priority, 0).max(axis=1)
    winning = recurrent & (top % 2 == 1)
    chance, periods = limit @ winning, np.zeros(STATES)
    if chance[0] == 0:
        return 0, 0, 0
    for state in np.flatnonzero(winning):
        periods[state] = limit[state] @ duration / (limit[state] @ (priority == top[state]))
    time = np.linalg.solve(np.eye(STATES) - step * ~recurrent[:, None], duration * chance * ~recurrent)
    return tuple(np.round([chance[0], limit[0] @ periods / chance[0], time[0] / chance[0]], 7))


def random_choices(rng):
    """[state][choice]: two equally likely successors, a priority and a duration. Layers make for equal periods."""
    layers, durations = rng.choice([1, 2, 2, 3]), rng.choice([(1,), (1,), (0, 1), (0, 1, 2)])
    priorities = rng.choice([(1,), (1,), (0, 1), (1, 2, 3)])

    def choice(state):
        onward = [other for other in range(1, STATES) if (other - state - 1) % layers == 0 or state == 0]
        first = rng.choice(onward)
        pair = first, rng.choice(onward) if state == 0 or rng.random() < 0.2 else first
        return pair, rng.choice(priorities) if state % layers == 0 else 0, rng.choice(durations)

    return [[choice(state) for _ in range(2)] for state in range(STATES)]


def test_the_least_period_and_then_the_least_time_of_all_strategies():
    for seed in range(40):
        offered = random_choices(random.Random(seed))
        sure = [found for found in map(by_matrices, itertools.product(*offered)) if found[0] == 1]
        choices = list(itertools.chain(*offered))
        pairs, priority, duration = zip(*choices)
        mdp = Mdp(offsets([2] * STATES), offsets([2] * len(pairs)), ints(pairs).ravel(), np.full(2 * len(pairs), 0.5))
        timed = Timed(mdp, ints(priority), np.array(duration, float), np.arange(STATES), np.zeros(STATES, bool), False)
        everything = np.ones(mdp.choices, bool)
        best = solve_parity(graph_of(mdp), timed.priority, everything, Request(1e-9))
        if sure:
            choice = quickest.soonest_settling(timed, best.keeping(mdp), best.lower, best.choice, np.ones(1))[0]
            assert by_matrices([choices[each] for each in choice]) == pytest.approx(min(sure)), seed
