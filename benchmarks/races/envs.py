"""Stepping environments, against Gymnasium's FrozenLake-v1 on the same map, and against bare CartPole."""

import time
from functools import partial

import gymnasium as gym
import numpy as np

import mungo_gym as mg
from races.timing import race, seconds

OURS, PEER, COPIES = "Mungo/frozen-lake-4x4-v0", "FrozenLake-v1", 4096


def _single(env, steps):
    actions = np.random.default_rng(0).integers(4, size=steps).tolist()

    def walk():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    env.reset(seed=0)
    return steps / seconds(walk) / 1e3


def _many(envs, steps):
    actions = np.random.default_rng(0).integers(4, size=(steps, COPIES))

    def walk():
        for each in actions:
            envs.step(each)

    envs.reset(seed=0)
    return steps * COPIES / seconds(walk) / 1e6


def step(options):
    """thousands of random steps a second through gym.make, with the scheme and the resets"""
    sides = partial(_single, gym.make(OURS), 400_000), partial(_single, gym.make(PEER), 100_000)
    race(OURS, *sides, options.repeats, "k/s")


def vector(options):
    """millions of random steps a second at 4,096 envs, against SyncVectorEnv"""
    ours, theirs = gym.make_vec(OURS, COPIES), gym.make_vec(PEER, COPIES, vectorization_mode="sync")
    race(OURS, partial(_many, ours, 2000), partial(_many, theirs, 20), options.repeats, "M/s")


def _cart_pole(env, steps=30_000):
    """Microseconds of CPU time a step. The pole is kept up, so that nearly every step reaches CartPole."""
    observation, _ = env.reset(seed=0)
    started = time.process_time()
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(int(observation[2] + observation[3] > 0))
        if terminated or truncated:
            observation, _ = env.reset()
    return (time.process_time() - started) / steps * 1e6


def objective(options):
    """microseconds of CPU time a step of CartPole under with_objective, against bare CartPole"""
    bare = partial(_cart_pole, gym.make("CartPole-v1"))
    for name, more in {
        "GF left & GF right": {},
        "the same, flat, k-counter": {"flat": True, "reward": "k-counter"},
    }.items():
        env = mg.with_objective(gym.make("CartPole-v1"), _leaning, ltl="GF left & GF right", **more)
        race(name, partial(_cart_pole, env), bare, options.repeats, "us")


def _leaning(observation):
    return "left" if observation[2] < 0 else "right"
