"""Generated input is ordinary, and runaway input gets a refusal that names its option."""

import pytest
from support import REACH_A, hoa, module

import mungo_gym as mg

COIN = "x : [0..2]; [] x=0 -> 0.25 : (x'=1) + 0.75 : (x'=2); [] x>0 -> true;"


def probability(*arguments, **options):
    return mg.check(mg.make(*arguments, **options)).probability


@pytest.mark.slow
def test_twenty_thousand_commands():
    size = 20_000
    commands = "\n".join(f"[] x={x} -> 0.9999 : (x'={x + 1}) + 0.0001 : (x'={size + 1});" for x in range(size))
    text = module(f"x : [0..{size + 1}]; {commands} [] x>={size} -> true;", after=f'label "a" = x={size};')
    assert probability(text, REACH_A) == pytest.approx(0.9999**size)


@pytest.mark.parametrize(
    "label",
    [
        " | ".join(f"(x={3 * at + 1} & x>0)" for at in range(5000)),
        "(" * 4000 + "x=1" + ")" * 4000,
        "!" * 4000 + "x=1",
        "".join(f"x={at + 3} ? false : " for at in range(4000)) + "x=1",
        "x" + "+0" * 5000 + "=1",
    ],
    ids=["disjuncts", "brackets", "negations", "conditionals", "sum"],
)
def test_a_long_or_deep_label(label):
    assert probability(module(COIN, after=f'label "a" = {label};'), REACH_A) == pytest.approx(0.25)


def test_a_long_chain_of_formulas_each_of_which_uses_the_last_twice():
    formulas = "formula f0 = x=1;" + "".join(f"formula f{at + 1} = f{at} & f{at};" for at in range(3000))
    assert probability(module(COIN, formulas, 'label "a" = f3000;'), REACH_A) == pytest.approx(0.25)


def test_variables_of_more_than_64_bits():
    wide = " ".join(f"w{at} : [-1000000000..1000000000] init {at};" for at in range(8))
    body = f"{wide} [] w7=7 -> 0.25 : (w7'=-1000000000) & (w0'=1000000000) + 0.75 : (w7'=8); [] w7!=7 -> true;"
    assert probability(module(body, after='label "a" = w0=1000000000 & w7<0 & w4=4;'), REACH_A) == pytest.approx(0.25)


@pytest.mark.parametrize("count", [30, 100])
def test_many_propositions(count):
    names = [f"p{at}" for at in range(count)]
    text = module(COIN, after="".join(f'label "{name}" = x=1 | x={at % 3};' for at, name in enumerate(names)))
    every = "&".join(map(str, range(count)))
    guess = hoa(f"State: 0 [t] 0 [{every}] 1 State: 1 [t] 1 {{0}}", names)
    assert probability(text, guess) == pytest.approx(0.25)
    assert probability(text, ltl=f"FG({' & '.join(names)})") == pytest.approx(0.25)


DEEP = 200_000
LABELLED = module(COIN, after='label "a" = x=1;')


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (
            module("x : [0..1000000000]; [] true -> (x'=x+1);"),
            {"property": "Pmax=? [F x<0]", "max_states": 1000},
            "states",
        ),
        (module(COIN, after=f'label "a" = {"(" * DEEP}x=1{")" * DEEP};'), {"automaton": REACH_A}, "nesting"),
        (LABELLED, {"automaton": hoa(f"State: 0 [{'(' * DEEP}0{')' * DEEP}] 0 {{0}}")}, "nesting"),
        (LABELLED, {"ltl": f"{'(' * DEEP}a{')' * DEEP}"}, "nesting"),
        (LABELLED, {"property": f"Pmax=? [{'X ' * DEEP}x=1]"}, "nesting"),
        (LABELLED, {"ltl": f"{'X ' * DEEP}a"}, "nesting"),
        (LABELLED, {"property": "Pmax=? [x=0 U<48 x=0 U<94 x=0 U<9494 x=1]"}, "automaton-states"),
        (LABELLED, {"property": "Pmax=? [F<=2000000000 x=1]"}, "automaton-states"),
        (LABELLED, {"automaton": hoa("State: 0 [t] 2000000000")}, "automaton-states"),
        (LABELLED, {"automaton": hoa("State: 0 [t] 0", headers="States: 2000000000 Start: 0")}, "automaton-states"),
    ],
    ids=range(10),
)
def test_a_refusal_names_its_option(model, options, name):
    with pytest.raises(mg.LimitError, match=f"--max-{name}"):
        mg.make(model, **options)


def test_no_text_is_run_as_python(tmp_path):
    attack = f"__import__('pathlib').Path('{tmp_path}/run').touch()"
    for options in (
        {"constants": {"p": attack}},
        {"ltl": f'F "{attack}"'},
        {"property": f"Pmax=? [F {attack}]"},
        {"automaton": hoa("State: 0 [0] 0", [attack])},
    ):
        with pytest.raises(mg.MungoError):
            mg.make("Mungo/gambler-v0", **options)
    assert not list(tmp_path.iterdir())
