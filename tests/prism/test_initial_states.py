"""`init ... endinit` against brute force, and models that start at random."""

import itertools
import pickle
import random

import numpy as np
import pytest
from support import OFTEN_A, REACH_A

import mungo_gym as mg
from mungo_gym.core.limits import DEFAULT_LIMITS
from mungo_gym.core.text import as_source
from mungo_gym.prism.explore import initial
from mungo_gym.prism.language.program import check_program
from mungo_gym.prism.model import PrismModel
from mungo_gym.product.shortcuts import count_states


def text(condition, high=99, low=0, names="abcde"):
    variables = " ".join(f"{name} : [{low}..{high}];" for name in names)
    return f"mdp\nmodule m {variables} [] true -> true; endmodule\ninit {condition} endinit"


def solved(model):
    program = check_program(as_source(model, "model"), {}, False, DEFAULT_LIMITS)
    return sorted(tuple(state) for batch in initial.solutions(program, DEFAULT_LIMITS) for state in batch.tolist())


@pytest.mark.parametrize(
    ("condition", "state"),
    [
        ("a=1 & b=a & c=b & d=c & e=d", [1] * 5),
        ("a=b+1 & b=c+1 & c=d+1 & d=e+1 & e=70000", [70004, 70003, 70002, 70001, 70000]),
        ("a+b+c+d+e = 0", [0] * 5),
        ("a<b & b<c & c<d & d<e & e<5", [0, 1, 2, 3, 4]),
        ("(a=3 | a=900000) & a>b & b=5 & c*2=b+1 & !(d!=c | e>0)", [900000, 5, 3, 3, 0]),
    ],
)
def test_constraints_are_propagated(condition, state):
    assert mg.load_model(text(condition, 10**6)).valuations().tolist() == [state]


def test_many_states_are_enumerated():
    assert len(solved(text("a+b+c+d+e = 20", 10**6))) == 10626  # 24 choose 4


def number(draw, depth):
    """An expression in PRISM and in Python."""
    if depth == 0:
        return (draw.choice(["a", "b", "c", "a", "b", "c", "0", "1", "3"]),) * 2
    left, right, test = number(draw, depth - 1), number(draw, draw.randrange(depth)), condition(draw, 0, 0)
    shapes = [("({0}+{1})",) * 2, ("({0}-{1})",) * 2, ("({0}*{1})",) * 2, ("min({0},{1})",) * 2, ("max({0},{1})",) * 2]
    shapes += [("mod({0},3)", "({0}%3)"), ("floor({0}/2)", "({0}//2)"), ("({2}?{0}:{1})", "({0} if {2} else {1})")]
    return tuple(shape.format(*parts) for shape, parts in zip(draw.choice(shapes), zip(left, right, test)))


def condition(draw, depth, numbers=2):
    if depth == 0:
        shapes = [("({0}={1})", "({0}=={1})"), *[(f"({{0}}{sign}{{1}})",) * 2 for sign in ("<", "<=", "!=", "+0.5>")]]
        operands = [number(draw, draw.randint(0, numbers)) for _ in "lr"]
    else:
        shapes = [
            ("({0}&{1})", "({0} and {1})"),
            ("({0}|{1})", "({0} or {1})"),
            ("(!({0}&{1}))", "(not ({0} and {1}))"),
        ]
        shapes += [("({0}<=>{1})", "({0}=={1})")]
        operands = [condition(draw, draw.randrange(depth)) for _ in "lr"]
    return tuple(shape.format(*parts) for shape, parts in zip(draw.choice(shapes), zip(*operands)))


def test_no_solution_is_lost_or_repeated(monkeypatch):
    monkeypatch.setattr(initial, "_SMALL_BOX", 1)
    draw = random.Random(0)
    for _ in range(100):
        prism, python = condition(draw, 3)
        holds = eval(f"lambda a, b, c: {python}")
        expected = [state for state in itertools.product(range(-3, 5), repeat=3) if holds(*state)]
        assert solved(text(prism, 4, -3, "abc")) == expected, prism


@pytest.mark.parametrize("automaton", [REACH_A, OFTEN_A])
def test_initial_states_come_first_in_model_and_product(automaton):
    plain = mg.load_model('mdp\nmodule m s : [0..9999]; [] true -> (s\'=s-mod(s,2)); endmodule label "a" = s=0;')
    values, chance = np.arange(5999, 0, -2)[:, None], np.full(3000, 1 / 3000)
    model = PrismModel(plain.program, plain.limits, plain.sum_tolerance, initial.Starts(values, chance))
    product = mg.make_product(pickle.loads(pickle.dumps(model)), automaton)
    assert np.array_equal(product.starts, chance)
    assert np.array_equal(product.model.valuations(product.model_state[:3000]), values)
    assert product.model.truths(["init"]).sum() == 3000
    assert count_states(product) == product.states == 6000 + (automaton is REACH_A)
