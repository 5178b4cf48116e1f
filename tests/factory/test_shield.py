"""Shields: what they mask, what they guarantee, and that learning and `verify` work through them."""

import itertools
import json
import pickle
import random
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from exact import chain_values
from gymnasium.envs.toy_text.frozen_lake import MAPS

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.cli.main import main

LEDGE = """mdp
module m
  s : [0..3];
  [safe] s<2 -> (s'=s+1);
  [bold] s<2 -> 0.9:(s'=s+1) + 0.1:(s'=3);
  [rest] s>1 -> true;
endmodule
label "goal" = s=2;
label "hole" = s=3;
"""
SWITCH = """mdp
module m
  s : [0..2];
  [none] true -> (s'=0);
  [a] true -> (s'=1);
  [b] true -> (s'=2);
endmodule
label "a" = s=1;
label "b" = s=2;
"""


class Falls(gym.RewardWrapper):
    count = 0

    def reward(self, reward):
        base = self.unwrapped
        self.count += "hole" in base.labels_by_state()[base.state]
        return reward


def test_slack_adds_up_along_a_run():
    env = mg.make(LEDGE, ltl="F goal")
    bold = env.unwrapped.action_names.index("bold")
    for slack, safe in ((0, 1), (0.09, 1), (0.1, 0.81)):
        shielded = mg.shield(env, "G !hole", slack=slack)
        assert shielded.reset(seed=0)[1]["action_mask"][bold] == shielded.action_masks()[bold] == (safe < 1)
        assert shielded.step(bold)[4]["shielded"] == (safe == 1)
        assert shielded.guarantee == pytest.approx(safe)
        assert mg.verify(shielded, lambda _: bold).probability == pytest.approx(safe)


@pytest.mark.slow
def test_q_learning_falls_into_no_hole_and_reaches_the_optimum():
    falls = Falls(gym.make("Mungo/frozen-lake-8x8-v0"))
    env = mg.shield(falls, "G !hole")
    report = mg.verify(env, QLearning.auto(env, seed=1).learn(steps=40_000))
    assert (falls.count, env.guarantee) == (0, 1)
    assert report.probability == pytest.approx(report.optimum)


def test_a_formula_with_memory_is_kept_and_verified():
    env = mg.shield(mg.make(SWITCH, ltl="GF a & GF b", episode_length=None), "G (a -> X X !b)")
    rng, seen = random.Random(0), [env.reset(seed=0)[1]["labels"]]
    seen += [env.step(rng.randrange(3))[4]["labels"] for _ in range(300)]
    assert {("a" in first, "b" in third) for first, third in zip(seen, seen[2:])} == {(0, 0), (0, 1), (1, 0)}
    assert mg.verify(env, lambda _: [1 / 3] * 3).probability == env.guarantee == 1


def test_it_is_copied_and_made_again_from_its_spec():
    env = mg.shield(mg.make(LEDGE, ltl="F goal"), "G !hole", slack=0.1)
    assert pickle.loads(pickle.dumps(env)).guarantee == gym.make(env.spec).guarantee == pytest.approx(0.81)


def test_what_cannot_be_shielded_is_refused():
    env = mg.make(SWITCH, ltl="GF a")
    with pytest.raises(mg.OptionError, match="safety formula"):
        mg.shield(env, "F b")
    with pytest.raises(mg.OptionError, match=r"StickyAction.*outside"):
        mg.shield(gym.wrappers.StickyAction(env, 0.1), "G !b")


def test_on_the_command_line(tmp_path, capsys):
    (tmp_path / "m.prism").write_text(LEDGE)
    main(["learn", str(tmp_path / "m.prism"), "-L", "F goal", "--shield", "G !hole", "--steps", "500", "--json"])
    said = json.loads(capsys.readouterr().out)
    assert said["guarantee"] == said["probability"] == 1


@pytest.mark.parametrize("slack", [0, Fraction(1, 8), Fraction(3, 10)])
def test_the_guarantee_against_all_strategies(slack):
    seen = set()
    for seed in range(15):
        rng = random.Random(seed)
        offered = [[[rng.randrange(6) for _ in range(4)] for _ in range(2)] for _ in range(4)]
        rows = [[{t: Fraction(ends.count(t), 4) for t in ends} for ends in choices] for choices in offered]

        def safety(options):
            """For each strategy, [state]: its chance of never reaching state 5."""
            return [chain_values([*picks, {4: 1}, {5: 1}], [1] * 5 + [2]) for picks in itertools.product(*options)]

        best = [max(values) for values in zip(*safety(rows))]
        allowed = [
            [row for row in choices if sum(p * best[t] for t, p in row.items()) >= best[s] - slack]
            for s, choices in enumerate(rows)
        ]
        commands = [
            f"[] s={s} -> " + " + ".join(f"0.25:(s'={t})" for t in ends) + ";" for s in range(4) for ends in offered[s]
        ]
        env = mg.make(f"mdp\nmodule m s : [0..5]; {' '.join(commands)} [] s>3 -> true; endmodule", ltl='F "s=4"')
        shielded, worst = mg.shield(env, 'G !"s=5"', float(slack)), min(values[0] for values in safety(allowed))
        assert worst - 1e-9 <= shielded.guarantee <= worst
        seen.add(worst < best[0])
    assert seen == {False, bool(slack)}


