"""Reward machines from end to end: against brute force, closed forms and the office's published lengths."""

import itertools
import json
import random

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.cli import main
from mungo_gym.core.errors import MungoError
from mungo_gym.export import to_csv

# Rooms of 3 by 3 cells with doors between them (Toro Icarte et al., ICML 2018).
OFFICE = """mdp
formula side = x=1 | x=10;
formula corridor = y=1 | y=7;
module office
  x : [0..11] init 2;
  y : [0..8] init 1;
  [up] mod(y,3)<2 | (y=2 & side) | (y=5 & mod(x,3)=1) -> (y'=y+1);
  [down] mod(y,3)>0 | (y=3 & side) | (y=6 & mod(x,3)=1) -> (y'=y-1);
  [right] mod(x,3)<2 | (x<11 & corridor) -> (x'=x+1);
  [left] mod(x,3)>0 | (x>0 & corridor) -> (x'=x-1);
endmodule
label "a" = x=1 & y=1;
label "b" = x=1 & y=7;
label "c" = x=10 & y=7;
label "d" = x=10 & y=1;
label "mail" = x=7 & y=4;
label "coffee" = (x=8 & y=2) | (x=3 & y=6);
label "office" = x=4 & y=4;
label "plant" = (corridor & (x=4 | x=7)) | (side & y=4);
"""
LINE = """mdp
module line
  x : [0..2];
  [go] true -> (x'=min(x+1,2));
  [stay] true -> true;
endmodule
label "s" = x=0;
label "g" = x=2;
"""


def written(start, terminal, edges):
    lines = [f"({u},{v},'{formula}',ConstantRewardFunction({reward}))" for u, v, formula, reward in edges]
    return "\n".join([str(start), str(terminal), *lines])


def errand(*moves):
    """Make these moves and tread on no plant. The last state is the terminal one."""
    last = max(v for _, v, _ in moves)
    edges = [(u, v, f"{label}&!plant", int(v == last)) for u, v, label in moves]
    return written(0, [last], edges + [(u, u, "!plant", 0) for u in range(last)])


REACH = written(0, [1], [(0, 1, "g", 1), (0, 0, "True", 0)])
TASKS = {
    "coffee": (errand((0, 1, "coffee"), (1, 2, "office")), 15),
    "mail": (errand((0, 1, "mail"), (1, 2, "office")), 29),
    "both": (errand((0, 1, "coffee"), (0, 2, "mail"), (1, 3, "mail"), (2, 3, "coffee"), (3, 4, "office")), 29),
    "patrol": (errand((0, 1, "a"), (1, 2, "b"), (2, 3, "c"), (3, 4, "d")), 30),
}


@pytest.mark.parametrize("task", TASKS)
def test_counterfactual_q_learning_finds_the_shortest_way_through_the_office(task):
    machine, steps = TASKS[task]
    env = mg.make(OFFICE, reward_machine=machine, gamma=0.9)
    agent = QLearning(env, seed=0, alpha=0.5, init_value=2, counterfactual=True).learn(steps=200_000)
    for strategy in (mg.check(env).strategy, agent):
        report = mg.verify(env, strategy)
        assert (report.reward, report.optimal_reward) == pytest.approx([0.9 ** (steps - 1)] * 2)
        assert (report.steps, report.probability, report.why) == (pytest.approx(steps), 1, None)


FORMULAS = {
    "a": lambda a, b: a,
    "!a": lambda a, b: not a,
    "a&!b|b&!a": lambda a, b: a != b,
    "!a|b": lambda a, b: not a or b,
    "!(a|b)": lambda a, b: not (a or b),
    "True": lambda a, b: True,
    "False": lambda a, b: False,
}


