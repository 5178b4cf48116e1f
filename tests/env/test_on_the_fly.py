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
    flying, built = (mg.make(**arguments, observation="factored", on_the_fly=flag) for flag in (True, False))
    random = gym.utils.seeding.np_random(0)[0]
    for seed in range(10):
        masks = [env.reset(seed=seed)[1]["action_mask"] for env in (flying, built)]
        for _ in range(20):
            pick = random.integers(masks[0].sum())
            first, second = (env.step(mask.nonzero()[0][pick]) for env, mask in zip((flying, built), masks))
            masks = [step[4].pop("action_mask") for step in (first, second)]
            assert (first[0].tolist(), *first[1:], masks[0].sum()) == (second[0].tolist(), *second[1:], masks[1].sum())
