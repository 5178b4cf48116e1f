"""Step bounds without a product, and models that pass the limits."""

import io
import json
import pickle

import pytest
from scipy.stats import binom

import mungo_gym as mg
from mungo_gym.cli.main import main
from mungo_gym.core import progress_bar
from mungo_gym.core.kernels import search
from mungo_gym.core.limits import Limits
from mungo_gym.prism.explore import explorer
from mungo_gym.product.shortcuts import count_states, countdown_of

CLIMB = """
mdp
module climber
  x : [0..{top}];
  [fast] x<{top} -> 0.5:(x'=x+1) + 0.5:true;
  [slow] x<{top} -> 0.25:(x'=x+1) + 0.75:true;
  [rest] x={top} -> (x'=0);
endmodule
"""


def switches(count):
    """Each of the 2^count subsets is a state, and the levels of the search grow and then shrink."""
    declared = "".join(f"b{each} : bool;" for each in range(count))
    commands = "".join(f"[] !b{each} -> (b{each}'=true);" for each in range(count))
    return f"mdp\nmodule m {declared} {commands} [] b0 & b1 & b2 -> true; endmodule\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Pmax=? [ F<=12 x=4 ]", binom.sf(3, 12, 0.5)),
        ("Pmin=? [ F<=12 x=4 ]", binom.sf(3, 12, 0.25)),
        ("Pmax=? [ G<=12 x<4 ]", binom.cdf(3, 12, 0.25)),
        ("Pmin=? [ G<5 x<2 ]", binom.cdf(1, 4, 0.5)),
        ("Pmax=? [ x!=5 U<=30 x=3 ]", binom.sf(2, 30, 0.5)),
        ("Pmax=? [ x!=2 U<=9 x=3 ]", 0),
    ],
)
def test_a_step_bound_needs_no_product(text, value):
    env = mg.make(CLIMB.format(top=6), property=text)
    product = mg.make_product(CLIMB.format(top=6), property=text)
    best, counted = mg.check(product), count_states(product)
    assert countdown_of(product)
    assert "_pairs" not in vars(product)
    assert best.probability == pytest.approx(value, rel=1e-12)
    assert counted == product.states
    assert pickle.loads(pickle.dumps(best)).values[0] == pytest.approx(value)
    assert mg.verify(env, mg.check(env).strategy).probability == pytest.approx(value)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ({"property": "Pmin=? [ F<=12 x=4 ]"}, binom.sf(3, 12, 0.25)),
        ({"property": "Pmax=? [ G<=3 x!=-1 & x!=2000 ]"}, 1),
        ({"property": "Pmax=? [ F[3,3] x=3 ]"}, 1 / 8),
        ({"ltl": 'G "x<5" & F G "x=2"'}, 0),
    ],
)
def test_a_model_past_the_limit_is_checked_on_the_part_that_matters(objective, value):
    with pytest.warns(mg.MungoWarning, match="as a whole passes"):
        product = mg.make_product(CLIMB.format(top=5000), max_states=1000, **objective)
    assert mg.check(product).probability == pytest.approx(value)


def test_a_part_that_is_too_large_is_refused_too():
    for objective in ({"ltl": 'G F "x=3"'}, {"ltl": 'F "x=4000"'}, {}):
        with pytest.raises(mg.LimitError, match="number of states"):
            mg.make_product(CLIMB.format(top=5000), max_states=1000, **objective)


def test_the_command_does_not_pass_off_a_part_as_the_model(tmp_path, capsys):
    path = tmp_path / "climb.nm"
    path.write_text(CLIMB.format(top=5000))
    assert main(["check", str(path), "--property", "Pmax=? [ F x=9 ]", "--max-states", "1000", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["probability"], printed["explored_states"], printed.get("states")) == (1, 10, None)


def test_a_model_far_past_the_limit_is_refused_before_the_search_reaches_it(monkeypatch):
    seen = []
    monkeypatch.setattr(search, "_require_fit", lambda what, limits, states, *_: seen.append(states))
    with pytest.raises(mg.LimitError, match="number of states"):
        mg.load_model(switches(40), limits=Limits(max_states=1_000_000)).explore()
    assert max(seen) < 100_000


def test_a_model_that_just_fits_is_not_refused(monkeypatch):
    scouted, walk = [], explorer.finds_more_than
    monkeypatch.setattr(explorer, "FEWEST_STATES", 100)
    monkeypatch.setattr(explorer, "finds_more_than", lambda *given: scouted.append(walk(*given)) or scouted[-1])
    assert mg.load_model(switches(14), limits=Limits(max_states=2**14)).states == 2**14
    assert scouted == [False]


def test_a_refusal_names_the_transitions_if_they_are_what_passed():
    jumps = "".join(f"[] true -> (x'=mod(x+{step},6000));" for step in range(200))
    with pytest.raises(mg.LimitError, match=r"number of transitions .* 1,000,000, .*--max-states"):
        mg.load_model(f"mdp\nmodule m x : [0..5999]; {jumps} endmodule\n", limits=Limits(max_states=6000)).explore()


@pytest.mark.parametrize("place", ["mungo_gym.core.kernels.search._enlarged", "mungo_gym.checking.problem.solve"])
def test_running_out_of_memory_is_a_limit_and_may_be_tried_again(monkeypatch, place):
    def exhausted(*_):
        raise MemoryError

    model = mg.load_model(CLIMB.format(top=3))
    with monkeypatch.context() as patch:
        patch.setattr(place, exhausted)
        with pytest.raises(mg.LimitError, match="out of memory"):
            mg.check(mg.make_product(model, property="Pmax=? [ F x=3 ]"))
    assert mg.check(mg.make_product(model, property="Pmax=? [ F x=3 ]")).probability == 1


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_build_shows_its_count_on_a_terminal_alone(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setattr(progress_bar, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", stream := Stream())
    mg.load_model(CLIMB.format(top=3)).explore()
    assert (" states" in stream.getvalue()) == is_terminal
