"""MaskablePPO from sb3-contrib, which reads the env's action masks.

usage: python agents/maskable_ppo.py [ID] [--steps N] [--seed N] [--reward SCHEME]
example: python agents/maskable_ppo.py Mungo/gambler-v0 --reward auto
"""

import argparse

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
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
    # A probability is an undiscounted return, so gamma must be very near 1.
    model = MaskablePPO(
        "MlpPolicy",
        copies,
        gamma=0.9999,
        n_steps=128,
        batch_size=256,
        learning_rate=lambda left: 2e-3 * left,
        ent_coef=0.001,
        seed=arguments.seed,
    )
    model.learn(arguments.steps, callback=VerifyCallback(env, every=max(arguments.steps // 10, 1), verbose=1))

    report = mg.verify(env, model)
    print(f"verified probability {report.probability:.6f}, optimum {report.optimum:.6f}")


if __name__ == "__main__":
    main()
