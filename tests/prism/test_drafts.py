"""Several threads explore exactly as one does."""

import warnings

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.core.kernels import search
from mungo_gym.core.limits import Limits
from mungo_gym.prism.explore import parallel as drafts

FIELD = """mdp module m x : [0..40]; y : [0..40]; {variables}
[a] true -> 0.5 : (x'=min(x+1,40)) + 0.25 : (y'=min(y+1,40)) + 0.25 : true;
[b] x>0 -> (x'=x-1); {command}
endmodule"""
WIDE = "[c] x=9 & y>5 -> " + " + ".join(f"1/600 : (x'={k % 41})&(y'={k // 41})" for k in range(600)) + ";"


@pytest.fixture(autouse=True)
def small_drafts(monkeypatch):
    for name, value in {"ALONE": 4, "FEWEST": 3, "ROOM": 256}.items():
        monkeypatch.setattr(drafts, name, value)
    monkeypatch.setattr(search, "SLICE", 100)


def explored(monkeypatch, threads, command="", variables="", **options):
    monkeypatch.setenv("MUNGO_THREADS", str(threads))
    return mg.load_model(FIELD.format(command=command, variables=variables), **options).explore()


@pytest.mark.parametrize(
    "parts", [{}, {"command": WIDE}, {"variables": "u : [0..2000000000]; v : [0..2000000000] init 7;"}]
)
def test_the_arrays_are_those_of_one_thread(monkeypatch, parts):
    alone = explored(monkeypatch, 1, **parts)
    adopt, adopted = drafts._adopt, []
    monkeypatch.setattr(drafts, "_adopt", lambda *arguments: adopted.append(adopt(*arguments)))
    together = explored(monkeypatch, 3, **parts)
    assert adopted
    assert together.mdp.states == 41 * 41
    for ours, theirs in zip((*together.mdp, *together[1:]), (*alone.mdp, *alone[1:]), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_state_at_fault_is_named(monkeypatch, threads):
    with pytest.raises(mg.ModelError, match=r"mod by zero.*\(x=20, y=15\)"):
        explored(monkeypatch, threads, "[c] x>=20 & y>=15 -> (x'=mod(x,20-x));")


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_state_with_an_inexact_sum_is_named_once(monkeypatch, threads):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = explored(monkeypatch, threads, "[c] x>=20 & y>=15 -> 0.5 : (x'=0) + 0.499999 : (y'=0);")
    assert found.mdp.states == 41 * 41
    assert ["(x=20, y=15)" in str(each.message) for each in caught] == [True]


def test_the_limit_holds(monkeypatch):
    with pytest.raises(mg.LimitError):
        explored(monkeypatch, 3, limits=Limits(max_states=900))
