"""Q-learning on branching processes, in Python and on the command line."""

import json
import math
import re

import numpy as np
import pytest
from support import CORPUS, needs_corpus

import mungo_gym as mg
from mungo_gym.agents import BranchingQLearning

JOBS = """bdp
const double p;
const double fee;
module job
  s : [0..2];
  [outsource] s=0 -> (s'=2);
  [attempt] s=0 -> p : (s'=1) + 1-p : (s'=2);
  [rest] s=2 -> true;
  [left] s=1 -> (s'=0);
  [right] s=1 -> (s'=0);
endmodule
player scheduler [outsource], [attempt], [rest] endplayer
player nature [left], [right] endplayer
rewards [outsource] true : fee; [attempt] true : 1; endrewards
rewards "splits" [outsource] true : fee; [left] true : 1; [right] true : 2; endrewards
"""
"""Always attempting costs 1 / (1 - 2p), and 3p / (1 - 2p) in splits."""
ROWS = CORPUS / "branching" / "branching.json"


def jobs(p=0.25, fee=3):
    return mg.load_model(JOBS, {"p": p, "fee": fee})


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "jobs.prism").write_text(JOBS)
    return tmp_path / "jobs.prism", "-D", "p=0.25,fee=3", "--seed", 1


@pytest.mark.parametrize(
    ("p", "settings", "value", "action"),
    [
        (0.25, {}, 2, "attempt"),
        (0.9, {}, 3, "outsource"),
        (0.25, {"reward_structure": "splits"}, 1.5, "attempt"),
        (0.25, {"init_value": 50, "alpha": 0.01, "linear_lr_decay": 0, "linear_explore_decay": 0.5}, 2, "attempt"),
    ],
)
def test_it_learns_the_closed_form(p, settings, value, action):
    agent = BranchingQLearning(jobs(p), seed=1, **settings).learn(steps=1e6)
    assert agent.value == pytest.approx(value, rel=0.03)
    assert agent.predict(0) == (action, None)
    report = agent.verify()
    assert report.cost.lower <= value <= report.cost.upper
    assert report.optimum.value == pytest.approx(value, rel=1e-12)


def test_a_bad_strategy_is_judged_as_it_is():
    agent = BranchingQLearning(jobs(0.9, 1000), seed=1, explore=0.5).learn(steps=50)
    assert agent.predict(0)[0] == "attempt"
    assert agent.verify().cost == (math.inf, math.inf, math.inf)
    assert agent.verify().optimum.value == pytest.approx(1000)


def test_a_critical_strategy_draws_a_warning():
    agent = BranchingQLearning(jobs(0.5, 1000), seed=1, explore=0.5).learn(steps=50)
    with pytest.warns(mg.PrecisionWarning, match="critical"):
        assert agent.verify().cost.upper == math.inf


def test_saving_and_resuming_change_nothing(tmp_path):
    whole = BranchingQLearning(jobs(0.45, 20), seed=3).learn(steps=5000)
    BranchingQLearning(jobs(0.45, 20), seed=3).learn(steps=1234, checkpoint=tmp_path / "q")
    resumed = BranchingQLearning.load(tmp_path / "q", jobs(0.45, 20)).learn(steps=5000 - 1234)
    assert np.array_equal(whole.values, resumed.values)
    with pytest.raises(mg.OptionError, match="other costs"):
        BranchingQLearning.load(tmp_path / "q", jobs(0.45, 21))


def test_bad_models_are_refused_by_name():
    with pytest.raises(mg.ModelError, match=r"negative cost.*s=0"):
        BranchingQLearning(jobs(fee=-1))
    with pytest.raises(mg.ModelError, match="no branching process"):
        BranchingQLearning(mg.load_model(JOBS.replace("bdp", "smg"), {"p": 0.25, "fee": 3}))
    with pytest.raises(mg.OptionError, match="BranchingQLearning"):
        mg.make(jobs(), reward="prism")


def test_mungojerries_command_line_prints_the_q_value(mungo, arguments):
    status, output, _ = mungo(*arguments, "--learn", "Q", "--reward-type", "prism", "--steps", "1e6")
    assert status == 0
    found = re.search(r"^Total cost \(Q-value\) from the initial state is: (\S+)$", output, re.M)
    assert float(found[1]) == pytest.approx(2, rel=0.03)
    assert mungo(*arguments, "-m", "--json")[1]["optimum"] == pytest.approx(2)


def test_the_flags_reach_the_agent(mungo, arguments):
    found = mungo("learn", *arguments, "--alpha", 1, "--explore", 1, "--ep-length", 1, "--ep-number", 77, "--json")[1]
    assert (found["steps"], found["episodes"]) == (77, 77)
    assert found["q_value"] == 1  # the offspring are never followed, so they stay at 0
    assert found["cost"] == pytest.approx(2)


@pytest.mark.parametrize("flags", [("--learn", "SL"), ("--reward-type", "zeta-reach"), ("--dot-learn", "-")])
def test_what_does_not_fit_is_refused(mungo, arguments, flags):
    status, _, errors = mungo("learn", *arguments, *flags)
    assert status == 1
    assert "branching process" in errors


@needs_corpus
@pytest.mark.parametrize("row", json.loads(ROWS.read_text()) if ROWS.exists() else [], ids=lambda row: row["model"])
def test_the_corpus_matches(mungo, row):
    files = ROWS.parent / row["model"], "-p", ROWS.parent / row["automaton"]
    found = mungo(*files, "--learn", "Q", "--reward-type", "prism", "--seed", 1, "--steps", "3e6", "--json")[1]
    assert found["optimum"] == pytest.approx(row["value"], rel=1e-9)
    assert found["cost"] == pytest.approx(row["value"], rel=1e-9)
    assert mg.query(files[0], "Rmin=? [ C ]").value == pytest.approx(row["value"], rel=1e-9)
    assert found["q_value"] == pytest.approx(row["value"], rel=0.03)
