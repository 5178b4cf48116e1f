"""SAC from Stable-Baselines3 swings Pendulum up and holds it there, under the objective FG up.

An action is the torque and one more number, whose sign says whether the automaton now commits to "up for ever".
There is no model to verify, so the last network is judged by sampling.

usage: python agents/sac.py [--steps N] [--seed N] [--episodes N]
example: python agents/sac.py --seed 1
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env

import mungo_gym as mg

GAMMA = 0.98


def labels(observation):
    """Up is within 26 degrees of the vertical."""
    cosine, _sine, _speed = observation
    return {"up": cosine > 0.9}


def make_env():
    # With gamma_b equal to gamma every step has the same discount, which is all that SAC knows.
    options = {"reward": "multi-discount", "gamma": GAMMA, "gamma_b": GAMMA}
    return mg.with_objective(gym.make("Pendulum-v1"), labels, ltl="FG up", **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=80_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=50, help="runs of the evaluation")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # the networks are too small to gain from more

    # Returns lie between 0 and 1, so the weight of the entropy starts small.
    model = SAC(
        "MlpPolicy",
        make_vec_env(make_env, n_envs=8, seed=arguments.seed),
        gamma=GAMMA,
        learning_rate=lambda left: 3e-3 * left,
        learning_starts=arguments.steps // 10,
        ent_coef="auto_0.002",
        tau=0.05,
        policy_kwargs={"net_arch": [64, 64]},
        seed=arguments.seed,
    )
    model.learn(arguments.steps)

    # A run fails if the pendulum leaves "up" after the commitment. Until then each step after it is accepting.
    found = mg.evaluate(make_env(), model, episodes=arguments.episodes, horizon=400)
    print(f"failed runs {found.failed:.6f}, accepting steps per step {found.accepting_rate:.6f}")


if __name__ == "__main__":
    main()
