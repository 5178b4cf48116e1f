"""PPO from Stable-Baselines3, with the envs in other processes.

usage: python agents/ppo.py [ID] [--steps N] [--seed N] [--reward SCHEME]
example: python agents/ppo.py Mungo/gambler-v0 --reward auto
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import mungo_gym as mg
from mungo_gym.agents.sb3 import VerifyCallback


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("id", nargs="?", default="Mungo/gambler-v0")
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--reward", help="auto, or a scheme; by default the env's own")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # the networks are too small to gain from more

    # Stable-Baselines3 has one discount, so a scheme's other discounts must become endings.
    options = {"observation": "features", "reward": arguments.reward, "discount_as_termination": True}
    env = gym.make(arguments.id, **options)
    # The prefix makes each worker import the package, which registers the id there.
    copies = make_vec_env(
        f"mungo_gym:{arguments.id}",
        n_envs=2,
        seed=arguments.seed,
        env_kwargs=options,
        vec_env_cls=SubprocVecEnv,
    )
    model = PPO(
        "MlpPolicy", copies, gamma=0.9999, n_steps=1024, batch_size=256, learning_rate=1e-3, seed=arguments.seed
    )
    model.learn(arguments.steps, callback=VerifyCallback(env, every=max(arguments.steps // 10, 1), verbose=1))

    report = mg.verify(env, model)
    print(f"verified probability {report.probability:.6f}, optimum {report.optimum:.6f}")


if __name__ == "__main__":
    main()
