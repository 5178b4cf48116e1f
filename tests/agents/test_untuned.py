"""The agents that need no tuning, and counterfactual updates."""

import gymnasium as gym
import numpy as np
import pytest
from support import DUEL, REACH_A, RING, hoa, module
from test_learners import LEARNERS

import mungo_gym as mg
from mungo_gym.agents import Agent, AutoQLearning, ModelBased, QLearning

UNTUNED = [ModelBased, QLearning.auto]
# Only the last of 40 right guesses in a row wins; a wrong one goes back to the start.
LOCK = module(
    """x : [0..40]; [a] x<40 -> (x'=mod(x,3)=0 ? x+1 : 0); [b] x<40 -> (x'=mod(x,3)=0 ? 0 : x+1);
    [c] x<40 -> (x'=0); [a] x=40 -> true;""",
    after='label "a" = x=40;',
)


@pytest.mark.parametrize("learner", UNTUNED)
@pytest.mark.parametrize(("name", "optimum"), [("gambler", 5 / 7), ("forgiveness-strict", 1), ("patrol", None)])
def test_the_catalogue_is_learned(learner, name, optimum):
    env = gym.make(f"Mungo/{name}-v0")
    report = mg.verify(env, learner(env, seed=1).learn(steps=2e6))
    assert report.probability == pytest.approx(optimum or mg.catalogue()[env.spec.id].optimum, abs=0.01)


@pytest.mark.parametrize("learner", UNTUNED)
def test_a_lock_that_random_actions_never_open(learner):
    env = mg.make(LOCK, REACH_A)
    assert mg.verify(env, learner(env, seed=1).learn(steps=1e6)).probability == 1


@pytest.mark.parametrize("learner", UNTUNED)
@pytest.mark.parametrize("wrapper", [lambda env: env, gym.wrappers.RecordEpisodeStatistics])
def test_a_game(learner, wrapper):
    env = wrapper(mg.make(DUEL, REACH_A))
    assert mg.verify(env, learner(env, seed=1).learn(steps=6000)).probability == pytest.approx(0.625)


@pytest.mark.parametrize("learner", UNTUNED)
def test_the_probabilities_cannot_be_read(learner):
    """Once the sampler is built, wrecking every probability changes nothing."""
    tables = []
    for wrecked in (False, True):
        env = gym.make("Mungo/frozen-lake-4x4-v0")
        agent, product = learner(env, seed=3).learn(0), env.unwrapped.product
        if wrecked:
            product.mdp.probability[:] = product.model.mdp.probability[:] = np.nan
        tables.append(agent.learn(steps=50_000).q_table)
        assert not product.solutions
    np.testing.assert_array_equal(*tables)


@pytest.mark.parametrize("learner", UNTUNED)
def test_a_budget_is_spent_exactly_and_without_one_it_settles(learner):
    env = mg.make(DUEL, REACH_A)
    given = learner(env, seed=1).learn(steps=123_457)
    assert (given.steps, given.ended_by) == (123_457, "budget")
    assert learner(env, seed=1).learn(episodes=1_234).episodes == 1_234
    free = learner(env, seed=1).learn()
    assert (free.ended_by, mg.verify(env, free).probability) == ("settling", pytest.approx(0.625))


def test_automatic_q_says_when_the_cap_ended_it(monkeypatch):
    monkeypatch.setattr(AutoQLearning, "default_budget", {"steps": 1_000})
    agent = QLearning.auto(mg.make(DUEL, REACH_A), seed=1).learn()
    assert (agent.steps, agent.ended_by) == (1_000, "cap")


def test_automatic_q_does_not_mix_in_a_risk_that_looks_small():
    """Risking 0.001 costs 0.1% of a value of 1, so mixing within 1% would take it again and again, and lose surely."""
    body = "x : [0..1]; [safe] true -> true; [risky] x=0 -> 0.999 : true + 0.001 : (x'=1);"
    env = mg.make(module(body, after='label "a" = x=0;'), ltl="G a", reward="multi-discount")
    assert mg.verify(env, QLearning.auto(env, seed=1).learn(steps=1e6)).probability == 1


