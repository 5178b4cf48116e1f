"""`report.safety`: a strategy's own probability of meeting the shield's formula."""

import json
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.cli.main import main

CORRIDOR = """mdp
module m
  s : [0..5];
  [walk] s<2 -> (s'=s+1);
  [run] s<2 -> 0.9:(s'=s+1) + 0.1:(s'=5);
  [walk] s=2 -> 0.75:(s'=3) + 0.25:(s'=4);
  [walk] s>2 -> (s'=5);
endmodule
label "goal" = s=2; label "late" = s=4; label "end" = s=5; label "first" = s=0; label "second" = s=1;
rewards "time" [walk] true : 2; [run] true : 1; endrewards
"""
GATE = """smg
player me [go] endplayer player you [calm], [push], [shut] endplayer
module m
  s : [0..4];
  [go] s=0 -> (s'=1);
  [calm] s=1 -> (s'=2);
  [push] s=1 -> 0.75:(s'=2) + 0.25:(s'=3);
  [shut] s=1 -> (s'=4);
  [go] s>1 -> true;
endmodule
label "gate" = s=1; label "goal" = s=2; label "hole" = s=3;
"""


def always(env, name):
    action = env.unwrapped.action_names.index(name)
    return lambda _: action


def test_there_is_no_safety_without_a_shield():
    env = mg.make(CORRIDOR, ltl="F goal")
    assert mg.verify(env, always(env, "run")).safety is None


@pytest.mark.parametrize("formula", ["G !end", "G (first | second -> X !end)"])
@pytest.mark.parametrize(("slack", "safety"), [(0.0, 1.0), (0.1, 0.81)])
def test_safety_counts_the_shields_substitutions(formula, slack, safety):
    model = CORRIDOR.replace("s>2 -> (s'=5)", "s>2 -> true")
    env = mg.shield(mg.make(model, ltl="F goal"), formula, slack)
    assert mg.verify(env, always(env, "run")).safety == pytest.approx(safety)


@pytest.mark.parametrize(
    ("objective", "formula", "safety"),
    [
        ({"ltl": "F goal"}, "G !late", 0.75),  # the step that reads the goal is the last, and its end counts
        ({"ltl": "F goal"}, "G (goal -> X !late)", 0.75),
        ({"ltl": "F goal"}, "G !end", 1.0),
        ({"ltl": "F goal"}, "G (late -> X !end)", 1.0),
        ({"ltl": "F goal", "end_at_sink": False}, "G (late -> X !end)", 0.75),
        ({"ltl": "GF end"}, "G (late -> X !end)", 0.75),
        ({"ltl": "FG end"}, "G (goal -> X !late)", 0.75),
        ({"ltl": "FG end", "reward": "pri-tracker"}, "G (goal -> X !late)", 0.75),
        ({"property": 'Rmin=? [ F "goal" ]'}, "G !late", 1.0),
        ({"property": 'Rmin=? [ F "goal" ]'}, "G (second -> X !goal)", 0.0),
        ({"ltlf": "F end", "horizon": 2}, "G !late", 1.0),
        ({"ltlf": "F end", "horizon": 3}, "G !late", 0.75),
    ],
)
def test_a_run_counts_until_the_objective_ends_it(objective, formula, safety):
    env = mg.shield(mg.make(CORRIDOR, **objective), formula, slack=1)
    assert mg.verify(env, always(env, "walk")).safety == pytest.approx(safety)


def test_under_two_shields_it_is_the_outer_formula():
    inner = mg.shield(mg.make(CORRIDOR, ltl="GF end"), "G (first -> X !end)")
    for formula, safety in (("G (second -> X !end)", 0.9), ("G !late", 1 - 0.9 * 0.25)):
        env = mg.shield(inner, formula, slack=1)
        assert mg.verify(env, always(env, "run")).safety == pytest.approx(safety)


@pytest.mark.parametrize("formula", ["G !hole", "G (gate -> X !hole)"])
def test_a_free_opponent_plays_against_the_shields_formula(formula):
    env = mg.shield(mg.make(GATE, ltl="F goal"), formula)
    report = mg.verify(env, always(env, "go"))
    assert (report.probability, report.safety) == pytest.approx((0, 0.75))
    assert mg.verify(env, always(env, "go"), opponent="random").safety == pytest.approx(1 - 0.25 / 3)


def test_a_vector_env_has_the_safety_of_its_copies():
    envs = mg.make_vec(CORRIDOR, num_envs=2, ltl="GF end", shield="G (first -> X !end)", slack=1)
    assert mg.verify(envs, always(envs.single_env, "run")).safety == pytest.approx(0.9)


def lake(**options):
    inner = gym.make("FrozenLake-v1", max_episode_steps=-1)
    return mg.with_objective(inner, lambda s: {"hole": s in (5, 7, 11, 12), "goal": s == 15, "top": s < 4}, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("formula", "budget"), [("G !hole", {"slack": 0.34}), ("G (top -> X !hole)", {"risk": 0.3})])
@pytest.mark.parametrize(
    "options", [{"ltl": "!hole U goal", "episode_length": None}, {"ltl": "F goal", "reward": "env"}]
)
def test_safety_is_the_share_of_stepped_runs_that_keep_the_formula(options, budget, formula):
    env, runs, kept = mg.shield(lake(**options), formula, **budget), 500, 0
    env.action_space.seed(0)
    for seed in range(runs):
        trace, ended = [env.reset(seed=seed)[1]["labels"]], False
        while not ended and len(trace) < 200:
            *_, ended, _, info = env.step(env.action_space.sample())
            trace.append(info["labels"])
        kept += not any("hole" in now and ("top" in before or "X" not in formula) for before, now in pairwise(trace))
    safety = mg.verify(env, lambda _: np.full(4, 0.25)).safety
    assert safety >= env.guarantee
    assert kept / runs == pytest.approx(safety, abs=4 * np.sqrt(safety * (1 - safety) / runs) + 1e-9)


@pytest.mark.slow
def test_mungo_learn_reports_safety(tmp_path, capsys):
    (path := tmp_path / "corridor.prism").write_text(CORRIDOR)
    common = ["learn", str(path), "--ltl", "F goal", "--steps", "2000", "--seed", "0", "--json"]
    main([*common, "--shield", "G !late"])
    report = json.loads(capsys.readouterr().out)
    assert report["safety"] == pytest.approx(1 - 0.25 * report["probability"])
