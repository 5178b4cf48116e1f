"""`with_objective(..., reward="env")`: the env's own reward and endings, and a cost for breaking the formula."""

import math

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import ModelBased, QLearning
from mungo_gym.core.errors import OptionError

LEFT, DOWN, RIGHT = 0, 1, 2
HOLES = (5, 7, 11, 12)


def on_lake(state):
    return {"hole": state in HOLES, "goal": state == 15, "start": state == 0}


def lake(slippery=False, limit=100, **options):
    inner = gym.make("FrozenLake-v1", is_slippery=slippery, max_episode_steps=limit)
    return mg.with_objective(inner, on_lake, reward="env", **options)


class Toss(gym.Env):
    """Each step pays 1, and ends the run with probability 1/2 under the action 0. The action 1 stays for ever."""

    observation_space, action_space = gym.spaces.Discrete(2), gym.spaces.Discrete(2)

    def __init__(self, bonus=0.0, limit=None):
        self.P = {0: {0: [(0.5, 0, 1.0, False), (0.5, 1, 1.0, True)], 1: [(1.0, 0, 1.0, False)]}}
        self.initial_state_distrib, self.bonus, self.limit = [1.0, 0.0], bonus, limit

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        ends = bool(action == 0 and self.np_random.random() < 0.5)
        return int(ends), 1.0 + self.bonus, ends, self.time == self.limit, {"cost": 7.0}


def toss(inner=None, ltl="G !end", **options):
    return mg.with_objective(inner or Toss(), lambda state: {"end": state == 1}, ltl=ltl, reward="env", **options)


@pytest.mark.parametrize(
    "objective", [{"ltl": "G !hole"}, {"ltl": "F start"}, {"ltl": "FG goal"}, {"ltlf": "F goal", "horizon": 2}]
)
def test_rewards_and_endings_are_the_envs_own(objective):
    plain, env = gym.make("FrozenLake-v1", max_episode_steps=6), lake(True, 6, **objective)
    assert env.action_space == plain.action_space
    random = np.random.default_rng(0)
    for seed in range(40):
        plain.reset(seed=seed), env.reset(seed=seed)
        ended = False
        while not ended:
            action = int(random.integers(4))
            own, seen = plain.step(action), env.step(action)
            assert (seen[0] % 16, *seen[1:4]) == own[:4]
            ended = own[2] or own[3]


@pytest.mark.parametrize(
    ("objective", "actions", "costs"),
    [
        ({"ltl": "G !hole"}, [DOWN, RIGHT], [0, 1]),
        ({"ltl": "F goal"}, [DOWN, RIGHT], [0, 1]),
        ({"ltl": "GF start"}, [DOWN, RIGHT], [0, 1]),
        ({"ltl": "F hole"}, [DOWN, RIGHT], [0, 0]),
        ({"ltl": "G start"}, [LEFT, DOWN, DOWN, LEFT], [0, 1, 0, 0]),
        ({"ltl": "G !start"}, [DOWN, DOWN], [1, 0]),
        ({"ltl": "F goal"}, [LEFT] * 4, [0, 0, 0, 0]),
        ({"ltlf": "F goal"}, [LEFT] * 4, [0, 0, 0, 1]),
        ({"ltlf": "F goal", "horizon": 2}, [LEFT] * 4, [0, 1, 0, 0]),
        ({"ltlf": "G start"}, [LEFT] * 4, [0, 0, 0, 0]),
        ({"ltlf": "G (hole -> X hole)"}, [DOWN, RIGHT], [0, 1]),
        ({"property": 'Pmin=? [ F "hole" ]'}, [DOWN, RIGHT], [0, 1]),
        ({"property": 'Pmax=? [ F<=2 "goal" ]'}, [LEFT] * 4, [0, 1, 0, 0]),
    ],
)
def test_the_cost_comes_once_on_the_step_that_breaks_the_objective(objective, actions, costs):
    env = lake(limit=4, **objective)
    for _ in range(2):
        assert env.reset(seed=0)[1]["cost"] == 0
        assert [env.step(action)[4]["cost"] for action in actions] == costs


def test_a_fall_from_the_cliff_costs_once_and_the_run_goes_on():
    env = mg.with_objective(
        gym.make("CliffWalking-v1"), lambda _, info: {"cliff": info["env_reward"] == -100}, ltl="G !cliff", reward="env"
    )
    env.reset(seed=0)
    steps = [env.step(action) for action in [1, 1, *[3] * 40, 0, *[1] * 11, 2]]
    assert [step[4]["cost"] for step in steps] == [1] + [0] * 54
    assert sum(step[1] for step in steps) == -253
    assert [step[2:4] for step in steps] == [(False, False)] * 54 + [(True, False)]
    found = mg.evaluate(env, lambda seen: {36: 0, 35: 2}.get(seen % 48, 1), episodes=5)
    assert (found.met, found.reward, found.reward_lower, found.reward_upper) == (1, -13, -13, -13)


