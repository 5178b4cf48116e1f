"""`Rmin` and `Rmax` with `F` as an env's objective."""

import math

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import DoubleQLearning, ExpectedSarsa, ModelBased, QLearning, SarsaLambda

# Walking costs 3 + 3. A bus costs 1 a try and comes one time in four, which makes 4.
COMMUTE = """mdp
const double unit;
module m
  s : [0..2];
  [walk] s<2 -> (s'=s+1);
  [bus] s=0 -> 0.25:(s'=2) + 0.75:true;
  [work] s=2 -> true;
endmodule
label "office" = s=2;
rewards "steps" true : 1; endrewards
rewards "fare" [walk] true : 3*unit; [bus] true : unit; [work] true : 100; endrewards
"""
# Going round is free, and the cheap way out may end in a dead end. The sure way costs 2 a try, which makes 4.
IDLE = """mdp
module m
  s : [0..3];
  [round] s<2 -> (s'=1-s);
  [risk] s=0 -> 0.9:(s'=2) + 0.1:(s'=3);
  [sure] s=1 -> 0.5:(s'=2) + 0.5:(s'=0);
  [stay] s>1 -> true;
endmodule
rewards [risk] true : 1; [sure] true : 2; endrewards
"""
OPTIMUM = {"min": 4, "max": 6}


def commute(sense="min", unit=1.0, make=mg.make, **options):
    return make(COMMUTE, property=f'R{{"fare"}}{sense}=? [ F "office" ]', constants={"unit": unit}, **options)


def action(env, name):
    return env.unwrapped.action_names.index(name)


def idle():
    with pytest.warns(UserWarning, match="for ever at no cost"):
        return mg.make(IDLE, property="Rmin=? [ F s=2 ]")


@pytest.mark.parametrize("options", [{}, {"on_the_fly": True, "observation": "factored"}])
@pytest.mark.parametrize(("sense", "paid"), [("min", -3), ("max", 3)])
def test_a_run_pays_the_cost_and_ends_on_arriving(sense, paid, options):
    env = commute(sense, **options)
    env.reset(seed=0)
    steps = [env.step(action(env, "walk")) for _ in range(2)]
    assert [step[1:4] for step in steps] == [(paid, False, False), (paid, True, False)]
    assert "office" in steps[1][4]["labels"]
    assert steps[0][4]["discount"] == 1


def test_the_vector_env_does_the_same():
    envs = commute(make=mg.make_vec, num_envs=2)
    envs.reset(seed=0)
    walk = np.full(2, action(envs.single_env, "walk"))
    for arrives in (False, True):
        _, reward, terminated, _, info = envs.step(walk)
        assert (reward.tolist(), terminated.tolist()) == ([-3, -3], [arrives] * 2)
        assert info["priority"].tolist() == [arrives] * 2


@pytest.mark.parametrize("options", [{}, {"on_the_fly": True, "observation": "factored"}])
def test_a_run_that_starts_at_the_target_pays_nothing(options):
    env = mg.make(COMMUTE, property="R{1}min=? [ F s=0 ]", constants={"unit": 1}, **options)
    env.reset(seed=0)
    assert env.step(action(env, "walk"))[1:3] == (0, True)


@pytest.mark.parametrize("sense", OPTIMUM)
def test_check_and_verify_answer_in_the_sign_of_the_property(sense):
    env = commute(sense)
    best = mg.check(env)
    assert best.reward_bounds[0] <= OPTIMUM[sense] <= best.reward_bounds[1]
    report = mg.verify(env, best.strategy)
    assert (report.reward, report.optimal_reward, report.why) == (*[pytest.approx(OPTIMUM[sense])] * 2, None)
    # v = (6 + (1 + 0.75 v)) / 2
    mixed = np.zeros(env.action_space.n)
    mixed[[action(env, "walk"), action(env, "bus")]] = 0.5
    report = mg.verify(gym.wrappers.RecordEpisodeStatistics(env), lambda _: mixed)
    assert report.reward == pytest.approx(5.6)
    assert "arrives surely" in report.why


