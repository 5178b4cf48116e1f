"""Models that are stepped without being enumerated."""

import pickle

import gymnasium as gym
import pytest
from support import FINALLY_ALWAYS_A, OFTEN_A, module

import mungo_gym as mg
from mungo_gym.agents import QLearning

COUNTERS = "\n".join(
    [
        "module m0 x0 : [0..999]; [up0] true -> 0.9 : (x0'=min(x0+1,999)) + 0.1 : (x0'=0); endmodule",
        *(f"module m{i} = m0 [x0=x{i}, up0=up{i}] endmodule" for i in range(1, 4)),
        'label "a" = x2 = 3; rewards [up1] true : x1; endrewards',
    ]
)


def test_a_model_of_a_trillion_states_is_an_env():
    env = mg.make(COUNTERS, OFTEN_A, observation="factored", max_states=10_000)
    assert env.observation_space.nvec.tolist() == [1000, 1000, 1000, 1000, 2]
    agent = QLearning(env, seed=0).learn(steps=500)
    assert agent.predict(env.reset()[0])[0] in range(4)
    assert pickle.loads(pickle.dumps(env)).step(0)[0].shape == (5,)
    with pytest.raises(mg.OptionError, match="on the fly"):
        mg.verify(env, agent)
    with pytest.raises(mg.LimitError, match="observation='factored'"):
        mg.make(COUNTERS, OFTEN_A, max_states=10_000)


JUMPY = module(
    "x : [0..2]; [] true -> 0.5 : (x'=mod(x+1,3)) + 0.5 : true; [] x=1 -> true;",
    after='label "a" = x<2; rewards true : x; endrewards',
)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"model": f"Mungo/{name}-v0"} for name in ("gambler", "forgiveness", "mutex", "knuth-yao", "harbour")),
        {"model": JUMPY, "automaton": FINALLY_ALWAYS_A, "reward": "prism"},
    ],
)
@pytest.mark.filterwarnings("ignore::mungo_gym.GoodForMDPsWarning")
def test_it_steps_like_the_product(arguments):
    options = {"observation": "factored", "one_action_per_name": False}
    flying, built = (mg.make(**arguments, **options, on_the_fly=flag) for flag in (True, False))
    random = gym.utils.seeding.np_random(0)[0]
    for seed in range(10):
        masks = [env.reset(seed=seed)[1]["action_mask"] for env in (flying, built)]
        for _ in range(20):
            pick = random.integers(masks[0].sum())
            first, second = (env.step(mask.nonzero()[0][pick]) for env, mask in zip((flying, built), masks))
            masks = [step[4].pop("action_mask") for step in (first, second)]
            assert (first[0].tolist(), *first[1:], masks[0].sum()) == (second[0].tolist(), *second[1:], masks[1].sum())


def test_one_action_per_name_keeps_a_maps_actions():
    world = mg.grid(["@.g"], {"g": "a"}, absorbing=["a"])
    options = {"observation": "factored", "on_the_fly": True}
    env = mg.make(world, OFTEN_A, **options, one_action_per_name=True)
    assert env.unwrapped.action_names == ("up", "down", "left", "right")
    env.reset(seed=0)
    assert [env.step(3)[4]["labels"] for _ in range(3)] == [(), ("a",), ("a",)]


def test_names_with_several_actions_are_warned_of():
    world = mg.grid(["#h#", "@.g"], {"g": "a", "h": "hole"}, absorbing=["a", "hole"])
    with pytest.warns(mg.MungoWarning, match="up#0, up#1.*one_action_per_name=True"):
        assert mg.make(world, OFTEN_A, observation="factored", on_the_fly=True).action_space.n == 8


@pytest.mark.parametrize("on_the_fly", [True, False])
def test_one_action_per_name_refuses_a_state_that_offers_a_name_twice(on_the_fly):
    model = module("x : [0..1]; [go] true -> (x'=1); [go] x=1 -> (x'=0);", after='label "a" = x=1;')

    def run():
        env = mg.make(model, OFTEN_A, observation="factored", on_the_fly=on_the_fly, one_action_per_name=True)
        env.reset(seed=0)
        env.step(0)

    with pytest.raises(mg.OptionError, match=r"state \(x=1\) offers the action \[go\] twice"):
        run()
