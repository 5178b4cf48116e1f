"""Constructions and minimisations, judged by Spot where it is there, and by the parity automaton's optimum."""

import random
import warnings

import pytest
from ltl_support import accepts, random_lasso
from support import hoa, module, random_arena

import mungo_gym as mg
from mungo_gym.automata import spot_process
from mungo_gym.automata.automaton import branching
from mungo_gym.automata.gfm.constructions import Constructions
from mungo_gym.automata.gfm.minimisation import MINIMISATIONS
from mungo_gym.automata.gfm.parity import without_epsilon
from mungo_gym.automata.ltl.formula import read_formula
from mungo_gym.core.limits import DEFAULT_LIMITS
from mungo_gym.core.text import Source
from mungo_gym.export import to_hoa
from mungo_gym.product.objectives.probability import Probability


def random_formula(rng, size):
    if size <= 1:
        return rng.choice(["a", "b", "c", "!a", "!b"])
    operator = rng.choice(["F", "G", "X", "F G", "G F", "&", "&", "|", "|", "U", "R", "<->"])
    if operator[0] in "FGX":
        return f"{operator}({random_formula(rng, size - 1)})"
    left = rng.randint(1, size - 1)
    return f"({random_formula(rng, left)} {operator} {random_formula(rng, size - left)})"


def original(formula):
    return read_formula(Source(formula, formula), DEFAULT_LIMITS).translated(False, DEFAULT_LIMITS)


def variants(formula, rng):
    def semidet(minimisations, **options):
        return mg.translate(formula, "semidet", minimisations=minimisations, simulation=False, **options)

    return {
        "default": mg.translate(formula),
        "slim": mg.translate(formula, "slim"),
        "ldba": mg.translate(formula, "ldba"),
        "to_ldba": mg.translate(formula, to_ldba=True, epsilon_edges=rng.random() < 0.5),
        "to_dpa": mg.translate(original(formula), to_dpa=True),
        "plain": semidet([]),
        "shuffled": semidet(rng.sample(list(MINIMISATIONS), 5), epsilon_edges=True),
        **{name: semidet([name]) for name in MINIMISATIONS},
    }


def judge_by_spot(formula, automata):
    import spot

    positive, negative = spot.translate(formula), spot.translate(f"!({formula})")
    for name, automaton in automata.items():
        theirs = spot.automaton(to_hoa(without_epsilon(automaton)))
        assert not theirs.intersects(negative), (formula, name)
        assert spot.contains(theirs, positive), (formula, name)
        if "dpa" in name:
            assert spot.is_deterministic(theirs)
        elif name in ("plain", *MINIMISATIONS):
            assert spot.is_semi_deterministic(theirs), (formula, name)


def judge_by_words(formula, automata):
    rng = random.Random(formula)
    for lasso in (random_lasso(rng) for _ in range(3)):
        assert len({accepts(automaton, *lasso) for automaton in automata.values()}) == 1, (formula, lasso)
    assert all(automaton.is_deterministic for name, automaton in automata.items() if "dpa" in name)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))])
def test_every_construction_keeps_the_language_and_the_optimum(seed):
    rng = random.Random(seed)
    for _ in range(30 if spot_process.available() else 8):  # the built-in translator takes longer
        formula = random_formula(rng, rng.randint(3, 6))
        parity, arena = mg.translate(formula, "dpa"), random_arena(rng, 4)
        model = mg.load_model(arena.prism({name: rng.sample(range(6), 3) for name in "abc"}))
        optimum = mg.check(mg.make_product(model, parity)).probability
        automata = {"dpa": parity, **variants(formula, rng)}
        (judge_by_spot if spot_process.available() else judge_by_words)(formula, automata)
        for name, automaton in automata.items():
            product = mg.Product(model, Probability(automaton))
            assert mg.check(product).probability == pytest.approx(optimum, abs=1e-8), (formula, name)
            if name == "slim":
                assert max(map(branching, automaton.edges)) <= 2


