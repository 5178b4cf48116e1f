"""An agent that plans on the frequencies that it has seen."""

from mungo_gym.agents.model_based.agent import ModelBased

__all__ = ["ModelBased"]
