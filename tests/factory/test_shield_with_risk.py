"""A shield with a budget for the risk of a whole run."""

import itertools
import json
import pickle
import random
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from exact import chain_values, normalised, solve_linear

import mungo_gym as mg
from mungo_gym.agents import ModelBased
from mungo_gym.cli.main import main

TIME = 'Rmin=? [ F "done" ]'
CORRIDOR = """mdp
module m
  x : [0..20]; hole : bool;
  [creep] x<20 & !hole -> (x'=x+1);
  [run] x<20 & !hole -> 0.99:(x'=x+1) + 0.01:(hole'=true);
  [creep] x=20 | hole -> true;
endmodule
label "done" = x=20 | hole;
rewards [creep] true : 3; [run] true : 1; endrewards
"""
SHORTCUT = """mdp
module m
  x : [0..10]; hole : bool;
  [round] x=0 & !hole -> (x'=10);
  [on] x<10 & !hole -> 0.99:(x'=x+1) + 0.01:(hole'=true);
  [on] x=10 | hole -> true;
endmodule
label "done" = x=10 | hole;
rewards [round] true : 30; [on] x<10 & !hole : 1; endrewards
"""
TOLL = """mdp
module m
  s : [0..3];
  [safe] s=0 -> 0.9:(s'=1) + 0.1:(s'=3);
  [safe] s=1 -> (s'=2);
  [bold] s<2 -> 0.5:(s'=2) + 0.5:(s'=3);
  [safe] s>1 -> true;
endmodule
label "goal" = s=2;
label "hole" = s=3;
"""


def risks_of(rows, bad, exactly):
    """[state] of a chain: the chance of reaching a bad state, in fractions or in floats."""
    paid = [sum(p for t, p in row.items() if t in bad) for row in rows]
    unknown, more = set(), {state for state, chance in enumerate(paid) if chance}
    while more:
        unknown |= more
        more = {state for state, row in enumerate(rows) if state not in unknown and not more.isdisjoint(row)}
    if exactly:
        solved = solve_linear(rows, paid, sorted(unknown))
    else:
        matrix = np.eye(len(rows))
        for state in unknown:
            matrix[state, list(rows[state])] -= list(rows[state].values())
        solved = np.linalg.solve(matrix, np.array(paid, float)).tolist()
    return [1 if state in bad else solved[state] if state in unknown else 0 for state in range(len(rows))]


def greatest_risk(choices, bad, noise):
    """By policy iteration: [state]: the greatest chance of reaching a bad state, and a choice for it."""
    picks = [0] * len(choices)
    while True:
        rows = [{} if state in bad else choices[state][pick] for state, pick in enumerate(picks)]
        value = risks_of(rows, bad, exactly=not noise)
        means = [[sum(p * value[t] for t, p in row.items()) for row in offered] for offered in choices]
        better = [state for state, row in enumerate(means) if state not in bad and max(row) > value[state] + noise]
        if not better:
            return value, picks
        for state in better:
            picks[state] = means[state].index(max(means[state]))


def distribution(mdp, choice, name=int):
    found = {}
    for transition in range(*mdp.first_successor[choice : choice + 2]):
        target = name(mdp.successor[transition])
        found[target] = found.get(target, 0) + Fraction(mdp.probability[transition])
    return normalised(found)


def random_case(seed):
    """A model or game on four states, a goal (4) and a hole (5); its exact rows; and Min's states."""
    rng = random.Random(seed)
    slip = rng.choice([Fraction(1, 4), Fraction(1, 16), Fraction(1, 128)])

    def row():
        found = {}
        for chance, ends in ((1 - 2 * slip, range(5)), (slip, range(6)), (slip, (4, 5, 5, rng.randrange(4)))):
            target = rng.choice(ends)
            found[target] = found.get(target, 0) + chance
        return found

    rows = [[row() for _ in range(rng.choice([1, 2, 2, 3]))] for _ in range(4)]
    commands = [
        f"[a{s}{k}] s={s} -> " + " + ".join(f"{float(p)}:(s'={t})" for t, p in each.items()) + ";"
        for s in range(4)
        for k, each in enumerate(rows[s])
    ]
    hers = {rng.randrange(1, 4)} if seed % 4 == 0 else set()
    names = [", ".join(f"[a{s}{k}]" for s in part for k in range(len(rows[s]))) for part in ({0, 1, 2, 3} - hers, hers)]
    head = f"smg player max [end], {names[0]} endplayer player min {names[1]} endplayer" if hers else "mdp"
    text = f"{head}\nmodule m s : [0..5]; {' '.join(commands)} [end] s>3 -> true; endmodule"
    return text + '\nlabel "hole" = s=5; label "goal" = s=4;', rows, hers, rng


