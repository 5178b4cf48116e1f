"""A table that was saved under one translator, loaded under the other."""

import random

import gymnasium as gym
import numpy as np
import pytest
from ltl_support import needs_spot, random_formula
from support import ROOT, module

import mungo_gym as mg
from mungo_gym.agents import Agent, QLearning
from mungo_gym.export import to_hoa

WALK = module(
    "x : [0..3]; [on] true -> 0.5 : (x'=min(x+1,3)) + 0.5 : true; [back] x<3 -> (x'=0);",
    after='label "a" = x=1; label "b" = x=2; label "c" = x=3;',
)


@needs_spot
@pytest.mark.parametrize("saved_with_spot", [True, False])
@pytest.mark.parametrize(
    "objective",
    [
        {"ltl": "F (a & F c)"},
        {"ltl": "GF a & FG !c", "reward": "zeta-reach"},
        {"ltl": "GF b -> GF a & FG !c", "automaton_type": "dpa"},
        {"ltl": "FG a | GF b", "automaton_type": "semidet", "epsilon_edges": True, "simulation": False},
        {"property": "Pmin=? [ X X F x=2 ]"},
    ],
    ids=str,
)
def test_a_table_loads_under_the_other_translator(saved_with_spot, objective, tmp_path, monkeypatch):
    monkeypatch.setenv("MUNGO_NO_SPOT", str(int(not saved_with_spot)))
    env, path = mg.make(WALK, **objective), tmp_path / "agent.q"
    agent = QLearning(env, seed=0).learn(50)
    agent.save(path)

    monkeypatch.setenv("MUNGO_NO_SPOT", str(int(saved_with_spot)))
    with pytest.raises(mg.OptionError, match=r"another automaton.*automaton_from="):
        Agent.load(path, mg.make(WALK, **objective))
    again = mg.make(WALK, **objective, automaton_from=path)
    loaded = Agent.load(path, again)
    np.testing.assert_array_equal(loaded.q_table, agent.q_table)
    before, after = mg.verify(env, agent), mg.verify(again, loaded)
    assert (after.probability, after.optimum) == (before.probability, before.optimum)


def test_a_table_of_the_release_loads_without_spot(monkeypatch):
    monkeypatch.setenv("MUNGO_NO_SPOT", "1")
    path = ROOT / "tests" / "saved" / "format-1-taxi.npz"

    def taxi(ltl="F g", **options):
        return mg.with_objective(gym.make("Taxi-v4"), lambda state: {"g": state == 0}, ltl=ltl, **options)

    with pytest.raises(mg.OptionError, match="automaton_from="):
        Agent.load(path, taxi())
    assert Agent.load(path, taxi(automaton_from=path)).learn(steps=10).steps == 210
    with pytest.raises(mg.OptionError, match="holds the automaton of 'F g', not of 'G g'"):
        taxi("G g", automaton_from=path)


def test_the_command_takes_the_automaton_from_a_table(mungo, tmp_path):
    path, task = tmp_path / "agent.q", ("Mungo/gambler-v0", "-L", "F rich", "--steps", 100)
    assert mungo("learn", *task, "--translator", "builtin", "-a", "slim", "--save-q", path)[0] == 0
    assert mungo("learn", *task, "--load-q", path, "--automaton-from", path)[0] == 0
    assert "no such file" in mungo("learn", *task, "--automaton-from", tmp_path / "absent")[2]


def test_an_automaton_comes_back_from_its_text_unchanged():
    rng = random.Random(0)
    for _ in range(40):
        formula = random_formula(rng, 8)
        for kind in ("dpa", "semidet"):
            text = to_hoa(mg.translate(formula, kind, translator="builtin", epsilon_edges=True))
            assert to_hoa(mg.load_automaton(text)) == text
