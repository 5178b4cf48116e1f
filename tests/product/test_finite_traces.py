"""`ltlf=` against the formula evaluated directly on traces, and against backward induction over all histories."""

import json
import random

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.cli import main

PREFIXES = [("!",), ("X", 1), ("WX", 1), ("F", 0, None), ("G", 0, None)] * 2
PREFIXES += [("X", 2), ("WX", 2), ("F", 0, 3), ("G", 0, 3), ("F", 1, 2), ("G", 1, 2), ("F", 2, None), ("G", 2, None)]


def random_formula(rng, depth):
    """The text, and a function that says whether it holds on a trace."""
    if depth == 0:
        name = rng.choice(["a", "b"] * 4 + ["true", "false"])
        return name, lambda trace: name == "true" or name in trace[0]
    text, f = random_formula(rng, depth - 1)
    if rng.random() < 0.55:
        operator, *bounds = rng.choice(PREFIXES)
        if operator == "!":
            return f"!({text})", lambda trace: not f(trace)
        low, high = bounds * 2 if len(bounds) == 1 else bounds
        shown = "" if bounds in ([1], [0, None]) else f"[{low}]" if len(bounds) == 1 else f"[{low}:{high or ''}]"
        quantifier, span = any if operator in ("X", "F") else all, slice(low, high and high + 1)
        return f"{operator}{shown} ({text})", lambda t: quantifier(f(t[i:]) for i in range(len(t))[span])
    other, g = random_formula(rng, rng.randrange(depth))

    def until(left, right, t):
        return any(right(t[i:]) and all(left(t[j:]) for j in range(i)) for i in range(len(t)))

    meanings = {
        "&": lambda t: f(t) and g(t),
        "|": lambda t: f(t) or g(t),
        "->": lambda t: not f(t) or g(t),
        "<->": lambda t: f(t) == g(t),
        "xor": lambda t: f(t) != g(t),
        "U": lambda t: until(f, g, t),
        "W": lambda t: until(f, g, t) or all(f(t[i:]) for i in range(len(t))),
        "R": lambda t: not until(lambda s: not f(s), lambda s: not g(s), t),
        "M": lambda t: until(g, lambda s: f(s) and g(s), t),
    }
    operator = rng.choice(list(meanings))
    return f"({text}) {operator} ({other})", meanings[operator]


def letter(code):
    return {"a": bool(code & 1), "b": bool(code & 2)}


def names(code):
    return {name for name, holds in letter(code).items() if holds}