def least_risk(rows, hers):
    """By trying all strategies of both players."""
    worst = {}
    for picks in itertools.product(*(range(len(row)) for row in rows)):
        safe = chain_values([*(row[pick] for row, pick in zip(rows, picks)), {4: 1}, {5: 1}], [1] * 5 + [2])[0]
        own = tuple(pick for state, pick in enumerate(picks) if state not in hers)
        worst[own] = max(worst.get(own, 0), 1 - safe)
    return min(worst.values())


def examine(seed, runs):
    """Returns whether the budget was binding."""
    text, rows, hers, rng = random_case(seed)
    env, least = mg.make(text, ltl="F goal", reward="zeta-reach", episode_length=None), least_risk(rows, hers)
    if least:
        with pytest.raises(mg.OptionError, match="least risk possible") as refusal:
            mg.shield(env, "G !hole", risk=float(least) * 0.999)
        assert float(str(refusal.value).split()[-1]) == pytest.approx(least, rel=1e-10)
    risk = float(least + (1 - least) * Fraction(rng.choice([0, 1, 1, 5, 5, 20]), 100))
    safe = mg.shield(env, "G !hole", risk=risk)
    product = safe.unwrapped.product
    mdp, place = product.mdp, product.model.valuations()[product.model_state, 0].tolist()
    allowed = [[c for c in range(*mdp.first_choice[s : s + 2]) if safe.allowed[c]] for s in range(mdp.states)]
    for state in (state for state in range(mdp.states) if place[state] < 4):
        choices = range(*mdp.first_choice[state : state + 2])
        assert place[state] not in hers or allowed[state] == list(choices)
        for choice, row in zip(choices, rows[place[state]], strict=True):
            assert distribution(mdp, choice, place.__getitem__) == pytest.approx(row, rel=1e-12)
    bad = {state for state in range(mdp.states) if place[state] == 5}
    number, noise = (Fraction, 0) if mdp.states <= 30 else (float, 1e-12)  # fractions grow too long beyond
    choices = [[{t: number(p) for t, p in distribution(mdp, c).items()} for c in row] for row in allowed]
    value, picks = greatest_risk(choices, bad, noise)
    worst = sum(chance * value[state] for state, chance in normalised(dict(enumerate(product.starts))).items())
    assert worst <= risk * (1 + 1e-12 * (risk == float(least)))
    assert 1 - risk <= safe.guarantee == pytest.approx(1 - worst, abs=1e-10)

    falls = 0
    for run in range(runs):
        safe.reset(seed=None if run else seed)
        while value[state := safe.unwrapped.state] and state not in bad:
            forbidden = [c for c in range(*mdp.first_choice[state : state + 2]) if not safe.allowed[c]]
            wanted = allowed[state][picks[state]]
            safe.step(product.action[next((c for c in forbidden if safe.substitute[c] == wanted), wanted)])
        falls += state in bad
    assert abs(falls - runs * worst) <= 5 * (runs * worst * (1 - worst)) ** 0.5 + 3
    return least < worst == pytest.approx(risk, rel=0.01)


@pytest.mark.filterwarnings("ignore:the optimum is 0")
@pytest.mark.parametrize("seeds", [range(20, 44), pytest.param(range(200, 300), marks=pytest.mark.slow)])
def test_no_strategy_exceeds_the_risk_on_random_models_and_games(seeds):
    assert sum(examine(seed, runs=30) for seed in seeds) > len(seeds) / 5


def test_many_small_risks_share_the_budget():
    """Each run saves 2, and each fall saves the rest of the way. No strategy saves more than by running first."""
    safe = mg.shield(mg.make(CORRIDOR, property=TIME), "G !hole", risk=1 - 0.99**5)
    optimum = sum(0.99**k for k in range(5)) + 0.99**5 * 15 * 3
    assert optimum <= safe.best.reward <= optimum + 0.05 * (60 - optimum)
    assert mg.verify(safe, safe.best.strategy).reward == pytest.approx(safe.best.reward)


def test_a_shortcut_that_needs_more_than_the_budget_is_drawn_by_lot():
    safe = mg.shield(mg.make(SHORTCUT, property=TIME), "G !hole", risk=0.02)
    crossing = 1 - 0.99**10
    optimum = 30 - 0.02 / crossing * (30 - crossing / 0.01)
    assert optimum <= safe.best.reward <= optimum + 0.05 * (30 - optimum)
    learned = mg.verify(safe, ModelBased(safe, seed=0).learn(steps=20_000))
    assert learned.reward == pytest.approx(safe.best.reward)


def test_the_models_own_rewards_decide_the_lottery():
    paid = SHORTCUT[: SHORTCUT.index("rewards")] + "rewards [on] x=9 & !hole : 1; endrewards"
    safe = mg.shield(mg.make(paid, reward="prism", gamma=0.99), "G !hole", risk=0.02)
    assert safe.best.reward == pytest.approx(0.02 / (1 - 0.99**10) * 0.99**18, rel=0.05)


