"""Steps per second of CPU time, resets included: LetterWorld's vector env beside FrozenLake's `SyncVectorEnv`.

Actions are random. Each figure is the best of several rounds, which the two envs take in turn.
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np

import mungo_gym as mg


def rate(envs: Any, steps: int, seed: int) -> float:
    """A call that only restarts a copy does not count as its step."""
    actions = np.random.default_rng(seed).integers(4, size=(steps // envs.num_envs, envs.num_envs))
    start = time.process_time()
    envs.reset(seed=seed)
    endings = [envs.step(each)[2:4] for each in actions]
    seconds = time.process_time() - start
    return float(actions.size - np.any(endings[:-1], axis=1).sum()) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--envs", type=int, nargs="+", default=[8, 16, 64, 256])
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print("copies  letter-world  FrozenLake  ratio")
    for count in options.envs:
        pair = mg.make_vec("Mungo/letter-world-v0", num_envs=count), gym.make_vec("FrozenLake-v1", count, "sync")
        rates = [[rate(envs, options.steps, seed) for envs in pair] for seed in range(options.rounds)]
        ours, theirs = np.max(rates, axis=0)
        print(f"{count:6}  {ours:12,.0f}  {theirs:10,.0f}  {ours / theirs:5.2f}")


if __name__ == "__main__":
    main()
