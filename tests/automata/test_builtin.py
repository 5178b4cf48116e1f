"""The built-in translator, judged by the meaning of LTL on looping words, and by Spot."""

import math
import os
import random
import subprocess
import sys

import pytest
from ltl_support import accepts, needs_spot, random_formula, random_lasso, random_tree, text_of, truth
from support import hoa, module

import mungo_gym as mg
from mungo_gym.automata.builtin import syntax, tableau
from mungo_gym.automata.ltl.formula import read_formula
from mungo_gym.core.limits import DEFAULT_LIMITS
from mungo_gym.core.text import Source
from mungo_gym.export import to_hoa


def translated(formula, deterministic=False):
    read = read_formula(Source("formula", formula), DEFAULT_LIMITS)
    return read.translated(deterministic, DEFAULT_LIMITS, builtin=True)


def each(pattern, count, joint=" & "):
    return joint.join(pattern.format(i=i) for i in range(count))


@pytest.fixture(params=["acceptance sets", "rounds"])
def either_tableau(request, monkeypatch):
    """Small formulas too go the way of those with many U."""
    if request.param == "rounds":
        monkeypatch.setattr(tableau, "_MOST_ACCEPTANCE_SETS", 0)
    return request.param


@pytest.mark.usefixtures("either_tableau")
def test_the_automata_accept_the_words_on_which_the_formula_holds():
    rng = random.Random(0)
    for _ in range(60):
        tree = random_tree(rng, rng.randint(4, 12))
        buchi, parity = translated(text_of(tree)), translated(text_of(tree), deterministic=True)
        assert buchi.is_buchi
        assert parity.is_deterministic
        for lasso in (random_lasso(rng) for _ in range(12)):
            assert accepts(buchi, *lasso) == accepts(parity, *lasso) == truth(tree, *lasso)[0], (text_of(tree), lasso)


def assert_spots_language(formula):
    import spot

    buchi, parity = (spot.automaton(to_hoa(translated(formula, deterministic))) for deterministic in (False, True))
    positive, negative = spot.translate(formula), spot.translate(f"!({formula})")
    assert spot.is_deterministic(parity), formula
    for ours in (buchi, parity):
        assert not ours.intersects(negative), formula
        assert spot.contains(ours, positive), formula


@needs_spot
@pytest.mark.parametrize("count", [50, pytest.param(1250, marks=pytest.mark.slow)])
def test_random_formulas_have_spots_language(either_tableau, count):
    rng = random.Random(f"{either_tableau} {count}")
    for _ in range(count):
        assert_spots_language(random_formula(rng, rng.randint(4, 13)))


@needs_spot
@pytest.mark.parametrize(
    "family", ["SB", *(pytest.param(name, marks=pytest.mark.slow) for name in ("DAC", "EH", "P", "HKRSS"))]
)
def test_the_pattern_families_have_spots_language(family):
    import spot.gen

    for formula in spot.gen.ltl_patterns(getattr(spot.gen, f"LTL_{family}_PATTERNS")):
        assert_spots_language(str(formula))


@needs_spot
def test_an_obligation_gets_an_automaton_as_small_as_spots_minimal_one():
    import spot

    rng = random.Random(3)
    formulas = [each for each in (random_formula(rng, 9) for _ in range(80)) if spot.is_obligation(each)]
    assert len(formulas) > 40
    for formula in formulas:
        minimal = spot.translate(formula, "deterministic", "Buchi")
        assert translated(formula, deterministic=True).states == minimal.num_states(), formula


OPERANDS = r'a b c a b c Fa GFb Xc aUb Ub F1 _x a.b "q" "x>\"1" a=0 b=1 0 1 true FALSE tRue' + " a\u0305"
PREFIXES = "! ~ ¬ X F G () <> [] ○ ◯ Ⓧ ◇ ⋄ ♢ □ ⬜ ◻ X[2] X[!] X[1!] F[1:2] G[0..1] F[2,1] G[1:] F[1..$] F[1:2!] F[2]"
INFIXES = r"U R V W M & && * /\ ∧ ∩ | || + \/ ∨ ∪ xor ^ ⊕ -> --> => → ⟶ ⇒ ⟹ <-> <--> <=> ↔ ⇔"


def bracketed(code):
    """Postfix code as text that leaves nothing to precedence or spelling."""
    stack = []
    for operator, name, low, high in code:
        if operator in ("name", "true", "false"):
            stack.append('"' + name.replace('"', '\\"') + '"' if operator == "name" else operator)
        elif operator in "!XFG":
            bounds = {"!": "", "X": f"[{low}]"}.get(operator, f"[{low}:{'$' if high is None else high}]")
            stack.append(f"({operator}{bounds} {stack.pop()})")
        else:
            stack[-2:] = [f"({stack[-2]} {operator} {stack[-1]})"]
    return stack[0]


