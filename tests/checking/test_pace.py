"""`report.steps`, `report.period` and `check(minimise=...)`, against closed forms and all strategies."""

import itertools
import math
import random

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import ModelBased, QLearning, learning_curve

LINE = """mdp
module m
  x : [0..4];
  [wait] true -> true;
  [slow] x<4 -> 0.25:(x'=x+1) + 0.75:true;
  [fast] x<4 -> 0.5:(x'=x+1) + 0.5:true;
  [home] x=4 -> (x'=0);
endmodule
label "goal" = x=4;
label "home" = x=0;
rewards "fuel" [slow] true : 1; [fast] true : 3; endrewards
"""
RISK = """mdp
module m
  s : [0..4];
  [wait] true -> true;
  [dash] s=0 -> 0.4:(s'=3) + 0.6:(s'=4);
  [walk] s=0 -> (s'=1);
  [try] s=1 -> 0.25:(s'=3) + 0.25:(s'=4) + 0.5:true;
endmodule
label "goal" = s=3;
"""


def quickest(model, minimise="steps", **objective):
    env = mg.make(model, **objective)
    return mg.verify(env, mg.check(env, minimise=minimise).strategy)


def test_the_steps_to_a_goal_and_the_least_fuel():
    assert quickest(LINE, ltl="F goal").steps == pytest.approx(8)
    assert quickest(LINE, "fuel", ltl="F goal").steps == pytest.approx(16)
    assert quickest(LINE, ltl="F home").steps == 0


def test_the_period_of_a_round_trip_and_of_staying():
    report = quickest(LINE, ltl="GF goal & GF home")
    assert (report.probability, report.steps, report.period) == (1, 0, pytest.approx(9))
    report = quickest(LINE, ltl="FG goal")
    assert (report.steps, report.period) == pytest.approx((8, 1))


@pytest.mark.parametrize("ltl", ['GF "x=0" & GF "x=3"', 'G (F "x=0" & F "x=2" & F "x=4")', 'G ("x=1" -> F "x=0")'])
def test_the_built_in_translator_accepts_once_in_a_round(ltl):
    ring = "mdp\nmodule m\n x : [0..5];\n [on] true -> (x'=mod(x+1, 6));\nendmodule"
    assert quickest(ring, ltl=ltl, translator="builtin").period == pytest.approx(6)


def test_the_probability_comes_first_and_only_winning_runs_count():
    report = quickest(RISK, ltl="F goal")
    assert (report.probability, report.steps) == pytest.approx((0.5, 3))


def test_no_steps_where_no_run_wins():
    env = mg.make(RISK, ltl="F goal")
    assert math.isnan(mg.verify(env, lambda _: 0).steps)


def test_what_cannot_be_minimised_is_refused():
    with pytest.raises(mg.OptionError, match="game"):
        mg.check(mg.make("Mungo/pursuit-v0"), minimise="steps")
    with pytest.raises(mg.MungoError, match="fuel"):
        mg.check(mg.make(LINE, ltl="F goal"), minimise="feul")


@pytest.mark.parametrize("agent", [ModelBased, QLearning.auto])
def test_the_agents_that_need_no_tuning_take_the_quick_way(agent):
    env = mg.make(LINE, ltl="F goal")
    learner = agent(env, seed=1)
    learner.learn(steps=300_000)
    assert mg.verify(env, learner).steps == pytest.approx(8)


def by_matrices(rows):
    """The chance of reaching state 4 from 0, and the mean time of the runs that do, from the first 3,000 steps."""
    step, here, chance, time = np.array([*rows, [0] * 6, [0] * 6]), np.eye(6)[0], 0.0, 0.0
    for count in range(1, 3000):
        here = here @ step
        chance, time = chance + here[4], time + count * here[4]
        if here.sum() < 1e-13:
            break
    return round(chance, 9), time / chance if chance else math.nan


@pytest.mark.parametrize("seed", range(12))
def test_the_least_steps_among_all_optimal_strategies(seed):
    rng = random.Random(seed)
    offered = [[(rng.randrange(6), rng.randrange(5)) for _ in range(2)] for _ in range(4)]
    commands = [f"[] s={s} -> 0.5:(s'={a}) + 0.5:(s'={b});" for s, pairs in enumerate(offered) for a, b in pairs]
    model = "mdp module m s : [0..5]; " + "\n".join(commands) + " [] s>3 -> true; endmodule"
    found = [
        by_matrices([np.eye(6)[list(pair)].mean(axis=0) for pair in picks]) for picks in itertools.product(*offered)
    ]
    best = max(chance for chance, _ in found)
    report = quickest(model, ltl='F "s=4"')
    assert report.probability == pytest.approx(best, abs=1e-8)
    assert report.steps == pytest.approx(min(time for chance, time in found if chance == best), nan_ok=True)


def test_curves_and_sweeps_record_the_steps(tmp_path):
    env = mg.make(LINE, ltl="F goal")
    assert learning_curve(ModelBased(env, seed=1), 1, measure="steps", steps=20_000)[-1] == (20_000, pytest.approx(8))
    for _ in range(2):  # the second resumes from the file
        result = mg.sweep(
            LINE, ltl="F goal", learners="MB", seeds=1, steps=20_000, points=1, measure="steps", out=tmp_path / "s.csv"
        )
        (last,) = result.finals
        assert (last["probability"], last["value"], last["best_value"]) == pytest.approx((1, 8, 8))
