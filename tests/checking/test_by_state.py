"""`by_state` and `decode` speak of the user's own states, whatever the env shows."""

import gymnasium as gym
import numpy as np
import pytest

import mungo_gym as mg

WALK = """mdp
module walk
  x : [0..100] init 2;
  tired : bool;
  [step] 0 < x & x < 4 -> 0.6 : (x'=x+1) & (tired'=true) + 0.4 : (x'=x-1) & (tired'=true);
  [leap] x = 2 -> 0.5 : (x'=4) + 0.5 : (x'=0);
  [rest] x = 0 | x = 4 -> true;
endmodule
label "goal" = x = 4;
label "low" = x = 1;
label "mid" = x = 2;
"""
STEPPING = 0.36 / (0.36 + 0.16)
SHOWN = [
    {},
    {"observation": "factored"},
    {"observation": "features"},
    {"observation": "factored", "on_the_fly": True, "one_action_per_name": True},
    {"observation": "features", "on_the_fly": True, "one_action_per_name": True, "reward": "pri-tracker"},
    {"reward": "pri-tracker"},
    {"observation": "factored", "reward": "pri-tracker"},
]


def always(answer):
    return mg.by_state(lambda state, q: answer)


@pytest.mark.parametrize("options", SHOWN)
def test_decode_gives_the_state_that_the_env_is_in(options):
    env = mg.make(WALK, ltl="F (low & F goal)", **options)
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        state, q = env.unwrapped.decode(observation)
        (x, tired), true_q = env.unwrapped.situation(env.unwrapped.state)
        assert (state.x, state.tired, q) == (x, tired, true_q)
        assert type(state.tired) is bool
        observation, _, ended, cut, _ = env.step(0)
        observation = env.reset()[0] if ended or cut else observation


@pytest.mark.parametrize("options", SHOWN)
def test_a_function_of_the_state_is_judged_under_every_observation(options):
    """One step, then a leap if it is back in the middle."""
    env = mg.make(WALK, ltl="F goal", **options)
    strategy = mg.by_state(lambda state, q: "leap" if state.tired and state.x == 2 else "step")
    if not options.get("on_the_fly"):
        assert mg.verify(env, strategy).probability == pytest.approx(0.36 + 0.48 * 0.5)
    found = mg.evaluate(env, strategy, episodes=300)
    assert found.lower < 0.6 < found.upper < STEPPING


def test_names_numbers_and_probabilities_are_answers():
    env = mg.make(WALK, ltl="F goal")
    assert mg.verify(env, always(np.int64(0))).probability == pytest.approx(STEPPING)
    mixed = mg.verify(env, always({"leap": 0.5, "step": 0.5, "rest": 0}))
    assert mixed.probability == pytest.approx((0.25 + 0.18) / (1 - 0.24))


def test_a_shields_memory_is_no_part_of_q():
    """It leaps once it has been low."""
    plain = mg.make(WALK, ltl="F (low & F goal)")
    start = plain.unwrapped.decode(plain.reset()[0])[1]
    strategy = mg.by_state(lambda state, q: "step" if q == start else "leap")
    once = mg.shield(plain, "G (mid -> X X !low)")
    for env in (plain, once, mg.shield(once, "G (goal -> X goal)")):
        assert mg.verify(env, strategy).probability == pytest.approx(0.24 / (1 - 0.24) * 0.5)
        assert env.unwrapped.decode(env.reset()[0]) == ((2, False), start)
        pairs = {env.unwrapped.decode(state) for state in range(env.observation_space.n)}
        assert pairs == {plain.unwrapped.decode(state) for state in range(plain.observation_space.n)}


@pytest.mark.parametrize("mode", [None, "sync", pytest.param("async", marks=pytest.mark.slow)])
def test_each_copy_of_a_vector_env_tells_its_own_state(mode):
    envs = mg.make_vec(WALK, num_envs=2, ltl="F goal", vectorization_mode=mode)
    found = mg.evaluate(envs, mg.by_state(lambda state, q: "leap" if state.tired else "step"), episodes=200)
    assert found.lower < 0.6 < found.upper
    if mode is None:
        assert envs.unwrapped.decode(envs.reset()[0][1])[0] == (2, False)
    envs.close()


def test_the_automatons_choices_are_made_or_refused():
    guess = 'HOA: v1\nStates: 2\nStart: 0\nAP: 1 "goal"\nacc-name: Buchi\nAcceptance: 1 Inf(0)\n--BODY--\n'
    env = mg.make(WALK, guess + "State: 0\n[t] 0\n[0] 1\nState: 1\n[0] 1 {0}\n--END--\n")
    with pytest.raises(mg.OptionError, match=r"x=4.*leaves a choice open.*rest/0, rest/1"):
        mg.verify(env, mg.by_state(lambda state, q: "rest" if state.x == 4 else "step"))
    values = [
        mg.verify(env, mg.by_state(lambda state, q, name=name: name if state.x == 4 else "step")).probability
        for name in ("rest/0", "rest/1")
    ]
    assert sorted(values) == pytest.approx([0, STEPPING])


