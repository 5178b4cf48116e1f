"""Models that have no PRISM text: from arrays, with a memory, and from an env's table."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.core.arrays import Mdp, ints
from mungo_gym.expressions.variables import Variable
from mungo_gym.model.arrays import ArrayModel, MemoryModel, Rewards


def robot(**changes):
    """From x=0, `go` arrives with chance 1/2 and else empties the battery. Both ends stay put."""
    arrays = {
        "mdp": Mdp(ints([0, 2, 3, 4]), ints([0, 2, 3, 4, 5]), ints([1, 2, 0, 1, 2]), np.array([0.5, 0.5, 1, 1, 1])),
        "action": [0, 1, 1, 1],
        "action_names": ["go", "wait"],
        "variables": [Variable("x", 0, 1), Variable("battery", 0, 2)],
        "valuations": [[0, 2], [1, 1], [0, 0]],
        "labels": {"goal": [False, True, False]},
        "rewards": {"fuel": Rewards(state=np.array([1, 4, 0]), action=np.array([2, 0, 0, 0]))},
    }
    return ArrayModel("robot", **arrays | changes)


def remembering():
    """The robot, with a memory of whether it has waited."""
    successors, chances = ints([1, 2, 3, 1, 2, 1, 2]), np.array([0.5, 0.5, 1, 1, 1, 0.5, 0.5])
    mdp = Mdp(ints([0, 2, 3, 4, 5]), ints([0, 2, 3, 4, 5, 7]), successors, chances)
    return MemoryModel(robot(), "waited", mdp, ints([0, 1, 2, 0]), ints([0, 1, 2, 3, 0]), ints([0, 0, 0, 1]))


@pytest.mark.parametrize("make", [robot, remembering])
def test_every_tool_reads_a_model_without_text(make):
    model = pickle.loads(pickle.dumps(make()))
    values = {
        'Pmax=? [ F "goal" & battery>0 ]': 0.5,
        'Pmax=? [ F P>=1 [ G !"goal" ] ]': 0.5,
        'R{"fuel"}min=? [ F battery<2 ]': 3,
        "Rmax=? [ I=1 ]": 2,
    }
    for subject in (model, mg.load_model(mg.export.to_prism(model))):
        assert {text: mg.query(subject, text).value for text in values} == pytest.approx(values)
    assert mg.check(mg.make(model, ltl="F goal")).probability == pytest.approx(0.5)
    for on_the_fly in (False, True):
        env = mg.make(model, ltl="F goal", observation="factored", on_the_fly=on_the_fly)
        assert env.reset(seed=0)[0][:2].tolist() == [0, 2]
        assert env.step(0)[0][:2].tolist() in ([1, 1], [0, 0])


def test_a_memory_is_one_more_variable_and_leaves_the_labels_alone():
    model = remembering()
    assert model.describe(3) == "x=0, battery=2, waited=1"
    assert model.truths(["waited=1", "init", "goal"]).tolist() == [[0, 0, 0, 1], [1, 0, 0, 1], [0, 1, 0, 0]]


def test_labels_and_rewards_are_part_of_a_definition():
    models = robot(), robot(), robot(labels={"goal": [0, 0, 1]}), robot(rewards={"fuel": Rewards(1)})
    assert len({model.definition for model in models}) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valuations": [[0, 2], [1, 1], [1, 1]]}, r"same values, in the state \(x=1, battery=1\)"),
        ({"valuations": [[0, 3], [1, 1], [0, 0]]}, "'battery' is outside its range"),
        ({"action": [1, 0, 1, 1]}, "out of order"),
        ({"labels": {"goal": [True]}}, "label 'goal' has the shape"),
        ({"mdp": robot().mdp._replace(probability=np.array([0.5, 0.4, 1, 1, 1]))}, "do not sum to 1"),
    ],
)
def test_arrays_that_are_no_model_are_refused(changes, message):
    with pytest.raises(mg.ModelError, match=message):
        robot(**changes)


def lake(text, slippery):
    env = gym.make("FrozenLake-v1", is_slippery=slippery)
    return mg.with_objective(env, lambda state: {"goal": state == 15, "hole": state in (5, 7, 11, 12)}, property=text)


@pytest.mark.parametrize(
    ("text", "slippery", "value"),
    [
        ('Pmax=? [ F "goal" ]', True, 14 / 17),
        ("Pmax=? [ true U goal & !hole ]", True, 14 / 17),
        ("Pmin=? [ G !goal ]", True, 3 / 17),
        ("Pmax=? [ (G !hole) & (true U goal) ]", True, 14 / 17),
        ("Pmax=? [ F<=5 goal ]", False, 0),
        ('R{"steps"}min=? [ F goal ]', False, 6),
    ],
)
def test_a_property_needs_no_model(text, slippery, value):
    found = mg.check(lake(text, slippery))
    assert (found.reward if text[0] == "R" else found.probability) == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rmin=? [ F goal ]", "cost is infinite; ask for Pmax"),
        ("Pmax=? [ F s=15 ]", "no variables"),
        ('R{"time"}min=? [ F goal ]', "no reward structure"),
    ],
)
def test_a_property_that_an_env_cannot_answer_is_refused(text, message):
    with pytest.raises(mg.MungoError, match=message):
        lake(text, slippery=True)