def test_a_transition_that_never_turned_up_is_not_planned_with():
    """Waiting wins surely, but only a reader of the model could know."""
    text = module(
        "x : [0..2]; [wait] x=0 -> 1e-15 : (x'=1) + 1-1e-15 : true; [try] x=0 -> 0.5 : (x'=1) + 0.5 : (x'=2);"
        "[try] x>0 -> true;",
        after='label "a" = x=1;',
    )
    env = mg.make(text, REACH_A, reward="zeta-reach")
    report = mg.verify(env, ModelBased(env, seed=0).learn(steps=20_000))
    assert (report.probability, report.optimum) == (pytest.approx(0.5), 1)


def test_model_based_steps_through_any_env_with_an_objective():
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    env = mg.with_objective(lake, lambda state: {"a"} if state == 15 else set(), REACH_A)
    assert mg.verify(env, ModelBased(env, seed=0).learn(steps=3000)).probability == 1


def test_model_based_needs_an_objective():
    for env in (gym.make("FrozenLake-v1"), mg.make(RING, reward="prism")):
        with pytest.raises(mg.OptionError, match="needs an objective"):
            ModelBased(env)


@pytest.mark.parametrize("learner", UNTUNED)
def test_slices_and_callbacks_change_nothing(learner):
    env = gym.make("Mungo/gambler-v0")
    watched = learner(env, seed=1).learn(steps=30_000, callback=lambda agent: agent.q_table, callback_freq=0.013)
    np.testing.assert_array_equal(watched.q_table, learner(env, seed=1).learn(steps=30_000).q_table)


@pytest.mark.parametrize("learner", UNTUNED)
@pytest.mark.parametrize("wrapper", [lambda env: env, gym.Wrapper])
def test_a_loaded_agent_goes_on_as_the_saved_one(learner, wrapper, tmp_path):
    env, path = wrapper(gym.make("Mungo/frozen-lake-4x4-v0")), tmp_path / "agent"
    agent = learner(env, seed=1).learn(steps=1500, checkpoint=path)
    Agent.load(path).save(path)
    loaded = Agent.load(path, env)
    assert type(loaded) is type(agent)
    np.testing.assert_array_equal(loaded.learn(steps=1500).q_table, agent.learn(steps=1500).q_table)


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_counterfactual_step_teaches_the_other_automaton_state(learner):
    # The automaton alternates, and accepts on leaving its second state. The first step leaves its first.
    automaton = hoa("State: 0 [t] 1 State: 1 [t] 0 {0}")
    env = mg.make(module("[] true -> true;", after='label "a" = true;'), automaton, reward="zeta-discount")
    learned = 0.25 if learner.__name__ == "DoubleQLearning" else 0.5
    assert learner(env, alpha=0.5, counterfactual=True).learn(steps=1).q_table[1, 0] == learned
    assert learner(env, alpha=0.5).learn(steps=1).q_table[1, 0] == 0
    with pytest.raises(mg.OptionError, match="counterfactual"):
        learner(gym.Wrapper(env), counterfactual=True)


@pytest.mark.parametrize(
    ("options", "learner"),
    [
        ([], "ModelBased"),
        (["--learn", "Q", "--auto"], "AutoQLearning"),
        (["--reward-type", "k-counter"], "AutoQLearning"),
        (["--alpha", 0.2], "QLearning"),
        (["--learn", "SL", "--counterfactual"], "SarsaLambda"),
    ],
)
def test_the_command_picks_a_learner_that_heeds_the_options(mungo, options, learner):
    found = mungo("learn", "Mungo/gambler-v0", "--steps", 5000, "--json", *options)[1]
    assert (found["learner"], found["steps"]) == (learner, 5000)
