"""Several initial states, and runs that start where the user says."""

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import ModelBased, QLearning

# From x=0 and from x=1 the better action differs, and neither leads to the other. x=2 has lost already.
FORKS = """mdp
module forks
  x : [0..4];
  won : bool;
  [a] x=0 -> 0.9 : (x'=3) & (won'=true) + 0.1 : (x'=3);
  [b] x=0 -> 0.2 : (x'=3) & (won'=true) + 0.8 : (x'=3);
  [a] x=1 -> 0.1 : (x'=3) & (won'=true) + 0.9 : (x'=3);
  [b] x=1 -> 0.6 : (x'=3) & (won'=true) + 0.4 : (x'=3);
  [a] x=2 | x=3 -> true;
endmodule
init x<3 & !won endinit
"""
BEST, ALWAYS_A = (0.9 + 0.6 + 0) / 3, (0.9 + 0.1 + 0) / 3
GOAL = "Pmax=? [ F won ]"
KINDS = {"product": {}, "on the fly": {"on_the_fly": True, "one_action_per_name": False}}


def forks(**options):
    return mg.make(FORKS, property=GOAL, observation="factored", **options)


def are_even(xs):
    """Each of the three starts within five standard deviations of a third."""
    return np.abs(np.bincount(xs, minlength=3) / len(xs) - 1 / 3).max() < 5 * np.sqrt(2 / 9 / len(xs))


@pytest.mark.parametrize("kind", KINDS)
def test_an_env_draws_its_start_evenly_and_by_its_seed(kind):
    env = forks(**KINDS[kind])
    first, again = ([env.reset(seed=None if run else 3)[0][0] for run in range(1500)] for _ in range(2))
    assert are_even(first)
    assert first == again


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_env_draws_at_a_reset_and_at_an_autoreset(mode):
    options = {"property": GOAL, "observation": "factored", "max_episode_steps": 1, "autoreset_mode": mode}
    envs = mg.make_vec(FORKS, num_envs=1500, **options)
    first = envs.reset(seed=0)[0][:, 0]
    for _ in range(1 + (mode == "NextStep")):
        second = envs.step(np.zeros(1500, np.int64))[0][:, 0]
    assert are_even(first)
    assert are_even(second[first == 0])
    chosen = np.arange(1500) % 2 == 0
    third = envs.reset(options={"state": {"x": 1}, "reset_mask": chosen})[0][:, 0]
    assert (third == np.where(chosen, 1, second)).all()


def test_the_judges_give_the_mean_over_the_starts():
    env = mg.make(FORKS, property=GOAL)
    best = mg.check(env)
    assert best.probability == pytest.approx(BEST)
    assert mg.verify(env, lambda observation: 0).probability == pytest.approx(ALWAYS_A)
    assert mg.verify(gym.wrappers.RecordEpisodeStatistics(env), best.strategy).probability == pytest.approx(BEST)
    found = mg.evaluate(env, best.strategy, episodes=1000, horizon=5, confidence=0.999, seed=0)
    assert BEST - 0.1 < found.lower < BEST < found.upper < BEST + 0.1
    assert mg.audit(env).faithful


@pytest.mark.parametrize("learner", [QLearning, QLearning.auto, ModelBased])
def test_compiled_agents_learn_from_every_start(learner):
    env = mg.make(FORKS, property=GOAL)
    agent = learner(env, seed=0).learn(steps=50_000)
    assert agent.compiled
    assert mg.verify(env, agent).probability == pytest.approx(BEST)


@pytest.mark.parametrize("kind", KINDS)
def test_reset_starts_in_a_named_state(kind):
    env = forks(**KINDS[kind])
    observation, info = env.reset(options={"state": {"won": True, "x": 3}})
    assert observation[:2].tolist() == [3, 1]
    assert info["labels"] == ("won",)
    assert env.step(0)[4]["priority"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": {"wom": True}}, "no variable 'wom'.*won"),
        ({"state": {"x": 5}}, "from 0 to 4, not 5"),
        ({"state": {"x": 0.5}}, "whole number"),
        ({"state": {"won": "yes"}}, "True or False"),
        ({"state": {"x": 4}}, "no reachable state .* has x=4"),
        ({"state": {"x": 3}}, "2 reachable states have x=3"),
        ({"state": 2}, "must be a dict"),
        ({"automaton_state": 0}, "needs the option 'state'"),
        ({"state": {"x": 1}, "automaton_state": 1}, r"one of \[0\]"),
    ],
)
def test_a_start_that_names_no_single_state_is_refused(options, message):
    with pytest.raises(mg.OptionError, match=message):
        forks().reset(options=options)


def test_on_the_fly_a_start_must_give_every_variable():
    with pytest.raises(mg.OptionError, match="it lacks won"):
        forks(**KINDS["on the fly"]).reset(options={"state": {"x": 1}})