class Problem:
    """A random MDP with 4 states and a random machine whose state 3 is terminal, written out from the definition."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.next = [[[(s + 1) % 4, rng.randrange(4)], rng.choices(range(4), k=2)] for s in range(4)]
        self.holds = [(rng.random() < 0.5, rng.random() < 0.5) for _ in range(4)]
        self.edges = [
            (u, rng.randrange(4), rng.choice(list(FORMULAS)), rng.choice([0, 1, -2, 0.5]))
            for u in range(4)
            for _ in range(rng.randint(2, 4))
        ]
        commands = [
            f"[m{action}] s={s} -> 0.25:(s'={one}) + 0.75:(s'={other});"
            for s in range(4)
            for action, (one, other) in enumerate(self.next[s])
        ]
        labels = [
            f'label "{name}" = false{"".join(f" | s={s}" for s in range(4) if self.holds[s][at])};'
            for at, name in enumerate("ab")
        ]
        self.model = "\n".join(["mdp", "module m", "s : [0..3];", *commands, "endmodule", *labels])
        self.machine = written(0, [3], self.edges)

    def read(self, u, s):
        """The next state, of which 4 stands for a missing edge, and the reward."""
        fitting = [(v, r) for source, v, formula, r in self.edges if source == u and FORMULAS[formula](*self.holds[s])]
        return fitting[0] if fitting else (4, 0)

    def value(self, combine):
        value = np.zeros((4, 5))
        for _, s, u in itertools.product(range(45), range(4), range(3)):
            returns = [
                sum(p * (r + 0.5 * value[t, v]) for p, t in zip((0.25, 0.75), targets) for v, r in [self.read(u, t)])
                for targets in self.next[s]
            ]
            value[s, u] = combine(*returns)
        return value[0, 0]


@pytest.mark.parametrize("seed", range(12))
def test_values_agree_with_brute_force(seed):
    problem = Problem(seed)
    env = mg.make(problem.model, reward_machine=problem.machine, gamma=0.5)
    report, best = mg.verify(env, lambda _: [0.3, 0.7]), mg.check(env)
    assert report.reward == pytest.approx(problem.value(lambda one, other: 0.3 * one + 0.7 * other), abs=1e-10)
    optimal = report.optimal_reward, best.reward, best.values[0], mg.verify(env, best.strategy).reward
    assert optimal == pytest.approx([problem.value(max)] * 4, abs=1e-10)


@pytest.mark.parametrize("kind", ["product", "on the fly", "vector"])
@pytest.mark.parametrize("seed", range(3))
def test_each_step_shows_the_state_after_reading_and_pays_its_edge(seed, kind):
    problem = Problem(seed)
    options = {"reward_machine": problem.machine, "observation": "factored", "on_the_fly": kind == "on the fly"}
    env = mg.make_vec(problem.model, **options) if kind == "vector" else mg.make(problem.model, **options)
    env.reset(seed=seed)
    u = 0
    for step in range(100):
        shown = env.step(np.array([step % 2]) if kind == "vector" else step % 2)[:3]
        (s, v), reward, terminated = (part[0] for part in shown) if kind == "vector" else shown
        assert (v, reward, terminated) == (*problem.read(u, s), v >= 3)
        u = env.reset()[0].ravel()[1] if terminated else v


@pytest.mark.parametrize("learner", ["counterfactual", "stepped", "auto"])
def test_learners_reach_the_optimum(learner):
    problem = Problem(1)
    env = mg.make(problem.model, reward_machine=problem.machine, gamma=0.5)
    if learner == "auto":
        agent = QLearning.auto(env, seed=0)
    else:
        env = gym.wrappers.RecordEpisodeStatistics(env) if learner == "stepped" else env
        agent = QLearning(env, seed=0, alpha=0.03, explore=0.5, counterfactual=learner == "counterfactual")
    assert mg.verify(env, agent.learn(steps=5000)).reward == pytest.approx(problem.value(max), abs=0.02)


def test_the_labels_of_the_start_are_not_read():
    env = mg.make(LINE, reward_machine=written(0, [1], [(0, 1, "s", 5), (0, 0, "True", -1)]))
    assert mg.verify(env, lambda _: 0).reward == pytest.approx(-1 / (1 - 0.9))
    assert mg.check(env).reward == pytest.approx(5)


def test_any_env_ends_when_it_terminates():
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    machine = written(0, [], [(0, 0, "goal", 10), (0, 0, "True", -0.1)])
    env = mg.with_objective(lake, lambda cell: {"goal"} if cell == 15 else set(), reward_machine=machine, gamma=0.9)
    best = mg.check(env)
    assert best.reward == pytest.approx(10 * 0.9**5 - sum(0.1 * 0.9**step for step in range(5)))
    assert mg.verify(gym.wrappers.RecordEpisodeStatistics(env), best.strategy).reward == pytest.approx(best.reward)
    observation, steps = env.reset(seed=0)[0], []
    for _ in range(6):
        observation, reward, terminated, *_ = env.step(best.strategy[observation])
        steps.append((reward, terminated))
    assert steps == [(-0.1, False)] * 5 + [(10, True)]


def test_counterfactual_updates_through_step():
    """The run never leaves the machine's state 0, and yet the table learns the values of its state 1."""
    machine = written(0, [2], [(0, 0, "True", 0), (1, 2, "goal", 1), (1, 1, "True", -0.25)])
    lake = gym.make("FrozenLake-v1", desc=["SFG"], is_slippery=False)
    env = mg.with_objective(lake, lambda cell: {"goal"} if cell == 2 else set(), reward_machine=machine, gamma=0.5)
    agent = QLearning(env, seed=0, alpha=1, explore=1, counterfactual=True).learn(steps=300)
    assert not agent.compiled
    start_in_state_1, right = 3, 2
    assert agent.q_values([start_in_state_1])[0, right] == pytest.approx(-0.25 + 0.5)
    with pytest.raises(MungoError, match="counterfactual updates need"):
        QLearning(gym.wrappers.ClipReward(env, 0, 1), counterfactual=True)


