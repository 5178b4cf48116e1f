"""`multi(...)`, against closed forms, one linear programme over occupation measures, and Storm."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import mungo_gym as mg
from mungo_gym.cli.main import main
from mungo_gym.core.errors import MungoError, MungoWarning, OptionError, PrecisionWarning

# The fast way takes 1 step but has a hole, which sends the walker back. The slow way takes 3.
WAYS = """mdp module m s : [0..3];
  [fast] s=0 -> 0.8:(s'=1) + 0.2:(s'=2); [slow] s=0 -> (s'=3);
  [go] s=3 -> 0.5:(s'=1) + 0.5:true; [go] s=2 -> (s'=0); [stay] s=1 -> true;
endmodule label "done" = s=1; label "hole" = s=2; rewards "time" s!=1 : 1; endrewards"""
PITFALL = WAYS.replace("[go] s=2 -> (s'=0)", "[go] s=2 -> true").replace("s!=1 : 1", "s=0 | s=3 : 1")
# Waiting is free. Each room can be visited again and again, but the door to the vault shuts.
ROOMS = """mdp module m s : [0..3];
  [wait] true -> true; [left] s=0 -> (s'=1); [right] s=0 -> (s'=2); [back] s=1 | s=2 -> (s'=0);
  [vault] s=0 -> (s'=3); [dig] s=3 -> true;
endmodule
rewards "toll" [vault] true : 4; endrewards rewards "gold" [dig] true : 1; endrewards
rewards "prize" [vault] true : 10; endrewards rewards "steps" true : 1; endrewards
rewards "net" [vault] true : 6; [left] true : -1; endrewards rewards "swing" [left] true : 2; s>0 : -1; endrewards"""
CAREFUL = 'multi(Rmin=? [ F "done" ], P>=0.95 [ G !"hole" ])'


@pytest.mark.parametrize(
    ("model", "parts", "value"),
    [
        (WAYS, 'R{"time"}min=? [ C ], P>=0.95 [ G !"hole" ]', 0.25 * 1.5 + 0.75 * 3),
        (WAYS, 'Rmin=? [ F "done" ], P<0.05 [ F "hole" ]', 2.625),
        (WAYS, 'Rmin=? [ F "done" ], P>=1 [ G !"hole" ]', 3),
        (WAYS, 'Pmin=? [ F "hole" ], R<=2 [ C ]', 0.2 * 2 / 3),
        (WAYS, 'Rmax=? [ C ], P>=0.1 [ F<=1 "hole" ]', 0.5 * 1.8 + 0.5 * 3),
        (PITFALL, 'Rmin=? [ F "done" ], P>=0.95 [ G !"hole" ]', 3),
        (PITFALL, 'Rmin=? [ F "done" ], P>=0.1 [ F "hole" ]', math.inf),
        (PITFALL, 'Rmax=? [ F "done" ], P>=0.95 [ G !"hole" ]', math.inf),
        (ROOMS, "Pmax=? [ G F s=1 ], P>=1 [ G F s=2 ]", 1),
        (ROOMS, "Pmax=? [ G F s=1 ], P>=0.3 [ F G s=2 ], P>=0.2 [ F s=3 ]", 0.5),
        (ROOMS, 'R{"toll"}min=? [ C ], P>=0.25 [ F s=3 ]', 1),
        (ROOMS, 'R{"prize"}max=? [ C ], R{"toll"}<=1 [ C ]', 2.5),
        (ROOMS, 'R{"net"}max=? [ C ], P>=0.5 [ F s=1 ], P<=0.25 [ F s=3 ]', 1),
        (ROOMS, 'Pmax=? [ F s=3 ], R{"toll"}<=0 [ C ]', 0),
        (ROOMS, 'R{"gold"}max=? [ C ], P<=0.01 [ F s=3 ]', math.inf),
        (ROOMS, 'R{"gold"}max=? [ C ], P<=0 [ F s=3 ]', 0),
        (ROOMS, 'R{"steps"}min=? [ C ], P>=0.5 [ F s=3 ]', math.inf),
        (ROOMS, 'R{"gold"}>=100 [ C ], R{"toll"}<=1 [ C ]', True),
        (ROOMS, "P>=0.6 [ F G s=1 ], P>0.5 [ G F s=2 ]", False),
        (ROOMS, "P>0 [ F s=3 ], P>=1 [ G s<3 ]", False),
    ],
)
def test_the_value_is_the_closed_form(model, parts, value):
    found = mg.query(model, f"multi({parts})")
    assert found.lower <= value <= found.upper
    assert found.value is value if isinstance(value, bool) else found.value == pytest.approx(value, rel=1e-8)


def test_thresholds_that_cannot_be_met_leave_no_value():
    with pytest.warns(MungoWarning, match="no strategy meets"):
        found = mg.query(WAYS, 'multi(Rmin=? [ C ], P>=0.3 [ F "hole" ])')
    assert math.isnan(found.value)
    assert found.strategy is None


@pytest.mark.parametrize(("relation", "likely"), [(">=", True), (">", False)])
def test_a_threshold_at_the_best_value_is_undecided(relation, likely):
    with pytest.warns(PrecisionWarning, match="undecided"):
        found = mg.query(WAYS, f'multi(P{relation}0.2 [ F "hole" ], R<=9 [ C ])')
    assert (found.lower, found.value, found.upper) == (False, likely, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("multi(Pmax=? [ F s=1 ], Pmax=? [ F s=2 ])", "Pareto"),
        ("multi(Pmax=? [ F s=1 ], R<=2 [ S ])", "long-run"),
        ("multi(Pmax=? [ F s=1 ], R<=2 [ C<=3 ])", "step-bounded"),
        ("multi(Pmax=? [ F s=1 ], s=1)", "one P or R"),
        ("multi(P=? [ F s=1 ])", "needs a Markov chain"),
        ("1 - multi(Pmax=? [ F s=1 ])", "inside another"),
        ('multi(R{"steps"}max=? [ C ], R{"steps"}<=5 [ F s=1 ], R{"swing"}<=1 [ C ])', "both signs"),
        ('multi(R{"steps"}max=? [ F s=1 ], R{"steps"}<=5 [ F s=1 ])', "at a cost"),
        ('multi(R{"steps"}max=? [ F s=3 ], Pmin>=0.5 [ F s=1 ])', "'min' with '>='"),
    ],
)
def test_what_multi_cannot_answer_is_refused_by_name(text, message):
    with pytest.raises(MungoError, match=message):
        mg.query(ROOMS, text)


def test_a_random_strategy_without_memory_verifies_and_samples():
    found = mg.query(PITFALL, 'multi(Rmin=? [ C ], P>=0.95 [ G !"hole" ])')
    assert found.strategy.probabilities[:2] == pytest.approx([0.25, 0.75])
    assert mg.verify(mg.make(PITFALL, reward="prism", gamma=1), found.strategy).reward == pytest.approx(2.5)
    assert 0.95 <= mg.verify(mg.make(PITFALL, ltl="G !hole"), found.strategy).probability < 0.95 + 1e-8
    sampled = mg.evaluate(mg.make(PITFALL, ltl="F done"), found.strategy, episodes=200, horizon=30, confidence=0.999)
    assert sampled.lower <= 0.95 <= sampled.upper


def test_a_strategy_with_memory_verifies_and_samples():
    strategy = mg.query(WAYS, CAREFUL).strategy
    assert strategy.probabilities is None  # after the hole there is nothing left to lose
    costly = mg.make(WAYS, property='Rmin=? [ F "done" ]')
    report = mg.verify(costly, strategy)
    assert report.reward == pytest.approx(2.625)
    assert "thresholds" in report.why
    assert mg.verify(mg.make(WAYS, reward="prism", gamma=1), strategy).reward == pytest.approx(2.625)
    assert mg.verify(mg.make(WAYS, ltl="G !hole"), strategy).probability == pytest.approx(0.95)
    twice = mg.make(WAYS, ltl="F (hole & X F hole)", to_dpa=True)
    assert mg.verify(twice, strategy).probability == pytest.approx(0.05 * 0.2)
    sampled = mg.evaluate(costly, strategy, episodes=300, confidence=0.999)
    assert sampled.reward_lower <= 2.625 <= sampled.reward_upper


def test_the_strategy_is_refused_where_it_would_mean_something_else():
    strategy = mg.query(WAYS, CAREFUL).strategy
    env = mg.make(WAYS, ltl="F done")
    turned = gym.wrappers.TransformAction(env, lambda action: 3 - action, env.action_space)
    for unfit, message in [
        (mg.make(PITFALL, ltl="F done"), "another model"),
        (turned, "a wrapper or a shield"),
        (mg.shield(env, "G !hole"), "a wrapper or a shield"),
    ]:
        with pytest.raises(OptionError, match=message):
            mg.verify(unfit, strategy)


def test_the_command_line_answers_multi(tmp_path, capsys):
    (tmp_path / "ways.nm").write_text(WAYS)
    main(["check", str(tmp_path / "ways.nm"), "--property", CAREFUL, "--json"])
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(2.625)
    main(["check", str(tmp_path / "ways.nm"), "--property", 'multi(Rmin=? [ C ], P>=0.2 [ F "hole" ])'])
    assert "): 1.5\n" in capsys.readouterr().out


def random_model(random, leaky):
    """Text and [choice, state] arrays. The last two states are sinks, which a `leaky` model's choices all risk."""
    size = int(random.integers(4, 9))
    commands, rewards, steps, source = [], [[], []], [], []
    for state in range(size):
        for action in range(random.integers(1, 4)):
            targets = random.integers(size + 2 * (random.random() < 0.5), size=8)[random.integers(2, size=8)]
            if leaky:
                targets[0] = size + random.integers(2)
            steps.append(np.bincount(targets, minlength=size + 2) / 8)
            source.append(state)
            update = " + ".join(f"{chance}:(s'={target})" for target, chance in enumerate(steps[-1]) if chance)
            commands.append(f"[a{action}] s={state} -> {update};")
            for each in rewards:
                each.append((f"[a{action}] s={state}", int(random.integers(4) * random.integers(2))))
    blocks = [
        f'rewards "r{n}" {" ".join(f"{at} : {r};" for at, r in each)} endrewards' for n, each in enumerate(rewards)
    ]
    text = (
        f"mdp module m s : [0..{size + 1}];\n{' '.join(commands)} [a0] s>={size} -> true; endmodule {' '.join(blocks)}"
    )
    return text, np.array(steps), np.array(source), np.array([[r for _, r in each] for each in rewards])


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 40), marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*(no strategy meets|could not be reached)")
def test_the_bounds_hold_the_optimum_over_occupation_measures(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        text, steps, source, rewards = random_model(random, leaky=True)
        size = steps.shape[1] - 2
        flow = (np.eye(size)[source] - steps[:, :size]).T, np.eye(size)[0]
        measures = [(f"P%s [ F s={size} ]", steps[:, size]), *((f'R{{"r{n}"}}%s [ C ]', rewards[n]) for n in (0, 1))]
        (asked, gains), *others = (measures[number] for number in random.permutation(3))
        signs = random.choice([-1, 1], 3)
        some = np.mean([linprog(random.normal(size=len(source)), None, None, *flow).x for _ in range(3)], axis=0)
        limits = [max(row @ some + sign * random.uniform(-0.02, 0.1), 1e-3) for (_, row), sign in zip(others, signs)]
        limits = [min(limit, 0.999) if form[0] == "P" else limit for limit, (form, _) in zip(limits, others)]
        rows = [sign * row for (_, row), sign in zip(others, signs)]
        best = linprog(signs[2] * gains, rows, signs[:2] * limits, *flow)
        parts = [form % f"{'<' if sign > 0 else '>'}={limit}" for (form, _), sign, limit in zip(others, signs, limits)]
        found = mg.query(text, f"multi({asked % ('min=?' if signs[2] > 0 else 'max=?')}, {', '.join(parts)})")
        if best.success:
            assert found.lower - 1e-9 <= signs[2] * best.fun <= found.upper + 1e-9, seed
            assert found.upper - found.lower < 1e-7, seed
        else:
            assert math.isnan(found.value), seed


PATHS = ["F s=1", "G s!=2", "s!=3 U s=2", "G F s=1", "F G s!=0", "(G F s=2) | (F G s=3)", "F (s=1 & X s=2)"]


def random_query(random):
    """(what is measured, whether it is to be low, its threshold or None) for each part."""
    measures = [*random.choice(PATHS, 2, replace=False).tolist(), 0, 1]
    chosen = [measures[number] for number in random.permutation(4)[: random.integers(2, 4)]]
    limits = [random.uniform(0.5, 6) if each in (0, 1) else random.uniform(0.02, 0.9) for each in chosen]
    limits[0] = None
    return [(each, each in (0, 1) or random.random() < 0.3, limit) for each, limit in zip(chosen, limits)]


def text_of(parts):
    def one(measure, low, limit):
        asked = ("min=?" if low else "max=?") if limit is None else f"{'<' if low else '>'}={limit}"
        return f'R{{"r{measure}"}}{asked} [ C ]' if measure in (0, 1) else f"P{asked} [ {measure} ]"

    return f"multi({', '.join(one(*part) for part in parts)})"


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 40), marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::mungo_gym.core.errors.MungoWarning")
def test_the_strategy_verifies_at_the_value_and_meets_the_thresholds(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        text, parts = random_model(random, leaky=False)[0], random_query(random)
        found = mg.query(text, text_of(parts))
        for measure, low, limit in parts if math.isfinite(found.value) else ():
            if measure in (0, 1):
                env = mg.make(text, reward="prism", reward_structure=f"r{measure}", gamma=1)
                value = mg.verify(env, found.strategy).reward
            else:
                env = mg.make(text, property=f"Pmax=? [ {measure} ]", to_dpa=True)
                value = mg.verify(env, found.strategy).probability
            if limit is None:
                assert value == pytest.approx(found.value, abs=1e-7), seed
            else:
                assert value <= limit + 1e-9 if low else value >= limit - 1e-9, seed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mungo_gym.core.errors.MungoWarning")
def test_storm_agrees(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    for seed in sorted(set(range(40)) - {13, 21}):  # Storm does not end on these two
        random = np.random.default_rng(seed)
        text, steps, _, _ = random_model(random, leaky=True)
        sink, limit = steps.shape[1] - 2, random.uniform(0.05, 0.6)
        query = [
            f'multi(R{{"r0"}}min=? [ C ], P>={limit} [ G s!=1 ])',
            f'multi(R{{"r0"}}max=? [ F s>={sink} ], P<={limit} [ F s={sink} ])',
            f'multi(Pmax=? [ s!=2 U s={sink} ], R{{"r1"}}<={10 * limit} [ C ])',
        ][seed % 3]
        (tmp_path / "random.prism").write_text(text)
        program = stormpy.parse_prism_program(str(tmp_path / "random.prism"))
        asked = stormpy.parse_properties(query, program)
        model = stormpy.build_model(program, asked)
        theirs = stormpy.model_checking(model, asked[0])
        expected = theirs.get_value(model.initial_states[0]) if hasattr(theirs, "get_value") else math.nan
        assert mg.query(text, query).value == pytest.approx(expected, abs=1e-4, rel=1e-4, nan_ok=True), seed
