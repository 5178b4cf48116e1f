"""Aids for Stable-Baselines3: a fast vector env, replay buffers, and a callback that verifies."""

from mungo_gym.agents.sb3.buffers import CounterfactualReplayBuffer, DiscountReplayBuffer
from mungo_gym.agents.sb3.callback import VerifyCallback
from mungo_gym.agents.sb3.vec_env import ProductVecEnv, make_vec_env

__all__ = ["CounterfactualReplayBuffer", "DiscountReplayBuffer", "ProductVecEnv", "VerifyCallback", "make_vec_env"]
