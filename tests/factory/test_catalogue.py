"""Every entry of the catalogue: its optimum, its formula, and the checkers of Gymnasium and SB3."""

import pathlib
import re
import warnings

import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from support import OFTEN_A, module, storm_value

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.export import to_hoa, to_prism
from mungo_gym.rewards import SCHEMES
from mungo_gym.rewards.wrapper import misfit

ENTRIES = mg.catalogue()
every_id = pytest.mark.parametrize("name", ENTRIES)


def under_every_scheme(name):
    base = gym.make(name).unwrapped
    for scheme in SCHEMES.values():
        if not misfit(scheme, base.monitor) and (base.model.program.rewards or not scheme.pays_model_rewards):
            yield gym.make(name, reward=scheme.name)


@every_id
def test_the_optimum(name, tmp_path):
    """By Storm; for a game, by the certificate: each player's strategy holds the other to the value."""
    env, entry = gym.make(name), ENTRIES[name]
    best = mg.check(env)
    assert best.probability == pytest.approx(entry.optimum, abs=1e-9)
    if best.product.model.is_game:
        assert best.upper - best.lower <= 1e-9
        assert mg.verify(env, best.strategy).probability == pytest.approx(entry.optimum, abs=1e-9)
    elif best.product.mdp.states > 5000:  # Storm is slow to read so many states one by one
        query = "Pmax=? [ " + re.sub(r"[a-z]\w*", r'"\g<0>"', entry.formula) + " ]"
        assert storm_value(best.product.model.text, query, tmp_path) == pytest.approx(entry.optimum, abs=2e-6)
    else:
        text = to_prism(env)
        assert storm_value(text, text.splitlines()[0][3:], tmp_path) == pytest.approx(entry.optimum, abs=2e-6)


@every_id
def test_the_automaton_has_the_formulas_language_and_the_constants_are_described(name):
    spot = pytest.importorskip("spot")
    product, entry = mg.make_product(name), ENTRIES[name]
    assert spot.are_equivalent(spot.automaton(to_hoa(product.automaton)), spot.formula(entry.formula))
    assert set() < set(entry.constants) <= set(product.model.constants)
    assert pathlib.Path(entry.options["model"]).is_file()


@every_id
@pytest.mark.filterwarnings("ignore:reward-on-acc is known")
def test_gymnasiums_check_env(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(name).unwrapped)
        assert not caught
        for env in under_every_scheme(name):
            check_env(env, skip_render_check=True)
    # The checker remarks on every wrapper, and a scheme is one.
    assert all(
        "different from the unwrapped" in str(each.message) or "unfaithful" in str(each.message) for each in caught
    )


@every_id
def test_sb3s_check_env(name):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for env in under_every_scheme(name):
            checker.check_env(env)
    assert all("unfaithful" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "constants", "expected"),
    [
        ("knuth-yao", {"sides": 10}, 0.1),
        ("secretary", {"candidates": 4}, 11 / 24),
        ("craps", {"chips": 1, "target": 2}, 949 / 1925),
        ("harbour", {"gale": 0}, 1),
        ("frozen-lake-4x4", {"slip": 0}, 1),
        ("cops-and-robber", {"doze": 0}, 0),
    ],
)
def test_other_constants(name, constants, expected):
    assert mg.check(gym.make(f"Mungo/{name}-v0", constants=constants)).probability == pytest.approx(expected)


@pytest.mark.parametrize(("name", "expected"), [("forgiveness", 1), ("forgiveness-strict", 0.5)])
def test_the_papers_comparison_of_automata(name, expected):
    env = gym.make(f"Mungo/{name}-v0")
    learned = [mg.verify(env, QLearning(env, seed=seed).learn(2000)).probability for seed in range(1, 11)]
    assert env.unwrapped.model.states == 108
    assert sum(value == pytest.approx(expected) for value in learned) >= 8


def test_a_users_pair_can_be_registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = "x : [0..2]; [] x=0 -> p : (x'=1) + 1-p : (x'=2); [] x>0 -> true;"
    pathlib.Path("coin.prism").write_text(module(body, "const double p;", 'label "a" = x=1;'))
    mg.register("Mine/coin-v0", "coin.prism", OFTEN_A, constants={"p": 0.25})
    monkeypatch.chdir("/")
    assert mg.check(gym.make("Mine/coin-v0")).probability == pytest.approx(0.25)
    assert mg.check(gym.make_vec("Mine/coin-v0", 2, constants={"p": 0.5})).probability == pytest.approx(0.5)
