"""A template for your own agent: Expected Sarsa, with nothing but the Gymnasium interface.

usage: python agents/own_agent.py [ID] [--reward SCHEME]
example: python agents/own_agent.py Mungo/gambler-v0 --reward auto
"""

import argparse

import gymnasium as gym
import numpy as np

import mungo_gym as mg

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("id", nargs="?", default="Mungo/gambler-v0")
parser.add_argument("--reward", help="auto, or a scheme; by default the env's own")
arguments = parser.parse_args()

env = gym.make(arguments.id, reward=arguments.reward)
random = np.random.default_rng(0)
values = np.zeros((env.observation_space.n, env.action_space.n))
visits = np.zeros_like(values)


def policy(observation, mask, explore):
    """A distribution over the enabled actions."""
    enabled = np.where(mask, values[observation], -np.inf)
    best = enabled == enabled.max()
    return explore * mask / mask.sum() + (1 - explore) * best / best.sum()


env.reset(seed=0)
for _ in range(10_000):
    observation, info = env.reset()
    terminated = truncated = False
    while not (terminated or truncated):
        action = random.choice(env.action_space.n, p=policy(observation, info["action_mask"], 0.3))
        following, reward, terminated, truncated, info = env.step(action)
        # Bootstrap through the step limit, and use the step's own discount.
        later = 0 if terminated else policy(following, info["action_mask"], 0.01) @ values[following]
        visits[observation, action] += 1
        error = reward + info["discount"] * later - values[observation, action]
        values[observation, action] += error / visits[observation, action] ** 0.7
        observation = following

# verify takes Q-values as an array, or a function from an observation to an action or a distribution.
report = mg.verify(env, values)
print(f"verified probability {report.probability:.6f}, optimum {report.optimum:.6f}")