def test_continuous_actions():
    machine = written(0, [1], [(0, 1, "any", 3)])
    env = mg.with_objective(gym.make("Pendulum-v1"), lambda _: {"any"}, reward_machine=machine)
    env.reset(seed=0)
    assert env.step(np.zeros(1, np.float32))[1:3] == (3, True)


def test_a_saved_table_knows_its_machine(tmp_path):
    env = mg.make(LINE, reward_machine=REACH)
    QLearning(env, seed=0).learn(steps=2000).save(tmp_path / "table.npz")
    assert mg.verify(env, QLearning.load(tmp_path / "table.npz", env)).reward == pytest.approx(0.9)
    with pytest.raises(MungoError, match="another reward machine"):
        QLearning.load(tmp_path / "table.npz", mg.make(LINE, reward_machine=REACH.replace("n(1)", "n(2)")))


def test_command_line(tmp_path, capsys):
    (model := tmp_path / "line.prism").write_text(LINE)
    (machine := tmp_path / "task.txt").write_text(REACH)
    common = [str(model), "--reward-machine", str(machine), "--discount", "0.5", "--json"]
    for command in (["check"], ["learn", "--steps", "2000", "--seed", "0"]):
        main([*command, *common])
        found = json.loads(capsys.readouterr().out)
        assert (found["reward"], found["expected_steps"]) == pytest.approx((0.5, 2))


def test_the_csv_has_no_next_state_where_chance_decides_it():
    model = LINE.replace("(x'=min(x+1,2))", "0.5:(x'=2) + 0.5:true")
    rows = to_csv(mg.check(mg.make(model, reward_machine=REACH))).splitlines()
    assert rows[1] == "0,0,Max,go,,1.0"


def test_a_sweep_measures_the_reward():
    result = mg.sweep(LINE, reward_machine=REACH, learners=["Q"], seeds=[0], steps=2000, points=1, workers=1)
    (curves,) = result.curves().values()
    assert curves[0][-1][1] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: mg.make(LINE, reward_machine=REACH.replace("'g'", "'goal'")), ":3:7: the model has no label 'goal'"),
        (lambda _: mg.make(LINE, reward_machine=REACH, ltl="F g"), "one objective"),
        (lambda _: mg.make(LINE, reward_machine=REACH, reward="zeta-reach"), "pays its own rewards"),
        (lambda _: mg.make(LINE, reward_machine=REACH, to_dpa=True), "leave out to_dpa"),
        (lambda _: mg.make(LINE, ltl="F g", reward="machine"), "needs reward_machine"),
        (lambda env: mg.check(env.unwrapped.product), "depends on gamma"),
        (lambda env: mg.check(env, minimise="steps"), "reward machine"),
        (mg.audit, "reward machine"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(MungoError, match=message):
        call(mg.make(LINE, reward_machine=REACH))
