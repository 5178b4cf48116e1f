"""DQN from Stable-Baselines3. It ignores masks, so a disabled action stands for an enabled one.

usage: python agents/dqn.py [ID] [--steps N] [--seed N] [--reward SCHEME]
example: python agents/dqn.py Mungo/gambler-v0 --reward auto
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.env_util import make_vec_env

import mungo_gym as mg
from mungo_gym.agents.sb3 import VerifyCallback


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("id", nargs="?", default="Mungo/gambler-v0")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--reward", help="auto, or a scheme; by default the env's own")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # the networks are too small to gain from more

    # Stable-Baselines3 has one discount, so a scheme's other discounts must become endings.
    options = {"reward": arguments.reward, "discount_as_termination": True}
    env = gym.make(arguments.id, **options)
    copies = make_vec_env(lambda: gym.make(arguments.id, **options), n_envs=16, seed=arguments.seed)
    # A greedy network must prefer progress to waiting, so gamma stays a little below 1. The learning
    # rate falls to 0, so that the last network is not a noisy one.
    model = DQN(
        "MlpPolicy",
        copies,
        gamma=0.995,
        learning_rate=lambda left: 2e-3 * left,
        batch_size=256,
        train_freq=1,
        target_update_interval=500,
        exploration_fraction=0.5,
        exploration_final_eps=0.2,
        seed=arguments.seed,
    )
    model.learn(arguments.steps, callback=VerifyCallback(env, every=max(arguments.steps // 10, 1), verbose=1))

    report = mg.verify(env, model)
    print(f"verified probability {report.probability:.6f}, optimum {report.optimum:.6f}")


if __name__ == "__main__":
    main()