@pytest.mark.parametrize("risk", [0.1, 0.19, 0.3])
def test_a_gate_that_may_take_many_tries_is_paid_for_once(risk):
    """Past the gate the risk of 0.2 is certain, so the budget must stay with the runs that are still before it."""
    text = """mdp
    module m
      s : [0..3];
      [wait] s!=1 -> true;
      [try] s=0 -> 0.5:(s'=1) + 0.5:true;
      [on] s=1 -> 0.8:(s'=2) + 0.2:(s'=3);
      [jump] s=1 -> (s'=3);
    endmodule"""
    safe = mg.shield(mg.make(text, ltl='F "s=2"'), 'G !"s=3"', risk=risk)
    assert safe.best.probability >= 0.85 * 0.8 * min(risk / 0.2, 1)
    assert mg.verify(safe, safe.best.strategy).safety >= 1 - risk


def test_the_least_risk_is_enough_and_the_greatest_forbids_nothing():
    env = mg.make(TOLL, ltl="F goal")
    assert mg.shield(env, "G !hole", risk=0.1).guarantee == 0.9
    assert mg.shield(env, "G !hole", risk=1).allowed.all()
    assert mg.make(CORRIDOR, property=TIME, shield="G !hole", risk=0).guarantee == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shield": "G !hole", "risk": 0}, "least risk possible is 0.1$"),
        ({"shield": "G !hole", "risk": 0.2, "slack": 0.1}, "either risk"),
        ({"shield": "G !hole", "risk": 5}, "risk must"),
        ({"shield": "F goal", "risk": 0.2}, "safety formula"),
        ({"risk": 0.2}, "needs a formula"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, cause):
    with pytest.raises(mg.OptionError, match=cause):
        mg.make(TOLL, ltl="F goal", **options)


def test_a_budget_that_leaves_no_finite_cost_draws_a_warning():
    waiting = SHORTCUT.replace("-> (x'=10)", "-> true")
    with pytest.warns(mg.MungoWarning, match="infinite expected cost"):
        mg.shield(mg.make(waiting, property=TIME), "G !hole", risk=0.02)
    assert mg.shield(mg.make(waiting, property=TIME), "G !hole", risk=0.12).best.reward < 10


def test_a_risk_too_small_to_see_cannot_be_taken_for_ever():
    text = TOLL.replace("[bold] s<2", "[wait] s=0 -> 1-1e-18:true + 1e-18:(s'=3); [bold] s<2")
    for risk in (0.1, 0.2):
        safe = mg.shield(mg.make(text, ltl="F goal"), "G !hole", risk=risk)
        wait = safe.unwrapped.action_names.index("wait")
        assert mg.verify(safe, lambda _, wait=wait: wait).probability >= 1 - risk - 1e-9


def test_a_second_budget_with_memory_keeps_both_promises():
    first = mg.shield(mg.make(CORRIDOR, ltl="G !hole"), "G !hole", risk=0.1)
    second = mg.shield(first, 'G ("x<10" -> X !hole)', risk=0.03)
    assert second.guarantee >= 0.97
    assert 0.9 <= mg.verify(second, lambda _: 1).probability < 0.91


def test_copies_specs_and_vector_envs_keep_the_budget():
    safe = mg.shield(mg.make(SHORTCUT, property=TIME), "G !hole", risk=0.05)
    assert pickle.loads(pickle.dumps(safe)).best.reward == gym.make(safe.spec).best.reward == safe.best.reward
    assert "risk" not in mg.shield(mg.make(TOLL, ltl="F goal"), "G !hole").spec.additional_wrappers[-1].kwargs
    envs = mg.make_vec(SHORTCUT, num_envs=4000, property=TIME, shield="G !hole", risk=0.05)
    may_cross = envs.reset(seed=0)[1]["action_mask"].all(axis=1)
    assert may_cross.mean() * (1 - 0.99**10) == pytest.approx(0.05, abs=0.004)


@pytest.mark.slow
def test_on_an_env_with_a_table_the_share_of_falls_is_the_risk():
    lake = gym.make("FrozenLake-v1", desc=["SFFG", "FHHF"], success_rate=0.9)
    env = mg.with_objective(lake, lambda cell: {3: ["goal"], 5: ["hole"], 6: ["hole"]}.get(cell, []), ltl="F goal")
    safe, falls = mg.shield(env, "G !hole", risk=0.05), 0
    for run in range(1000):
        safe.reset(seed=None if run else 0)
        for _ in range(100):
            labels = safe.step(2)[4]["labels"]
            if labels:
                break
        falls += "hole" in labels
    assert falls / 1000 == pytest.approx(0.05, abs=0.025)


def test_on_the_command_line(tmp_path, capsys):
    (tmp_path / "m.prism").write_text(TOLL)
    shielded = ["--shield", "G !hole", "--risk", "0.2"]
    main(["learn", str(tmp_path / "m.prism"), "-L", "F goal", *shielded, "--steps", "500", "--json"])
    assert 0.8 <= json.loads(capsys.readouterr().out)["guarantee"] < 0.801