@pytest.mark.parametrize("name", MINIMISATIONS)
def test_each_minimisation_shrinks_something(name):
    earlier = list(MINIMISATIONS)[: list(MINIMISATIONS).index(name)]
    rng = random.Random(0)

    def size(formula, names):
        return mg.translate(formula, "semidet", minimisations=names, simulation=False, epsilon_edges=True).states

    formulas = (random_formula(rng, 7) for _ in range(300))
    assert any(size(formula, [*earlier, name]) < size(formula, earlier) for formula in formulas)


COIN = module("x : [0..1]; [] true -> 0.5 : (x'=0) + 0.5 : (x'=1);", after='label "a" = x=1;')
# Accepts every word, but must guess the second letter while it reads the first.
CLAIRVOYANT = hoa("State: 0 [t] 1 [t] 2 State: 1 [0] 3 State: 2 [!0] 3 State: 3 [t] 3 {0}")


def test_a_bad_automaton_draws_a_warning_and_can_be_repaired():
    with pytest.warns(mg.GoodForMDPsWarning, match="--make-gfm"):
        assert mg.check(mg.make(COIN, CLAIRVOYANT)).probability == pytest.approx(0.5)
    for repair in ({"make_gfm": True}, {"to_dpa": True}, {"automaton_type": "slim"}, {"automaton_type": "semidet"}):
        assert mg.check(mg.make(COIN, CLAIRVOYANT, **repair)).probability == 1


def test_the_proofs():
    automata = [*map(original, ("GF a", "FG a", "GF(G!a R b)")), mg.load_automaton(CLAIRVOYANT)]
    proofs = [Constructions(automaton).proof() for automaton in automata]
    assert proofs == ["deterministic", "simulation", "stronger simulation", None]
    assert mg.translate("FG a", "semidet") == original("FG a")


@pytest.mark.slow
def test_a_proved_automaton_gives_its_languages_optimum():
    """Random automata on random chains, which unlike translated formulas are often bad for MDPs."""
    rng, verdicts = random.Random(0), []
    for _ in range(150):
        edges = [
            [f"[{rng.choice(['0', '!0'])}] {rng.randrange(3)} {rng.choice(['', '{0}'])}" for _ in range(3)]
            for _ in range(3)
        ]
        text = hoa(" ".join(f"State: {state} {' '.join(row)}" for state, row in enumerate(edges)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = mg.check(mg.make_product(COIN, text)).probability
        optimum = mg.check(mg.make_product(COIN, text, to_dpa=True)).probability
        assert mg.check(mg.make_product(COIN, text, make_gfm=True)).probability == pytest.approx(optimum)
        verdicts.append((bool(caught), value < optimum - 1e-6))
    assert (False, True) not in verdicts
    assert min(verdicts.count((True, True)), verdicts.count((False, False))) >= 10


def test_the_default_is_the_smallest_that_fits():
    def chosen(**options):
        return mg.make(COIN, ltl="FG a", **options).unwrapped.product.objective

    assert (chosen().construction, chosen().automaton.states) == ("dpa", 1)
    assert (chosen(reward="zeta-reach").automaton.is_buchi, chosen(reward="zeta-reach").automaton.states) == (True, 2)


def test_a_game_gets_a_deterministic_automaton_or_a_warning():
    game = module(
        "x : [0..1]; [p] true -> (x'=0); [p] true -> (x'=1);",
        "smg player one endplayer player two [p] endplayer",
        'label "a" = x=1;',
    )
    assert mg.check(mg.make(game, ltl="FG a | GF !a")).probability == 1
    assert mg.check(mg.make(game, CLAIRVOYANT, make_gfm=True)).probability == 1
    with pytest.warns(mg.GoodForMDPsWarning, match="good for games"):
        assert mg.check(mg.make(game, CLAIRVOYANT)).probability == 0


def test_a_translation_that_blows_up_stops_at_the_limit():
    with pytest.raises(mg.LimitError, match="--max-automaton-states"):
        mg.translate("F(a & X[8] b)", "slim", max_automaton_states=50)
    with pytest.raises(mg.LimitError, match="--max-translation-seconds"):
        mg.translate("GF(a & X[40] b)", "dpa", max_translation_seconds=1)
    assert mg.translate("F a").states == 2
