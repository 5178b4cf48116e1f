"""On random stacks of wrappers, `verify` agrees with `evaluate` or refuses. There is no third way."""

import hashlib
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from support import REACH_A, hoa
from test_stacks import Acting, Logger, Stepping

import mungo_gym as mg

# Every run is decided within five steps, and each action has its own risk.
STAIRS = """mdp module m s : [0..5];
  [a] s<4 -> 0.95:(s'=s+1) + 0.05:(s'=5);
  [b] s<4 -> 0.5:(s'=s+1) + 0.5:(s'=5);
  [c] s<3 & s!=1 -> 0.8:(s'=s+2) + 0.2:(s'=5);
  [a] s>3 -> true;
endmodule label "a" = s=4; label "b" = s=5;"""
FAILS = hoa("State: 0 [0] 1 [!0&!1] 0 State: 1 [t] 1 {0}", ("a", "b"))


def shifted_actions(env):
    start, count = env.action_space.start, env.action_space.n
    return wrappers.TransformAction(env, lambda action: action - 2, spaces.Discrete(count, start=start + 2))


def rotated(env, by):
    start, count = int(env.action_space.start), int(env.action_space.n)
    return Acting(env, lambda self, action: start + (action - start + by(self)) % count)


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    env.reset(seed=0)
    env.update_running_mean = False
    return env


def noisy(env):
    generator = np.random.default_rng(0)
    return wrappers.TransformObservation(env, lambda o: o + generator.integers(2), env.observation_space)


def box(make):
    return lambda env: make(env) if isinstance(env.observation_space, spaces.Box) else None


def stock(name, *arguments, **options):
    return lambda env: getattr(wrappers, name)(env, *arguments, **options) if hasattr(wrappers, name) else None


# A maker gives None where it does not fit. Gymnasium's others need images, Box actions, a display, JAX or Torch.
STATELESS = [
    stock("TimeLimit", 50),
    stock("OrderEnforcing"),
    stock("PassiveEnvChecker"),
    stock("Autoreset"),
    stock("RenderCollection"),
    stock("ClipReward", 0, 0.5),
    stock("NormalizeReward"),
    stock("TransformReward", abs),
    stock("FlattenObservation"),
    lambda env: wrappers.RecordEpisodeStatistics(env, stats_key=str(id(env))),
    box(stock("DtypeObservation", np.float64)),
    box(lambda env: wrappers.ReshapeObservation(env, (1, *env.observation_space.shape))),
    box(lambda env: wrappers.RescaleObservation(env, -1, 1) if env.observation_space.is_bounded() else None),
    box(lambda env: stock("DiscretizeObservation", 2)(env) if env.observation_space == FEATURES else None),
    box(frozen),
    lambda env: wrappers.FilterObservation(
        wrappers.TransformObservation(
            env, lambda o: {"o": o, "x": 0}, spaces.Dict(o=env.observation_space, x=spaces.Discrete(1))
        ),
        ["o"],
    ),
    lambda env: wrappers.TransformObservation(env, lambda o: (o,), spaces.Tuple([env.observation_space])),
    shifted_actions,
    Logger,
    lambda env: rotated(env, lambda _: 1),
    lambda env: rotated(env, lambda self: digest(self.last)),
    lambda env: Stepping(env, lambda o, reward, *rest: (o, reward - 1, *rest)),
]
WITH_PAST_OR_CHANCE = [
    stock("StickyAction", 0.3),
    stock("RepeatAction", 2),
    stock("DelayObservation", 1),
    stock("FrameStackObservation", 2),
    lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 50), flatten=False),
    box(stock("MaxAndSkipObservation", 2)),
    box(stock("NormalizeObservation")),
    box(noisy),
    lambda env: rotated(env, lambda self: self.steps),
    lambda env: rotated(env, lambda self: self.np_random.random() < 0.3),
]
MAKERS = STATELESS + WITH_PAST_OR_CHANCE
FEATURES = mg.make(STAIRS, FAILS, observation="features").observation_space


def digest(observation):
    """A number that any change of the observation changes."""
    if isinstance(observation, dict | tuple):
        return sum(map(digest, observation.values() if isinstance(observation, dict) else observation))
    return hashlib.sha256(np.asarray(observation, np.float64).tobytes()).digest()[0]


def base_env(generator):
    if generator.random() < 0.25:
        lake = gym.make("FrozenLake-v1", desc=["HSH", "HSG"], render_mode="ansi")
        return mg.with_objective(lake, lambda s: {"a": s == 5}, REACH_A)
    observation = generator.choice(["discrete", "factored", "features"])
    reward = generator.choice(["zeta-reach", "k-counter"])
    return mg.make(STAIRS, FAILS, observation=observation, reward=reward, render_mode="ansi")


def random_stack(seed):
    """The seeds take turns at which wrapper is sure to be there. Returns the env and the makers that were used."""
    generator, wanted = random.Random(seed), MAKERS[seed % len(MAKERS)]
    for _ in range(30):
        env, used = base_env(generator), []
        makers = [wanted, *generator.choices(STATELESS, k=generator.randrange(3))]
        for make in generator.sample(makers, len(makers)):
            if (wrapped := make(env)) is not None:
                env, used = wrapped, [*used, make]
        if wanted in used:
            return env, used
    pytest.skip("this version of Gymnasium lacks the wrapper")


@pytest.mark.filterwarnings("ignore::UserWarning:gymnasium", "ignore::RuntimeWarning:gymnasium")
@pytest.mark.parametrize("seed", range(len(MAKERS)))
def test_agreement_or_a_refusal(seed):
    env, used = random_stack(seed)
    start, count = int(env.action_space.start), int(env.action_space.n)

    def strategy(observation):
        return start + (digest(observation) + seed) % count

    if any(make in WITH_PAST_OR_CHANCE for make in used):
        with pytest.raises(mg.OptionError, match=r"mg\.evaluate"):
            mg.verify(env, strategy)
        return
    exact = mg.verify(env, strategy).probability
    sampled = mg.evaluate(env, strategy, episodes=600, horizon=30, confidence=0.9999, seed=seed)
    assert sampled.lower - 1e-9 <= exact <= sampled.upper + 1e-9
    assert sampled.undecided < 0.02