def test_each_copy_of_a_vector_env_has_its_own_cost():
    envs = gym.make_vec("FrozenLake-v1", 2, is_slippery=False)
    envs = mg.with_objective(envs, on_lake, ltl="G !hole", reward="env")
    envs.reset(seed=0)
    assert [envs.step([action, LEFT])[4]["cost"].tolist() for action in (DOWN, RIGHT, LEFT)] == [[0, 0], [1, 0], [0, 0]]


def test_an_envs_own_cost_is_kept():
    env = toss()
    env.reset(seed=0)
    info = env.step(1)[4]
    assert (info["cost"], info["env_cost"]) == (0, 7)


def test_the_return_is_undiscounted_unless_gamma_is_given():
    report = mg.verify(toss(), lambda _: 0)
    assert (report.reward, report.optimal_reward) == (pytest.approx(2), math.inf)
    assert (report.probability, report.optimum) == (0, 1)
    report = mg.verify(toss(gamma=0.5), lambda _: 0)
    assert (report.reward, report.optimal_reward) == pytest.approx((4 / 3, 2))


@pytest.mark.parametrize("ltl", ["G !end", "G end", "!end"])
@pytest.mark.parametrize("where", ["inside", "outside", "episode_length"])
def test_the_return_is_that_of_an_episode_within_its_time_limit(where, ltl):
    if where == "inside":
        env = toss(gym.wrappers.TimeLimit(Toss(), 3), ltl)
    else:
        env = gym.wrappers.TimeLimit(toss(ltl=ltl), 3) if where == "outside" else toss(ltl=ltl, episode_length=3)
    report, found = mg.verify(env, lambda _: 0), mg.evaluate(env, lambda _: 0, episodes=400, confidence=0.999)
    assert (report.reward, report.optimal_reward, mg.check(env).reward) == pytest.approx((1.75, 3, 3))
    assert 1.5 < found.reward_lower < 1.75 < found.reward_upper < 2
    assert found.met == report.probability == (ltl == "!end")


def test_under_ltlf_both_numbers_are_about_the_episode():
    inner = gym.wrappers.TimeLimit(Toss(), 3)
    env = mg.with_objective(inner, lambda state: {"end": state == 1}, ltlf="G !end", reward="env")
    report, found = mg.verify(env, lambda _: 0), mg.evaluate(env, lambda _: 0, episodes=400, confidence=0.999)
    assert (report.reward, report.probability) == pytest.approx((1.75, 1 / 8))
    assert found.undecided == 0
    assert found.lower < 1 / 8 < found.upper
    assert found.reward_lower < 1.75 < found.reward_upper


def test_the_strategy_of_check_does_not_wait_for_the_time_limit():
    env = lake(ltl="G !hole")
    assert mg.verify(env, mg.check(env).strategy).reward == 1


@pytest.mark.parametrize(
    ("inner", "cause"),
    [
        (gym.wrappers.ClipReward(Toss(), 0, 0.5), "ClipReward changes the rewards"),
        (Toss(bonus=1.0), "Toss paid 2"),
        (Toss(limit=50), "truncated a run after 50 steps"),
    ],
)
def test_a_return_that_the_table_may_not_show_is_warned_of(inner, cause):
    with pytest.warns(UserWarning, match=cause):
        mg.verify(toss(inner), lambda _: 0)


def test_a_wrapper_that_may_have_a_limit_of_its_own_is_warned_of():
    class Own(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    with pytest.warns(UserWarning, match="only if Own truncates no run"):
        mg.check(Own(toss()))


@pytest.mark.parametrize(
    "learner",
    [
        lambda env: ModelBased(env, seed=0),
        lambda env: QLearning(env, seed=0, counterfactual=True, alpha=1.0),
    ],
)
@pytest.mark.slow
def test_agents_learn_the_envs_reward_even_once_the_formula_is_broken(learner):
    env = mg.with_objective(gym.make("CliffWalking-v1"), lambda s: {"start": s == 36}, ltl="G start", reward="env")
    agent = learner(env)
    agent.learn(steps=8000)
    report = mg.verify(env, agent, tolerance=0)
    assert (report.reward, report.optimal_reward, report.probability) == pytest.approx((-13, -13, 0))


def test_a_shield_keeps_the_cost_away():
    env = mg.shield(lake(True, ltl="G !hole"), "G !hole")
    env.reset(seed=0), env.action_space.seed(0)
    steps = [env.step(env.action_space.sample()) for _ in range(100)]
    assert [step[3] for step in steps] == [False] * 99 + [True]
    assert not any(step[4]["cost"] for step in steps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"property": 'Rmin=? [ F "goal" ]'}, "needs a formula that a run can break"),
        ({"ltl": "F goal", "shaping": True}, "leave out shaping"),
        ({"ltl": "FG goal", "automaton_type": "ldba"}, "deterministic"),
    ],
)
def test_what_cannot_go_with_the_envs_reward_is_refused(options, message):
    with pytest.raises(OptionError, match=message):
        lake(**options)


def test_a_model_has_no_envs_reward():
    with pytest.raises(OptionError, match="with_objective"):
        mg.make(mg.from_env(Toss(), lambda state: {"end": state == 1}), ltl="F end", reward="env")
