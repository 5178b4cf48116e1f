"""The reader of reward machines."""

import pytest

from mungo_gym.automata.reward_machine import load_machine
from mungo_gym.core.errors import MungoError
from mungo_gym.core.limits import Limits

TEXT = """3 # état initial
[7] # terminal
(3,3,'!a&!b',ConstantRewardFunction(-0.5))
(3,7,'a|b',ConstantRewardFunction(1e1))  # done
"""
EDGE = "0\n[1]\n(0,1,{})\n"


def content(machine):
    return machine.propositions, machine.start, machine.edges, machine.rewards


def test_states_are_renumbered_and_keep_their_names():
    machine = load_machine(TEXT, Limits())
    assert (machine.state_names, machine.start, machine.propositions) == (("3", "7"), 0, ("a", "b"))
    assert machine.rewards == ((-0.5, 10.0), (0.0,))
    assert "/ -0.5" in machine._dot(None)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        TEXT.replace(",", ",\t").replace("&", "\u00a0& ").replace("'", '"').encode(),
        ("# a task\n\n" + TEXT.replace("\n", "\n\n  ")).encode(),
    ],
)
def test_files_as_people_save_them(saved, tmp_path):
    (path := tmp_path / "tâche 1.txt").write_bytes(saved)
    assert content(load_machine(path, Limits())) == content(load_machine(TEXT, Limits()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EDGE.format("'a',RewardControl()"), ":3:10: the reward function RewardControl is not supported"),
        (EDGE.format("'a',ConstantRewardFunction(1+1)"), r":3:34: expected '\)' after the number"),
        (EDGE.format("'a',ConstantRewardFunction(\u22121)"), ":3:33: .*MINUS SIGN"),
        (EDGE.format("'a',ConstantRewardFunction(1e999)"), ":3:33: this reward is too large"),
        (EDGE.format("\u2018a\u2019,ConstantRewardFunction(1)"), ":3:6: .*LEFT SINGLE QUOTATION MARK"),
        (EDGE.format("'a&',ConstantRewardFunction(1)"), ":3:9: expected a label"),
        (EDGE.format("'" + "(" * 5000), "nested too deeply"),
        ("0\n(0,1,'a',ConstantRewardFunction(1))\n", ":2:1: expected the list of terminal states"),
        ("0\n[1\n(0,1,'a',ConstantRewardFunction(1))\n", ":2:3: .*the end of the line"),
        ("0\n[0]\n", ":1:1: the initial state 0 is terminal"),
        ("0\n[1]\n", ":1:1: no edge leaves"),
    ],
)
def test_errors_name_their_place(text, message):
    with pytest.raises(MungoError, match=message):
        load_machine(text, Limits())
