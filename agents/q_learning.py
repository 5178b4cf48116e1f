"""Our tabular learners on any id.

usage: python agents/q_learning.py [ID] [--reward SCHEME]
example: python agents/q_learning.py Mungo/gambler-v0 --reward auto
"""

import argparse

import gymnasium as gym

import mungo_gym as mg
from mungo_gym.agents import QLearning  # or DoubleQLearning, SarsaLambda

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("id", nargs="?", default="Mungo/gambler-v0")
parser.add_argument("--reward", help="auto, or a scheme; by default the env's own")
arguments = parser.parse_args()

env = gym.make(arguments.id, reward=arguments.reward)
agent = QLearning(env, seed=0).learn(episodes=20_000)
report = mg.verify(env, agent)
print(f"verified probability {report.probability:.6f}, optimum {report.optimum:.6f}")