@pytest.mark.slow
@pytest.mark.parametrize(("package", "name"), [("stable_baselines3", "DQN"), ("sb3_contrib", "MaskablePPO")])
def test_networks_with_and_without_masks_fall_into_no_hole(package, name):
    falls = Falls(gym.make("Mungo/frozen-lake-8x8-v0"))
    env = mg.shield(falls, "G !hole")
    model = getattr(pytest.importorskip(package), name)("MlpPolicy", env, seed=0).learn(2_000)
    assert falls.count == 0
    assert 0 <= mg.verify(env, model).probability <= 1


def test_a_shielded_agent_is_not_called_damaged_without_its_shield(tmp_path):
    env = mg.make(LEDGE, ltl="F goal")
    QLearning(mg.shield(env, "G !hole"), seed=0).learn(steps=50).save(tmp_path / "safe.q")
    with pytest.raises(mg.OptionError, match="learned under a shield"):
        QLearning.load(tmp_path / "safe.q", env)


def test_the_command_line_evaluates_under_the_shield(tmp_path, capsys):
    """Even an agent that has learned nothing is left only the safe way to the goal."""
    task, table = [LEDGE, "-L", "F goal", "--shield", "G !hole"], str(tmp_path / "safe.q")
    assert not main(["learn", *task, "--learn", "Q", "--steps", "1", "--save-q", table])
    capsys.readouterr()
    assert not main(["evaluate", *task, "--load-q", table, "--episodes", "100", "--json"])
    assert json.loads(capsys.readouterr().out)["met"] == 1


def test_a_shield_with_memory_on_a_reward_machine():
    """Paid for each b right after an a, which the shield forbids."""
    edges = [(0, 1, "a", 0), (0, 0, "!a", 0), (1, 0, "b", 1), (1, 1, "a", 0), (1, 0, "True", 0)]
    machine = "0\n[]\n" + "\n".join(f"({q},{r},'{f}',ConstantRewardFunction({paid}))" for q, r, f, paid in edges)
    env = mg.make(SWITCH, reward_machine=machine, gamma=0.5)
    safe = mg.shield(env, "G (a -> X !b)")
    report = mg.verify(safe, mg.check(safe).strategy)
    assert (report.reward, report.optimal_reward) == pytest.approx((0, 0.5 / (1 - 0.25)))
    assert "shield" in report.why


def on_lake(cell):
    return {"goal": cell == 63, "hole": "".join(MAPS["8x8"])[cell] == "H", "edge": cell % 8 == 0}


@pytest.mark.parametrize("formula", ["G !hole", "G (!hole & (edge -> X !goal))"])
def test_an_env_with_a_table_is_shielded_and_verified(formula):
    safe = mg.shield(mg.with_objective(gym.make("FrozenLake8x8-v1"), on_lake, ltl="F goal"), formula)
    rng, seen = random.Random(0), set()
    for seed in range(10):
        safe.reset(seed=seed)
        for _ in range(100):
            observation, *_, info = safe.step(rng.randrange(4))
            assert safe.observation_space.contains(observation)
            seen.update(info["labels"])
    assert "hole" not in seen
    assert safe.guarantee == 1
    assert mg.verify(safe, lambda _: [0.25] * 4).probability == pytest.approx(1)


def test_an_env_without_a_table_is_refused():
    cart = mg.with_objective(gym.make("CartPole-v1"), lambda seen: {"up": abs(seen[2]) < 0.1}, ltl="G up")
    with pytest.raises(mg.OptionError, match="computed from a model"):
        mg.shield(cart, "G up")


@pytest.mark.parametrize("mode", [None, "sync"])
def test_each_copy_of_a_vector_env_is_shielded(mode):
    envs = mg.shield(mg.make_vec(LEDGE, num_envs=50, ltl="F goal", vectorization_mode=mode), "G !hole")
    assert envs.reset(seed=0)[1]["action_mask"].sum(axis=1).tolist() == [1] * 50
    bold = mg.make(LEDGE, ltl="F goal").unwrapped.action_names.index("bold")
    for _ in range(2):
        info = envs.step(np.full(50, bold))[4]
        assert info["shielded"].all()
    assert set(info["labels"]) == {("goal",)}
    assert envs.guarantee == mg.verify(envs, lambda _: bold).probability == 1


def test_an_audit_is_of_what_the_shield_leaves():
    """With γ = 0.5 the bold shortcut earns most, and fails once in ten."""
    ledge = LEDGE.replace("0.9:(s'=s+1)", "0.9:(s'=2)")
    assert mg.audit(mg.make(ledge, ltl="F goal", gamma=0.5)).probability == pytest.approx(0.9)
    assert mg.audit(mg.make(ledge, ltl="F goal", gamma=0.5, shield="G !hole")).probability == 1