def test_a_jump_is_never_left_out_in_silence():
    env = mg.make(WALK, ltl="FG goal", to_ldba=True, epsilon_edges=True)
    assert "epsilon/0" in env.unwrapped.action_names
    with pytest.raises(mg.OptionError, match="leaves a choice open"):
        mg.verify(env, mg.by_state(lambda state, q: "step" if 0 < state.x < 4 else "rest"))
    timely = mg.by_state(lambda state, q: {0: "rest/0", 4: "epsilon/0"}.get(state.x, "step/0"))
    assert mg.verify(env, timely).probability == pytest.approx(STEPPING)


@pytest.mark.parametrize("judge", [mg.verify, mg.evaluate])
@pytest.mark.parametrize(
    "function",
    [lambda *_: "rest", lambda *_: 7, lambda *_: None, lambda *_: [0], lambda *_: {"step": 0.5}, lambda *_: 1 / 0],
)
def test_a_mistake_names_the_state(judge, function):
    with pytest.raises(mg.OptionError, match=r"in the state State\(x=2, tired=False\)"):
        judge(mg.make(WALK, ltl="F goal"), mg.by_state(function))


def test_wrappers_may_change_observations_but_not_actions():
    env = mg.make(WALK, ltl="F goal")
    blind = gym.wrappers.TransformObservation(env, lambda observation: 0, gym.spaces.Discrete(1))
    assert mg.verify(blind, always("step")).probability == pytest.approx(STEPPING)
    with pytest.raises(mg.OptionError, match="a wrapper changes"):
        mg.verify(gym.wrappers.TransformAction(env, lambda action: 2 - action, env.action_space), always("step"))


@pytest.mark.parametrize("flat", [False, True])
def test_under_with_objective_the_state_is_the_envs_observation(flat):
    lake = gym.make("FrozenLake-v1", is_slippery=False)
    env = mg.with_objective(lake, lambda state: {"goal": state == 15}, ltl="F goal", flat=flat)
    strategy = mg.by_state(lambda state, q: 2 if state in (0, 1, 14) else 1)
    assert mg.verify(env, strategy).probability == mg.evaluate(env, strategy, episodes=3).met == 1
    env.reset()
    assert env.get_wrapper_attr("decode_observation")(env.step(1)[0])[0] == 4


def test_an_env_without_a_table_is_sampled():
    env = mg.with_objective(gym.make("MountainCar-v0"), lambda seen: {"top": seen[0] >= 0.5}, ltl="F top")
    assert mg.evaluate(env, mg.by_state(lambda seen, q: 2 * (seen[1] > 0)), episodes=2).met == 1


def test_an_own_observation_is_decoded_if_it_tells_the_state():
    model = mg.from_arrays([[[0, 1]], [[0, 1]]], {"goal": [1]})
    env = mg.make(model, ltl="F goal", observation="own")
    assert [env.unwrapped.decode(each)[0] for each in (env.reset()[0], env.step(0)[0])] == [0, 1]
    model.observe = lambda state: 0
    env = mg.make(model, ltl="F goal", observation="own")
    with pytest.raises(mg.OptionError, match="both in the state 0 and in 1"):
        env.unwrapped.decode(env.reset()[0])


def test_it_plays_an_opponent_and_is_not_asked_in_her_turns():
    """Max passes to Min or gambles. Min gives the goal or the hole."""
    table = np.zeros((4, 4, 4))
    table[0, 0, 1] = table[1, 2, 2] = table[1, 3, 3] = 1
    table[0, 1, 2:] = 0.5
    env = mg.make(mg.from_arrays(table, {"goal": [2]}, player=[0, 1, 0, 0]), ltl="F goal")
    kind = always({2: 0.75, 3: 0.25})
    assert mg.verify(env, always(0), opponent=kind).probability == pytest.approx(0.75)
    assert mg.verify(mg.Opponent(env, always(2)), always("a0"), opponent=always(2)).probability == 1
    assert mg.evaluate(env, always(0), opponent=always(2), episodes=5).met == 1
    with pytest.raises(mg.OptionError, match="chose 0 in the state 1"):
        mg.evaluate(env, always(0), opponent="learned")


def test_the_users_own_actions_come_before_the_envs_numbers():
    def moves(state):
        return {-1: [(1, "lost")], 1: [(0.5, "won"), (0.5, "lost")], 5: [(1, "won")]} if state == "start" else {}

    env = mg.make(mg.from_function("start", moves, lambda state: {"won": state == "won"}), ltl="F won")
    assert [mg.verify(env, always(action)).probability for action in (-1, 1, 5)] == [0, 0.5, 1]
    with pytest.raises(mg.OptionError, match="chose 2 in the state 'start'"):
        mg.verify(env, always(2))