def test_a_strategy_that_may_miss_the_target_costs_infinitely_much():
    env = idle()
    report = mg.verify(env, lambda _: action(env, "risk"))
    assert (report.reward, report.optimal_reward, report.probability) == (math.inf, *map(pytest.approx, (4, 0.9)))
    assert "may miss the target" in report.why
    with pytest.warns(UserWarning, match="Rmax is infinite"):
        assert mg.check(mg.make(IDLE, property="Rmax=? [ F s=2 ]")).reward == math.inf


@pytest.mark.parametrize("learner", [QLearning, DoubleQLearning, ExpectedSarsa, SarsaLambda])
@pytest.mark.parametrize("sense", OPTIMUM)
def test_each_rule_learns_it(learner, sense):
    env = commute(sense)
    agent = learner(env, seed=0, alpha=0.02, explore=0.3).learn(steps=20_000)
    assert mg.verify(env, agent, tolerance=0).reward == pytest.approx(OPTIMUM[sense])


@pytest.mark.parametrize("learner", [ModelBased, QLearning.auto])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("sense", OPTIMUM)
def test_the_agents_without_tuning_find_the_scale(learner, unit, sense):
    env = commute(sense, unit)
    assert mg.verify(env, learner(env, seed=0).learn(steps=20_000)).reward == pytest.approx(OPTIMUM[sense] * unit)


@pytest.mark.parametrize("learner", [ModelBased, QLearning.auto])
@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.RecordEpisodeStatistics])
def test_they_arrive_where_staying_away_is_free(learner, wrap):
    env = wrap(idle())
    agent = learner(env, seed=0)
    assert mg.verify(env, agent.learn(steps=50_000 if agent.compiled else 10_000)).reward == pytest.approx(4)


@pytest.mark.parametrize("learner", [ModelBased, QLearning.auto])
def test_a_saved_agent_learns_on_for_its_own_cost_alone(learner, tmp_path):
    env, path = commute(), tmp_path / "agent.npz"
    agent = learner(env, seed=0).learn(steps=500)
    agent.save(path)
    loaded = type(agent).load(path, env)
    np.testing.assert_array_equal(loaded.learn(steps=500).q_table, agent.learn(steps=500).q_table)
    with pytest.raises(mg.OptionError, match="another cost"):
        type(agent).load(path, commute("max"))


def test_a_sweep_records_the_cost():
    found = mg.sweep(
        COMMUTE,
        property='R{2}min=? [ F "office" ]',
        constants={"unit": 1},
        learners="MB",
        seeds=1,
        steps=2000,
        points=1,
    )
    (row,) = found.finals
    assert (row["measure"], row["value"], row["best_value"]) == ("reward", pytest.approx(4), pytest.approx(4))


def test_the_command_prints_the_cost(mungo, tmp_path):
    (model := tmp_path / "commute.prism").write_text(COMMUTE)
    problem = model, "-D", "unit=1", "--property", 'R{"fare"}min=? [ F "office" ]', "--json"
    found = mungo("learn", *problem, "--steps", 2000, "--seed", 0)[1]
    assert (found["reward"], found["optimal_reward"]) == pytest.approx((4, 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"property": "Rmin=? [ C<=3 ]"}, "has the form"),
        ({"property": "Rmin=? [ F<=3 s=2 ]"}, "no step bound"),
        ({"property": "Rmin=? [ F G s=2 ]"}, "no temporal operator"),
        ({"property": "R<3 [ F s=2 ]"}, "has the form"),
        ({"property": "R=? [ F s=2 ]"}, "needs a Markov chain"),
        ({"property": 'R{"far"}min=? [ F s=2 ]'}, "no reward structure.*fare"),
        ({"property": "R{0}min=? [ F s=2 ]"}, "no reward structure"),
        ({"property": "<<1>> Rmin=? [ F s=2 ]"}, "games"),
        ({"property": "R{2}min=? [ F s=2 ]", "constants": {"unit": -1}}, r"at least 0.*s=0"),
        ({"property": "Rmin=? [ F s=2 ]", "reward": "zeta-reach"}, "paid by the scheme 'cost'"),
        ({"property": "Rmin=? [ F s=2 ]", "reward_structure": "fare"}, "in the property"),
        ({"property": "Pmax=? [ F s=2 ]", "reward": "cost"}, "needs a property"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.make(COMMUTE, **{"constants": {"unit": 1}} | options)


def test_audit_refuses_it():
    with pytest.raises(mg.OptionError, match="cost objective"):
        mg.audit(commute())
