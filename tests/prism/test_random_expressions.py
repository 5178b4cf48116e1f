"""The compiled explorer against a plain evaluation of random expressions."""

import math
import operator
import random

import pytest
from support import module, transitions

import mungo_gym as mg

RELATIONS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
INT_FORMS = [
    ("({} + {})", "ii", operator.add),
    ("({} - {})", "ii", operator.sub),
    ("({} * {})", "ii", operator.mul),
    ("(-{})", "i", operator.neg),
    ("min({}, {})", "ii", min),
    ("max({}, {}, {})", "iii", max),
    ("mod({}, 3)", "i", lambda a: a % 3),
    ("pow(mod({}, 5), 2)", "i", lambda a: (a % 5) ** 2),
    ("floor({} / 3)", "i", lambda a: a // 3),
    ("ceil({} / 4)", "i", lambda a: math.ceil(a / 4)),
    ("round({} / 2)", "i", lambda a: math.floor(a / 2 + 0.5)),
    ("({} ? {} : {})", "bii", lambda c, a, b: a if c else b),
]
BOOL_FORMS = [
    *((f"({{}} {symbol} {{}})", "ii", function) for symbol, function in RELATIONS.items()),
    *((f"(x {symbol} 1)", "", lambda x, function=function: function(x, 1)) for symbol, function in RELATIONS.items()),
    ("(!{})", "b", operator.not_),
    *[("({} & {})", "bb", operator.and_)] * 4,
    *[("({} | {})", "bb", operator.or_)] * 2,
    ("({} => {})", "bb", operator.le),
    ("({} <=> {})", "bb", operator.eq),
]


def expression(rng, kind, depth, formulas):
    """(text, function of (x, y, b)). Some parts become formulas."""
    if depth == 0:
        number = rng.randint(0, 3)
        ints = [("x", lambda s: s[0]), ("y", lambda s: s[1]), (str(number), lambda s: number)]
        return rng.choice(ints if kind == "i" else [("b", lambda s: bool(s[2])), ("true", lambda s: True)])
    pattern, kinds, function = rng.choice(INT_FORMS if kind == "i" else BOOL_FORMS)
    parts = [expression(rng, each, rng.randrange(depth), formulas) for each in kinds]
    text = pattern.format(*(text for text, _ in parts))
    if rng.random() < 0.2:
        formulas.append(f"formula f{len(formulas)} = {text};")
        text = f"f{len(formulas) - 1}"
    return text, lambda s: function(*[part(s) for _, part in parts] or [s[0]])


@pytest.mark.parametrize("seed", range(60))
def test_explorer_agrees_with_plain_evaluation(seed):
    rng, formulas = random.Random(seed), []
    commands = [[expression(rng, kind, 4, formulas) for kind in "biib"] for _ in range(5)]
    lines = ["x : [-2..2]; y : [0..3]; b : bool;", "[walk] true -> 0.5 : (x'=mod(x+3,5)-2) + 0.5 : (y'=mod(y+1,4));"]
    for number, ((guard, _), (x, _), (y, _), (b, _)) in enumerate(commands):
        lines.append(f"[c{number}] {guard} -> 0.25 : (x'=mod({x},5)-2) & (b'={b}) + 0.75 : (y'=mod({y},4));")
    found = transitions(mg.load_model(module("\n".join(lines), "\n".join(formulas))))
    assert len(found) >= 20
    for state, choices in found.items():
        expected = []
        for number, ((_, guard), (_, x), (_, y), (_, b)) in enumerate(commands):
            if guard(state):
                first, second = ((x(state) % 5 - 2, state[1], int(b(state))), (state[0], y(state) % 4, state[2]))
                expected.append((f"c{number}", {first: 1} if first == second else {first: 0.25, second: 0.75}))
        assert choices[1:] == expected
