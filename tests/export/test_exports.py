"""Exports, read back by us, by Storm and by Graphviz."""

import csv
import io
import random
import xml.etree.ElementTree as ET

import gymnasium as gym
import numpy as np
import pytest
from support import OFTEN_A, hoa, module, parity_automaton, random_arena, storm_value

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.export import to_csv, to_dot, to_hoa, to_prism


def read_back(text, priorities):
    return mg.check(
        mg.make(text.replace('"priority', '"r'), parity_automaton(priorities).replace('"p', '"r'))
    ).probability


@pytest.mark.parametrize("game", [False, True])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore:the default scheme")
def test_prism_exports_keep_the_value(seed, game):
    arena = random_arena(random.Random(seed), 5, 4, game)
    env, value = arena.env(), arena.value()
    assert mg.check(mg.make(to_prism(env.unwrapped.model), parity_automaton(4))).probability == pytest.approx(value)
    assert read_back(to_prism(env), 4) == pytest.approx(value)
    assert read_back(to_prism(mg.check(env)), 4) == pytest.approx(value)
    report = mg.verify(env, QLearning(env, seed=0).learn(20))
    assert read_back(to_prism(report), 4) == pytest.approx(report.probability)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:the default scheme")
def test_storm_reads_the_same_value(seed, tmp_path):
    env = random_arena(random.Random(seed), 5, 4).env() if seed else gym.make("Mungo/gambler-v0")
    report = mg.verify(env, QLearning(env, seed=0).learn(20))
    for subject, value in ((env, report.optimum), (mg.check(env), report.optimum), (report, report.probability)):
        text = to_prism(subject)
        assert storm_value(text, text.splitlines()[0].removeprefix("// "), tmp_path) == pytest.approx(value, abs=1e-6)


def test_a_model_keeps_its_rewards_and_its_names_do_not_clash(tmp_path):
    body = "max : [-1..1]; q : bool; [min] max<1 -> 0.5 : (max'=max+1) + 0.5 : (q'=!q); [] max=1 -> true;"
    text = module(body, "const P = 2;", 'label "a" = max=1 & q; rewards [min] q : P; true : 0.5; endrewards')
    model = mg.load_model(text)
    assert mg.load_model(to_prism(model)).rewards().tolist() == model.rewards().tolist()
    # q flips a geometric number of times, twice over: it ends true with 2 * (1/3) * (2/3).
    assert storm_value(to_prism(model), 'Pmax=? [ F "a" ]', tmp_path) == pytest.approx(4 / 9, abs=1e-6)
    assert read_back(to_prism(mg.make(model, OFTEN_A)), 2) == pytest.approx(4 / 9)


def test_an_unbounded_int_stays_unbounded():
    text = to_prism(mg.load_model(module("x : int init -1; [] x<2 -> (x'=x+1); [] x=2 -> true;")))
    assert "x : int init -1;" in text
    assert mg.load_model(text).valuations().tolist() == [[-1], [0], [1], [2]]


def test_dot_has_the_papers_shapes():
    graphviz = pytest.importorskip("pygraphviz")
    body = "x : [0..1]; [a] x=0 -> 0.5 : (x'=1) + 0.5 : true; [b] x=1 -> (x'=0);"
    graph = graphviz.AGraph(to_dot(mg.load_model(module(body, "smg player p [a] endplayer player r [b] endplayer"))))
    shapes = {node.attr["label"]: node.attr["shape"] for node in graph.nodes() if node != "start"}
    assert shapes == {"x=0": "box", "x=1": "house", "": "circle"}


def test_names_stay_text():
    graphviz = pytest.importorskip("pygraphviz")
    name = 'a"]; evil [label="\\N &amp; <b>'
    quoted = name.replace("\\", "\\\\").replace('"', '\\"')
    automaton = mg.load_automaton(hoa(f'State: 0 "{quoted}" [0] 0 {{0}}', [quoted]))
    picture = ET.fromstring(graphviz.AGraph(to_dot(automaton)).draw(format="svg", prog="dot"))
    assert [each.text for each in picture.iter() if each.tag.endswith("text")] == [f"0: {name}", f"{name} (1)"]
    assert mg.load_automaton(to_hoa(automaton)) == automaton


def test_csv_has_a_column_for_each_variable():
    body = "x : [0..2]; action : bool; [bad] x=0 -> (x'=2); [good] x=0 -> (x'=1) & (action'=true); [idle] x>0 -> true;"
    env = mg.make(module(body, after='label "a" = x=1;'), OFTEN_A)
    assert to_csv(mg.check(env)).splitlines() == [
        "x,action,q,player,action_,next_q,probability",
        "0,false,0,Max,good,0,1.0",
        "1,true,0,Max,idle,0,1.0",
    ]
    assert len(to_csv(mg.check(env), everywhere=True).splitlines()) == 4
    rows = list(csv.DictReader(io.StringIO(to_csv(mg.verify(env, np.zeros((3, 3)))))))
    assert [(row["action_"], row["probability"]) for row in rows[:2]] == [("bad", "0.5"), ("good", "0.5")]
