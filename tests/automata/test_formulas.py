"""LTL text, PRISM properties, other translators, and life without Spot."""

import os
import subprocess
import sys

import pytest
from support import CORPUS, OFTEN_A, module, needs_corpus, storm_value

import mungo_gym as mg
from mungo_gym.automata import spot_process

WALK = module(
    """x : [0..4] init 1; Fail : bool; [safe] x<4 -> 0.5 : (x'=x+1) + 0.5 : (x'=max(x-1,0));
    [bold] x<3 -> 0.75 : (x'=x+2) + 0.25 : (Fail'=true); [] x=4 -> true;""",
    "mdp const k = 3; formula far = x > 2;",
    'label "Goal" = x=4; label "a" = x=0; label "G" = x=1;',
)


def value(model=WALK, **objective):
    return mg.check(mg.make_product(model, **objective)).probability


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("X Fail", 0.25),
        ("XFail", 0.25),
        ("XXGoal", 0.375),
        ("X far", 0.75),
        ('X "x>=2"', 0.75),
        ("G & X a", 0.5),
        ("G G", 0),
    ],
)
def test_a_name_that_the_model_defines_wins(formula, expected):
    assert value(ltl=formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("F (Goal & ", "1:10: "),
        ("Goal U U a", "1:8: unexpected until"),
        ("F Gaol", "1:3: .*'Gaol'.*did you mean 'Goal'"),
        ("F x>=3", "1:3: .*double quotes"),
        ('F "x >= y"', "1:3: unknown name 'y'"),
        ("F “a”", "1:3: .*LEFT DOUBLE QUOTATION MARK"),
        ("  ", "empty"),
    ],
)
def test_a_bad_formula_gets_its_place_and_cause(formula, message):
    with pytest.raises(mg.MungoError, match=message):
        value(ltl=formula)


@pytest.mark.parametrize("formula", ["GF epsilon", "GFepsilon", 'a U "epsilon"'])
def test_a_proposition_called_epsilon_is_refused_and_not_dropped(formula):
    with pytest.raises(mg.ParseError, match="'epsilon' is reserved"):
        mg.translate(formula)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize(
    ("ours", "storms"),
    [
        ('F<=k "Goal"', None),
        ('F<3 "Goal" | Fail', 'F<=2 ("Goal" | Fail)'),
        ("!Fail U<=5 x=4", None),
        ('!"a" U x>=3 & !Fail', '!"a" U (x>=3 & !Fail)'),
        ("G F x=0|x=4 & Fail", "G F (x=0|(x=4 & Fail))"),
        ("G<=1 x<3", "(x<3) & (X (x<3))"),
        ("F[2,3] x=1", "(X X (x=1)) | (X X X (x=1))"),
        ("x<3 U>=2 x=2", "(x<3) & (X ((x<3) & (X ((x<3) U (x=2)))))"),
        ("X (x<4 U<=1 x=4)", "X ((x=4) | (X (x=4)))"),
        ("X G<=1 x<3", "(X (x<3)) & (X X (x<3))"),
        ("x>0 W Fail", "((x>0) U Fail) | (G (x>0))"),
        ("x=2 R x<3", "!((x!=2) U (x>=3))"),
    ],
)
def test_properties_agree_with_storm(sense, ours, storms, tmp_path):
    expected = storm_value(WALK.replace('label "G" = x=1;', ""), f"P{sense}=? [ {storms or ours} ]", tmp_path)
    for kind in (None, "dpa"):
        assert value(property=f"P{sense}=? [ {ours} ]", automaton_type=kind) == pytest.approx(expected, abs=2e-6)


def test_a_long_step_bound():
    chain = module("x : [0..1]; [] true -> 0.001 : (x'=1) + 0.999 : true;", "dtmc")
    assert value(chain, property="P=? [ F<=2000 x=1 ]") == pytest.approx(1 - 0.999**2000)


def test_either_player_of_a_game_can_ask():
    body = "x : [0..2]; [p] x=0 -> 0.25 : (x'=1) + 0.75 : (x'=2); [p] x=0 -> (x'=1); [p] x>0 -> true;"
    game = module(body, "smg player one [p] endplayer player two endplayer")
    queries = ["<<one>> Pmax", "<<one>> Pmin", "<<two>> Pmax", "<<2>> Pmin"]
    assert [value(game, property=f"{query}=? [ F x=1 ]") for query in queries] == pytest.approx([1, 0.25, 0.25, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('R{"r"}max=? [ F far ]', "1:1: the model has no 'rewards"),
        ("S=? [ far ]", "the S operator"),
        ("Pmax=? [ F P>0.5 [ X far ] ]", "nested P"),
        ("P=? [ F far ]", "Pmax=\\? or Pmin"),
        ("P>=0.5 [ F far ]", "1:2: expected Pmax"),
        ('Pmax=? [ F "goal" ]', "did you mean 'Goal'"),
        ("Pmax=? [ F x ]", "1:12: .*Boolean"),
        ("Pmax=? [ F far", "expected an operator or ']'"),
    ],
)
def test_a_property_that_is_not_supported_is_named(text, message):
    with pytest.raises(mg.MungoError, match=message):
        value(property=text)


