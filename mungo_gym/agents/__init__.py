"""The tabular learners."""

from mungo_gym.agents.auto_q.agent import AutoQLearning
from mungo_gym.agents.base.agent import Agent, Statistics
from mungo_gym.agents.curves import learning_curve
from mungo_gym.agents.model_based.agent import ModelBased
from mungo_gym.agents.td.learner import DoubleQLearning, QLearning, SarsaLambda

__all__ = [
    "Agent",
    "AutoQLearning",
    "DoubleQLearning",
    "ModelBased",
    "QLearning",
    "SarsaLambda",
    "Statistics",
    "learning_curve",
]
