"""Totals with no discount, or hardly any, against closed forms and all strategies in exact fractions."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.core.arrays import Mdp, ints, offsets
from mungo_gym.solving.rewards.discounted import Unrolled
from mungo_gym.solving.rewards.returns import solve_returns

STATES = 4
ALMOST_1 = 1 - Fraction(1, 10**40)


def random_choices(rng):
    """[state][choice]: a reward and two equally likely successors. The successor STATES ends the run."""
    rewards = rng.choice([(0, 0, 1), (0, 0, -1), (-1, 0, 1), (-2, -1, -1, 0, 1, 3), (-1, 1)])

    def choice():
        first = rng.randrange(STATES + 1)
        return rng.choice(rewards), (first, rng.choice([first, first, rng.randrange(STATES + 1)]))

    return [[choice() for _ in range(rng.choice([1, 2, 2]))] for _ in range(STATES)]


def as_arrays(offered, gamma=1.0, min_moves=(False,) * STATES):
    rewards, pairs = zip(*itertools.chain(*offered))
    successor, count = np.ravel(pairs), len(rewards)
    mdp = Mdp(offsets(list(map(len, offered))), offsets([2] * count), ints(successor % STATES), np.full(2 * count, 0.5))
    kept = np.where(successor == STATES, 0.0, gamma)
    leak = (1 - kept).reshape(-1, 2).mean(axis=1)
    return Unrolled(mdp, ints([0] * count), np.array(min_moves), np.array(rewards, float), kept / 2, leak)


def discounted(picks, gamma):
    """[state]: the exact value, by Gauss-Jordan elimination."""
    rows = [
        [(state == other) - gamma * Fraction(pair.count(other), 2) for other in range(STATES)] + [reward]
        for state, (reward, pair) in enumerate(picks)
    ]
    for pivot, other in itertools.permutations(range(STATES), 2):
        share = rows[other][pivot] / rows[pivot][pivot]
        rows[other] = [entry - share * above for entry, above in zip(rows[other], rows[pivot])]
    return [row[-1] / row[state] for state, row in enumerate(rows)]


def total(picks):
    """From state 0; NaN if there is none."""
    reach = [{state} for state in range(STATES + 1)]
    for _, (state, (_, pair)) in itertools.product(range(STATES), enumerate(picks)):
        reach[state] |= reach[pair[0]] | reach[pair[1]]
    values = discounted(picks, ALMOST_1)
    paying = [s for s in reach[0] - {STATES} if picks[s][0] and all(s in reach[other] for other in reach[s])]
    limits = [math.inf * values[state] if abs(values[state]) > 1e20 else math.nan for state in paying]
    return sum(limits) if limits else float(values[0])


def picked(offered, unrolled, returns):
    return [choices[place] for choices, place in zip(offered, returns.choice - unrolled.mdp.first_choice[:-1])]


def test_the_best_total_of_all_strategies():
    kinds = set()
    for seed in range(100):
        offered = random_choices(random.Random(seed))
        unrolled, totals = as_arrays(offered), [total(picks) for picks in itertools.product(*offered)]
        found = solve_returns(unrolled)
        value = found.value[0]
        kinds.add("finite" if math.isfinite(value) else str(value))
        if math.isnan(value):
            assert np.isnan(totals).any(), seed
        else:
            assert value == pytest.approx(np.nanmax(totals)), seed
            assert value == pytest.approx(total(picked(offered, unrolled, found))), seed
    assert kinds == {"finite", "inf", "-inf", "nan"}


def test_the_total_of_a_given_strategy():
    for seed in range(50):
        offered = random_choices(random.Random(seed))
        unrolled = as_arrays(offered)
        weight = np.isin(np.arange(unrolled.mdp.choices), unrolled.mdp.first_choice).astype(float)
        value = solve_returns(unrolled, weight, np.zeros(STATES, bool)).value[0]
        assert value == pytest.approx(total([choices[0] for choices in offered]), nan_ok=True), seed


@pytest.mark.parametrize("gamma", [1 - 1e-9, 1 - 1e-13, 1 - 2**-53])
def test_a_discount_very_near_1_is_taken_as_it_is(gamma):
    for seed in range(10):
        offered = random_choices(random.Random(seed))
        best = max(discounted(picks, Fraction(gamma))[0] for picks in itertools.product(*offered))
        assert solve_returns(as_arrays(offered, gamma)).value[0] == pytest.approx(float(best)), seed


def test_the_total_of_a_game():
    for seed in range(20):
        rng = random.Random(seed)
        sign = rng.choice([-1, 1])
        offered = [[(sign * abs(reward), pair) for reward, pair in choices] for choices in random_choices(rng)]
        best = max(
            min(total((first, second, *answer)) for answer in itertools.product(*offered[2:]))
            for first, second in itertools.product(*offered[:2])
        )
        found = solve_returns(as_arrays(offered, min_moves=(False, False, True, True)))
        assert found.value[0] == pytest.approx(best), seed


def machine(step, prize):
    return f"0\n[1]\n(0,1,'goal',ConstantRewardFunction({prize}))\n(0,0,'!goal',ConstantRewardFunction({step}))"


def always(env, name):
    return lambda _: env.unwrapped.action_names.index(name)


DOOR = """mdp module m s : [0..1]; [wait] true -> true; [go] s=0 -> (s'=1); endmodule
label "goal" = s=1;"""


@pytest.mark.parametrize(("step", "waiting", "best"), [(-0.01, -math.inf, 100), (0, 0, 100), (1e-30, *[math.inf] * 2)])
def test_waiting_for_ever_under_a_reward_machine(step, waiting, best):
    env = mg.make(DOOR, reward_machine=machine(step, 100), gamma=1)
    report = mg.verify(env, always(env, "wait"))
    assert (report.reward, report.optimal_reward) == (waiting, best)
    assert mg.verify(env, mg.check(env).strategy).reward == best
    assert (report.why is None) == (waiting == best)
    assert (mg.verify(env, always(env, "go")).why is None) == (best == 100)


@pytest.mark.parametrize("size", [40, 120])
def test_a_prize_after_very_many_steps_is_not_discounted(size):
    """Haddad and Monmege's chain, in which the start may also take a surer or a quicker way."""
    model = f"""mdp
    const int N = {size};
    module m
      x : [0..2*N] init N;
      [quick] x=N -> 0.5:(x'=0) + 0.5:(x'=2*N);
      [slow] x=N -> 0.7:(x'=N-1) + 0.3:(x'=N+1);
      [slow] x>0 & x<N -> 0.5:(x'=x-1) + 0.5:(x'=N);
      [slow] x>N & x<2*N -> 0.5:(x'=x+1) + 0.5:(x'=N);
      [slow] x=0 | x=2*N -> true;
    endmodule
    label "goal" = x=0;
    """
    env = mg.make(model, reward_machine=machine(0, 1), gamma=1)
    report = mg.verify(env, mg.check(env).strategy)
    assert (report.reward, report.optimal_reward) == pytest.approx((0.7, 0.7), rel=1e-9)


def ring(last, leaving):
    """A round pays 0.1, 0.2 and `last`."""
    return f"""mdp
    module m s : [0..3]; [on] s<3 -> (s'=mod(s+1, 3)); [out] s=0 -> (s'=3); [out] s=3 -> true; endmodule
    rewards [on] s=0 : 0.1; [on] s=1 : 0.2; [on] s=2 : {last}; [out] s=0 : {leaving}; endrewards
    """


@pytest.mark.parametrize(("last", "circling", "best"), [(-0.29, math.inf, math.inf), (-0.31, -math.inf, 5)])
def test_a_cycle_of_mixed_rewards_goes_by_its_mean(last, circling, best):
    env = mg.make(ring(last, 5), reward="prism", gamma=1)
    report = mg.verify(env, always(env, "on"))
    assert (report.reward, report.optimal_reward) == (circling, pytest.approx(best))


def test_a_total_that_swings_for_ever_is_refused_where_it_matters():
    env = mg.make(ring(-0.3, 5), reward="prism", gamma=1)
    assert mg.verify(env, always(env, "out")).optimal_reward == pytest.approx(5)
    with pytest.raises(mg.OptionError, match="strategy's total reward is undefined"):
        mg.verify(env, always(env, "on"))
    env = mg.make(ring(-0.3, -5), reward="prism", gamma=1)
    with pytest.raises(mg.OptionError, match="optimal total reward is undefined"):
        mg.verify(env, always(env, "out"))


def test_an_audit_gives_the_true_total_and_refuses_an_unbounded_one():
    rare = """mdp module m s : [0..1]; [try] s=0 -> 1e-12:(s'=1) + 1-1e-12:true; [try] s=1 -> true; endmodule
    label "goal" = s=1; rewards [try] s=%d : 1e-12; endrewards"""
    assert mg.audit(mg.make(rare % 0, ltl="F goal", reward="prism", gamma=1)).reward == pytest.approx(1)
    with pytest.raises(mg.OptionError, match="unbounded"):
        mg.audit(mg.make(rare % 1, ltl="F goal", reward="prism", gamma=1))