class Replay(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(4), gym.spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rest, self.truncates = list(options["codes"]), options["truncates"]
        return self.rest.pop(0), {}

    def step(self, action):
        code = self.rest.pop(0)
        return code, 0.0, not (self.rest or self.truncates), not self.rest and self.truncates, {}


def rewards_of(env, codes, truncates=False):
    env.reset(options={"codes": codes, "truncates": truncates})
    rewards, ended = [], False
    while not ended:
        _, reward, ended, truncated, _ = env.step(0)
        assert not truncated
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("translator", [None, "builtin"])
@pytest.mark.parametrize("count", [12, pytest.param(150, marks=pytest.mark.slow)])
def test_the_reward_is_the_formulas_truth_on_random_traces(translator, count):
    rng = random.Random(count)
    for _ in range(count):
        text, holds = random_formula(rng, 3)
        limit = rng.choice([{}, {"horizon": rng.randint(1, 5)}, {"episode_length": rng.randint(1, 5)}])
        env = mg.with_objective(Replay(), letter, ltlf=text, translator=translator, **limit)
        for _ in range(30):
            codes = [rng.randrange(4) for _ in range(rng.randint(2, 7))]
            trace = [names(code) for code in codes[: 1 + min(limit.values(), default=9)]]
            assert sum(rewards_of(env, codes, rng.random() < 0.5)) == holds(trace), (text, limit, codes)


def test_both_translators_give_one_automaton():
    text = "G (a -> WX b) & F (a & X[2] !b)"
    made = [mg.with_objective(Replay(), letter, ltlf=text, translator=each) for each in (None, "builtin")]
    assert made[0].get_wrapper_attr("monitor").automaton == made[1].get_wrapper_attr("monitor").automaton


@pytest.mark.parametrize(
    ("text", "options", "rewards"),
    [
        ("F b", {}, [0, 1]),
        ("G a", {}, [0, 0]),
        ("a", {}, [1]),
        ("G (a | b)", {}, [0, 0, 0, 1]),
        ("X[3] true", {}, [0, 1]),
        ("X[3] true", {"horizon": 2}, [0]),
    ],
)
def test_the_verdict_comes_as_soon_as_it_is_certain(text, options, rewards):
    assert rewards_of(mg.with_objective(Replay(), letter, ltlf=text, **options), [1, 1, 2, 1, 1]) == rewards


def random_model(rng, is_game):
    codes, mine = [rng.randrange(4) for _ in range(4)], [not is_game or rng.random() < 0.5 for _ in range(4)]
    moves = [[dict(zip(rng.sample(range(4), 2), (0.25, 0.75))) for _ in range(2)] for _ in range(4)]
    lines = ["smg player me [m0], [m1] endplayer player you [y0], [y1] endplayer" if is_game else "mdp"]
    lines.append("module m s : [0..3]; [m0] false -> true; [m1] false -> true; [y0] false -> true; [y1] false -> true;")
    for state, row in enumerate(moves):
        for action, outcomes in enumerate(row):
            updates = " + ".join(f"{p}:(s'={to})" for to, p in outcomes.items())
            lines.append(f"[{'m' if mine[state] else 'y'}{action}] s={state} -> {updates};")
    lines.append("endmodule")
    for name in "ab":
        where = " | ".join(["false", *(f"s={state}" for state in range(4) if name in names(codes[state]))])
        lines.append(f'label "{name}" = {where};')
    return "\n".join(lines), codes, mine, moves


@pytest.mark.filterwarnings("ignore::mungo_gym.MungoWarning")
@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 60))])
def test_the_optimum_is_that_of_backward_induction_over_histories(seed):
    rng = random.Random(seed)
    (text, holds), horizon = random_formula(rng, 3), rng.randint(1, 4)
    model, codes, mine, moves = random_model(rng, is_game=seed % 3 == 0)

    def value(history):
        if len(history) > horizon:
            return holds([names(codes[state]) for state in history])
        means = [sum(p * value([*history, to]) for to, p in outcomes.items()) for outcomes in moves[history[-1]]]
        return max(means) if mine[history[-1]] else min(means)

    env = mg.make(model, ltlf=text, horizon=horizon, translator="builtin" if seed % 2 else None)
    best = mg.check(env)
    assert best.probability == pytest.approx(value([0]), abs=1e-9)
    assert mg.verify(env, best.strategy).probability == pytest.approx(value([0]), abs=1e-9)


def test_a_table_is_checked_up_to_its_time_limit():
    lake = gym.make("FrozenLake-v1", max_episode_steps=20)
    best, down = np.eye(16)[15], np.eye(16)[15]
    for _ in range(20):
        best, down = (
            np.array([max(sum(p * v[to] for p, to, *_ in lake.unwrapped.P[s][a]) for a in ways) for s in range(16)])
            for v, ways in ((best, range(4)), (down, [1]))
        )
    env = mg.with_objective(lake, lambda state: {"goal": state == 15}, ltlf="F goal")
    optimum = mg.check(env)
    assert optimum.probability == pytest.approx(best[0])
    assert mg.verify(env, lambda _: 1).probability == pytest.approx(down[0])
    found = mg.evaluate(env, optimum.strategy, episodes=300, confidence=0.999)
    assert found.undecided == 0
    assert found.lower <= best[0] <= found.upper


