"""A shield's guarantee, checked by stepping the env and reading the formula off the labels that it shows."""

import itertools
import random

import gymnasium as gym
import pytest

import mungo_gym as mg
from mungo_gym.rewards.catalogue import SCHEMES

MACHINE = "0\n[2]\n(0,1,'g',ConstantRewardFunction(1))\n(1,2,'b',ConstantRewardFunction(1))\n"
MACHINE += "(0,0,'True',ConstantRewardFunction(0))\n(1,1,'True',ConstantRewardFunction(0))\n"
OBJECTIVES = [
    *({"ltl": "GF g", "reward": name} for name in SCHEMES),
    {"reward": "prism"},
    {"ltl": "F g", "reward": "prism"},
    {"ltl": "!g U b", "reward": "prism"},
    {"ltl": "F g", "end_at_sink": False},
    {"ltl": "F g", "reward": "reward-on-acc", "gamma": 1},
    {"ltl": "FG !b | GF g", "reward": "zeta-reach"},
    {"ltl": "F (g & F b)", "shaping": True, "observation": "factored", "max_episode_steps": 25},
    {"property": 'Pmin=? [ F G "g" ]'},
    {"property": 'Rmin=? [ F "g" & "b" ]'},
    {"property": 'Rmin=? [ F "g" & "b" ]', "end_at_sink": False},
    {"reward_machine": MACHINE},
]
BROKEN = {
    "G !(a & b)": lambda trace: any({"a", "b"} <= now for now in trace),
    "G (a -> X X !b)": lambda trace: any("a" in now and "b" in later for now, later in zip(trace, trace[2:])),
    "G (b -> X !g)": lambda trace: any("b" in now and "g" in later for now, later in itertools.pairwise(trace)),
}


def random_model(seed, game=False):
    """State 0 has no label and can always be reached, so safety is possible. Min moves in state 5, to 0 or 4."""
    rng = random.Random(seed)
    lines = ["[home] s<5 -> (s'=0);", "[calm] s=5 -> (s'=0);", "[gust] s=5 -> (s'=4);"]
    for state, name in itertools.product(range(5), "xyz"):
        first, second = rng.choices(range(6), k=2)
        lines.append(f"[{name}] s={state} -> 0.5:(s'={first}) + 0.5:(s'={second});")
    head = "smg player me [home], [x], [y], [z] endplayer player you [calm], [gust] endplayer" if game else "mdp"
    labels = 'label "a" = s=1|s=2; label "b" = s=2|s=3; label "g" = s=3|s=4; rewards true : 1; endrewards'
    return f"{head}\nmodule m s : [0..5]; {' '.join(lines)} endmodule\n{labels}"


def traces(env, runs=12, steps=30):
    rng = random.Random(0)
    for run in range(runs):
        trace = [set(env.reset(seed=run)[1]["labels"])]
        for _ in range(steps):
            _, _, terminated, truncated, info = env.step(rng.randrange(env.action_space.n))
            if not env.unwrapped.monitor.events[info["event"]].jump:
                trace.append(set(info["labels"]))
            if terminated or truncated:
                break
        yield trace


@pytest.mark.filterwarnings("ignore::mungo_gym.MungoWarning")
@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda options: " ".join(map(str, options.values()))[:50])
def test_no_run_breaks_a_formula_that_is_guaranteed(objective):
    at_risk = False
    for seed, formula in itertools.product(range(2), BROKEN):
        env = mg.make(random_model(seed), **objective)
        at_risk |= any(map(BROKEN[formula], traces(env)))
        safe = mg.shield(env, formula)
        assert safe.guarantee == 1
        assert not any(map(BROKEN[formula], traces(safe)))
    assert at_risk


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(BROKEN, 2)))
def test_two_shields_keep_both_formulas(first, second):
    safe = mg.shield(mg.shield(mg.make(random_model(0), ltl="GF g", reward="zeta-reach"), first), second)
    assert safe.guarantee == 1
    assert not any(BROKEN[first](trace) or BROKEN[second](trace) for trace in traces(safe))


def test_a_game_is_shielded_against_any_play_of_min():
    safe = mg.shield(mg.make(random_model(1, game=True), ltl="GF g", reward="parity"), "G (b -> X !g)")
    assert safe.guarantee == 1
    assert not any(map(BROKEN["G (b -> X !g)"], traces(safe)))


def test_memory_keeps_the_time_limit_and_the_spec():
    env = mg.make(random_model(0), ltl="GF g", reward="multi-discount", max_episode_steps=7)
    safe = mg.shield(env, "G (b -> X !g)")
    again = gym.make(safe.spec)
    assert again.observation_space == safe.observation_space != env.observation_space
    assert {len(trace) for each in (safe, again) for trace in traces(each)} == {8}


def test_memory_is_refused_around_a_wrapper_that_knows_the_old_observations():
    flat = gym.wrappers.FlattenObservation(mg.make(random_model(0), ltl="GF g"))
    with pytest.raises(mg.OptionError, match="FlattenObservation must go outside"):
        mg.shield(flat, "G (b -> X !g)")