@needs_spot
def test_the_parser_reads_and_refuses_what_spot_does():
    import spot

    rng, read = random.Random(0), 0
    operands, prefixes, infixes = OPERANDS.split(), PREFIXES.split(), INFIXES.split()
    for _ in range(3000):
        words = []
        for _ in range(rng.randint(1, 5)):
            words += [*rng.sample(prefixes, rng.choice([0, 0, 1, 2])), rng.choice(operands), rng.choice(infixes)]
        words[-1] = "" if rng.random() < 0.9 else rng.choice([*operands, *prefixes, *infixes, "(", ")"])
        if rng.random() < 0.4:
            first, last = sorted(rng.choices(range(len(words)), k=2))
            words[first:last] = ["(", *words[first:last], ")"]
        text = "".join(word + rng.choice([" ", " ", " ", ""]) for word in words)
        parsed = spot.parse_infix_psl(text)
        if parsed.format_errors(spot.ostringstream()):
            with pytest.raises(syntax.SyntaxFault):
                syntax.parse(text)
        else:
            ours, theirs, read = spot.formula(bracketed(syntax.parse(text))), spot.formula(text), read + 1
            assert ours == theirs or spot.are_equivalent(ours, theirs), text
    assert read > 500


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a b", "1:3: unexpected 'b', expected an operator"),
        ("a &\n| b", "2:1: unexpected or operator"),
        ("G (a U b", "1:3: missing closing parenthesis"),
        ("a) U b", "1:2: unexpected closing parenthesis"),
        ('F "a', "1:3: unclosed string"),
        ("F[3] a", r"1:2: expected two bounds, as in F\[1:3\]"),
        ("X[1:2] a", "1:2: expected a number of steps"),
        ("a U", "unexpected end of formula"),
    ],
)
def test_a_fault_gets_its_place_and_cause(formula, message):
    with pytest.raises(mg.ParseError, match=message):
        translated(formula)


def test_psl_says_that_it_needs_spot(monkeypatch):
    monkeypatch.setenv("MUNGO_NO_SPOT", "1")
    with pytest.raises(mg.MissingDependencyError, match=r"1:3: .*PSL, which needs Spot.*pip install"):
        mg.translate("G {a ; b}!")


@pytest.mark.parametrize(
    ("formula", "states"),
    [
        ("(" * 3000 + "a" + ")" * 3000, 2),
        ("!" * 3001 + "F a", 1),
        ("GF" * 1500 + "a", 1),
        ("X" * 1200 + "a", 1202),
        ("G (a -> F[0:60] b)", 61),
        (each("GF a{i}", 20), 20),
        (each("G (a{i} | b{i})", 10), 1),
        (each("a{i}", 20, " U "), 20),
        (each("F a{i}", 6), 2**6),
        (each("(GF a{i} -> GF b{i})", 3), math.factorial(3)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_deep_and_wide_formulas(formula, states):
    assert translated(formula, deterministic=True).states == states


def test_a_patrol_of_sixteen_places_is_checked():
    places = " ".join(f'label "a{i}" = x={i};' for i in range(16))
    body = (
        "x : [0..17] init 16; [] x=16 -> 0.25 : (x'=0) + 0.75 : (x'=17); [] x<16 -> (x'=mod(x+1,16)); [] x=17 -> true;"
    )
    env = mg.make(module(body, after=places), ltl=each("GF a{i}", 16), translator="builtin")
    assert mg.check(env).probability == pytest.approx(0.25)


def test_the_limits_hold():
    with pytest.raises(mg.LimitError, match="--max-automaton-states"):
        mg.translate("F(a & X[8] b)", "dpa", translator="builtin", max_automaton_states=50)
    with pytest.raises(mg.LimitError, match="--max-automaton-states"):
        mg.translate("X[999999999] a", translator="builtin")
    with pytest.raises(mg.LimitError, match="--max-translation-seconds"):
        mg.translate(each("F a{i}", 30), translator="builtin", max_translation_seconds=0.2)


def random_condition(rng, size):
    if size == 1:
        return f"{rng.choice(['Inf', 'Fin'])}({rng.choice(['', '', '!'])}{rng.randrange(4)})"
    left = rng.randint(1, size - 1)
    return f"({random_condition(rng, left)} {rng.choice('&|')} {random_condition(rng, size - left)})"


@needs_spot
def test_any_acceptance_becomes_parity_and_deterministic_without_spot(monkeypatch):
    import spot

    monkeypatch.setenv("MUNGO_NO_SPOT", "1")
    rng = random.Random(0)
    for round_ in range(80):
        letters = ["0", "!0"] if round_ % 2 else ["0", "!0", rng.choice(["0", "!0", "f"])]
        states = 4 if round_ % 2 else 2
        body = " ".join(
            f"State: {state} "
            + " ".join(
                f"[{letter}] {rng.randrange(states)} {{{' '.join(rng.sample('0123', rng.randint(0, 2)))}}}"
                for letter in letters
            )
            for state in range(states)
        )
        text = hoa(body, acceptance=f"4 {random_condition(rng, rng.randint(2, 5))}")
        parity = mg.load_automaton(text)
        assert parity.is_deterministic or not round_ % 2
        for ours in (parity, mg.translate(parity, "dpa")):
            assert spot.are_equivalent(spot.automaton(to_hoa(ours)), spot.automaton(text)), text


FORMULAS = ["G(a -> F b) & F(c & X G !a)", "(GF a -> GF b) & (c U FG a)", "F(a & X X b) | G(c W a)"]
PRINT_ALL = f"""
import mungo_gym as mg
for formula in {FORMULAS}:
    for kind in (None, "slim", "dpa"):
        print(mg.export.to_hoa(mg.translate(formula, kind)), end="")
"""


def test_another_process_without_spot_builds_the_same_automata():
    environment = os.environ | {"PYTHONHASHSEED": "12345", "MUNGO_NO_SPOT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", PRINT_ALL], env=environment, text=True)
    kinds = None, "slim", "dpa"
    here = (mg.translate(formula, kind, translator="builtin") for formula in FORMULAS for kind in kinds)
    assert printed == "".join(map(to_hoa, here))