def test_a_table_that_hides_a_truncation_is_refused():
    class Waits(gym.Env):
        observation_space = action_space = gym.spaces.Discrete(1)
        P, initial_state_distrib = (([(1.0, 0, 0.0, False)],),), (1.0,)

        def reset(self, *, seed=None, options=None):
            self.steps = 0
            return 0, {}

        def step(self, action):
            self.steps += 1
            return 0, 0.0, False, self.steps == 70, {}

    with pytest.raises(mg.OptionError, match="truncated a run after 70 steps"):
        mg.check(mg.with_objective(Waits(), lambda _: {"a"}, ltlf="G a"))
    assert mg.check(mg.with_objective(Waits(), lambda _: {"a"}, ltlf="G a", horizon=70)).probability == 1


@pytest.mark.slow
def test_a_cart_pole_controller_that_survives_is_certified():
    env = mg.with_objective(gym.make("CartPole-v1"), lambda s: {"up": abs(s[2]) < 0.2}, ltlf="G up", flat=True)
    found = mg.evaluate(env, lambda s: int(0.1 * s[0] + 0.5 * s[1] + 10 * s[2] + 2 * s[3] > 0), episodes=200)
    assert (found.lower > 0.98, found.steps) == (True, 500)
    assert mg.evaluate(env, lambda _: 0, episodes=20).failed == 1


COIN = "mdp\nmodule m s : [0..1]; [toss] true -> 0.5:(s'=0) + 0.5:(s'=1); endmodule label \"a\" = s=0;"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ltlf": "G a"}, "needs horizon"),
        ({"ltl": "G a", "horizon": 3}, "goes with ltlf"),
        ({"ltlf": "G a", "horizon": 0}, "horizon"),
        ({"ltlf": "WX c", "horizon": 3}, "'c'"),
        ({"ltlf": "G a", "horizon": 3, "reward": "zeta-reach"}, "pays its own rewards"),
    ],
)
def test_mistakes_are_refused_by_name(options, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.make(COIN, **options)


def test_a_limit_that_the_objective_cannot_see_gets_a_warning():
    env = mg.make(COIN, ltlf="G a", horizon=3, max_episode_steps=2)
    with pytest.warns(mg.MungoWarning, match="give horizon=2"):
        assert mg.check(env).probability == pytest.approx(1 / 8)
    with pytest.warns(mg.MungoWarning, match="give horizon=2"):
        assert mg.evaluate(env, lambda _: 0, episodes=20).undecided == 0


def test_a_long_deadline_needs_one_state_for_each_step():
    env = mg.with_objective(Replay(), letter, ltlf="G (a -> F[0:40] b)")
    assert [sum(rewards_of(env, [1, *[0] * wait, 2])) for wait in (39, 40)] == [1, 0]


def test_a_counterfactual_step_is_the_one_that_the_automaton_would_make():
    running = mg.with_objective(Replay(), letter, ltlf="G (a -> WX b) | F (b & X X a)").env
    rng = random.Random(0)
    for _ in range(30):
        running.reset(options={"codes": [rng.randrange(4) for _ in range(5)], "truncates": True})
        for _ in range(4):
            left, info = running.automaton_state, running.step(0)[4]
            assert running.move_from(left, 0, info["read"]) == (0, running.automaton_state, info["event"])


def test_features_show_the_time_apart_from_the_automatons_state():
    env = mg.make(COIN, ltlf="F (WX false & a) | F (!a & X a & WX WX false)", horizon=100, observation="features")
    env.reset(seed=0)
    seen = np.array([env.step(0)[0] for _ in range(20)])
    assert np.diff(seen[:, 2]) == pytest.approx(np.full(19, seen[0, 2]), rel=1e-4)
    assert seen[0, 2] > 0
    assert (seen[:, 3:].sum(axis=1) == 1).all()


def test_the_command_line_takes_the_formula_and_the_horizon(tmp_path, capsys):
    (tmp_path / "coin.prism").write_text(COIN)
    assert not main(["check", str(tmp_path / "coin.prism"), "--ltlf", "G a", "--horizon", "3", "--json"])
    assert json.loads(capsys.readouterr().out)["probability"] == pytest.approx(1 / 8)