@pytest.fixture
def stand_in(tmp_path):
    """A program called `owl` that records its arguments and prints an automaton."""
    if sys.platform == "win32":
        pytest.skip("Windows does not start a script by its first line")
    program = tmp_path / "owl"
    program.write_text(
        f"#!{sys.executable}\nimport sys\nopen(sys.argv[0] + '.log', 'w').write(repr(sys.argv[1:]))\nprint({OFTEN_A!r})"
    )
    program.chmod(0o755)
    return program


def test_owl_is_used_where_it_is_on_the_path(stand_in, monkeypatch, mungo):
    assert "Owl" not in mungo("translate", "GF a", "-a", "ldba", "--json")[1]["automaton"]
    monkeypatch.setenv("PATH", f"{stand_in.parent}{os.pathsep}{os.environ['PATH']}")
    assert mungo("translate", "GF a", "-a", "ldba", "--json")[1]["automaton"] == "ldba by Owl"
    assert stand_in.with_suffix(".log").read_text() == "['ltl2ldba', '-f', 'GF a']"


def test_a_translator_gets_the_formula_as_one_argument_and_no_shell(stand_in, mungo, tmp_path):
    formula = f'GF "$(touch {tmp_path}/made); `id`"'
    assert mungo("translate", formula, "--translator", f"{stand_in} -x %f -y")[1].startswith("HOA: v1")
    assert stand_in.with_suffix(".log").read_text() == repr(["-x", formula, "-y"])
    assert not (tmp_path / "made").exists()
    assert "cannot run the translator" in mungo("translate", "a", "--translator", tmp_path / "absent")[2]


def test_translate_prints_hoa_and_draws_games(mungo, tmp_path):
    (tmp_path / "f.ltl").write_text("// stay in a\nF G\n a\n")
    status, output, errors = mungo(
        "translate",
        "-f",
        tmp_path / "f.ltl",
        "-a",
        "slim",
        "--dot-game",
        tmp_path / "g",
        "--dot-stronger-game",
        tmp_path / "h",
    )
    assert (status, "(slim)" in errors, mg.load_automaton(output).is_buchi) == (0, True, True)
    assert "shape=house" in (tmp_path / "g").read_text()
    assert "edge 1 named" in (tmp_path / "h").read_text()


@needs_corpus
@pytest.mark.parametrize("kind", ["slim", "semidet", "ldba", "dpa"])
def test_forgiveness_for_every_type(mungo, kind):
    output = mungo(CORPUS / "mungojerrie/forgiveness.prism", "-L", "FG x | GF y", "-a", kind, "-m")[1]
    assert "probability of satisfaction: 1\n" in output


WITHOUT_SPOT = """
import sys
sys.modules["spot"] = sys.modules["buddy"] = None
import gymnasium as gym, mungo_gym as mg
for name, entry in mg.catalogue().items():
    env = gym.make(name)
    assert abs(mg.verify(env, mg.agents.QLearning(env).learn(10)).optimum - entry.optimum) < 1e-8
assert mg.check(mg.make(sys.argv[1], sys.argv[2], make_gfm=True)).probability == 1
assert mg.check(mg.make(sys.argv[1], ltl="a U X !a")).probability == 0.5
try:
    mg.make("Mungo/gambler-v0", ltl="{rich ; rich}!")
except mg.MissingDependencyError as error:
    print(error)
"""


def test_everything_but_psl_works_without_spot():
    from test_translation import CLAIRVOYANT, COIN

    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_SPOT, COIN, CLAIRVOYANT], capture_output=True, text=True, check=False
    )
    assert "pip install spottl" in done.stdout, done.stderr


def skip_psl_without_spot(formula):
    if "{" in formula and not spot_process.available():
        pytest.skip("PSL needs Spot")


def counter(*names):
    """One run, on which the names hold one after the other."""
    labels = " ".join(f'label "{name}" = s={step};' for step, name in enumerate(names))
    return module("s : [0..3]; [] true -> (s'=min(s+1,3));", after=labels)


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("{a ##1 b\n ; c}!", True),
        ("{a ##1 c\n}!", False),
        ("{a ##2 c}! # a comment", True),
        ("{a ##[1:2] c}!", True),
        ("{a ##[2:inf] b}!", False),
        ("{a ##[+] c}! & {##1b}!", True),
        ("{a[*1:inf] ; b}!", True),
        ("{a[*2 to 3] ; b}!", False),
        ("{b[->1..inf] ; c}!", True),
        ("{first_match(a[*] ; b)} []-> X c", True),
        ("F[2:inf] b", False),
        ("F[1 to 2] b", True),
        ("## a heading {\n{a ; # the first\n b}! ## the end", True),
    ],
)
def test_psl_is_neither_a_comment_nor_a_proposition(formula, holds):
    skip_psl_without_spot(formula)
    assert value(counter("a", "b", "c"), ltl=formula) == holds


@pytest.mark.parametrize("formula", ["{G ; U ; Fail}!", "{G[*1:inf] ##1 U ##1Fail}!", "{G}! U U", "G <> !U"])
def test_a_defined_name_wins_in_psl_too(formula):
    skip_psl_without_spot(formula)
    assert value(counter("G", "U", "Fail"), ltl=formula) == 1


@pytest.mark.parametrize("formula", ["a ##1 c", "{a ## 1 c\n}!", "{a ## c\n}!", "{a} #-# c"])
def test_a_misplaced_delay_is_an_error_and_not_cut_off(formula):
    skip_psl_without_spot(formula)
    with pytest.raises(mg.ParseError, match="formula:1:"):
        value(counter("a", "b", "c"), ltl=formula)
