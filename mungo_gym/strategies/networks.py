"""Reads a Stable-Baselines3 model or policy as a strategy, in the same way for `verify` and `evaluate`.

A network's distribution over n Discrete actions is one of:

- deterministic: probability 1 for the action a* that `predict` gives;
- a stochastic policy (PPO, A2C): π(a | s) = softmax(logits(s))[a];
- a value network (DQN), which is ε-greedy: π(a | s) = (1 − ε) [a = a*] + ε / n, with ε its exploration rate.

Models are recognised by their attributes, so Stable-Baselines3 need not be installed.
"""

import contextlib
import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.strategies.torch_running import evaluating


class Network:
    """An SB3 model or policy, or anything else with its `predict`.

    A model that still has the `VecNormalize` of its training sees through that, unless `env_normalises`.
    """

    def __init__(self, model: Any, env_normalises: bool) -> None:
        self.model, self.policy = model, getattr(model, "policy", model)
        self._parameters = inspect.signature(model.predict).parameters
        self._normaliser = None if env_normalises else getattr(model, "get_vec_normalize_env", lambda: None)()
        self.is_sb3 = hasattr(self.policy, "obs_to_tensor")
        """Whether it is SB3's own, and so takes batches of observations."""
        self.is_recurrent = hasattr(self.policy, "lstm_actor")
        self.is_stochastic = hasattr(self.policy, "get_distribution")
        self.has_distribution = self.is_stochastic or hasattr(model, "exploration_rate")
        self.takes_masks = "action_masks" in self._parameters
        distribution = getattr(getattr(self.policy, "actor", self.policy), "action_dist", None)
        self.state_dependent_noise: Any = distribution if hasattr(distribution, "exploration_mat") else None
        """Under gSDE, the distribution that holds the noise."""

    def _running(self) -> contextlib.AbstractContextManager[None]:
        """SB3's `predict` would leave the policy in evaluation mode. Another's `predict` may need gradients."""
        return evaluating(self.policy) if self.is_sb3 else contextlib.nullcontext()

    def normalised(self, observations: Any) -> Any:
        """One observation or a batch, as the model was trained to see it."""
        return self._normaliser.normalize_obs(observations) if self._normaliser else observations

    def predict(self, observations: Any, **offered: Any) -> Any:
        """The model's `predict`, given those of the `offered` arguments that it takes."""
        taken = {name: value for name, value in offered.items() if name in self._parameters}
        with self._running():
            return self.model.predict(observations, **taken)

    def best_actions(self, observations: Any, masks: Bools | None) -> Any:
        """[row]: the action a*, for a batch of normalised observations."""
        with self._running():
            return self.model.predict(observations, deterministic=True, **self.masking(masks))[0]

    def softmax(self, observations: Any, masks: Bools | None) -> Floats:
        """[row, action]: a stochastic policy's probabilities, for a batch of normalised observations."""
        with self._running():
            tensor = self.policy.obs_to_tensor(observations)[0]
            logits = self.policy.get_distribution(tensor, **self.masking(masks)).distribution.logits
        return np.asarray(logits.detach().double().softmax(-1).cpu())

    def greedy(self, observations: Any, masks: Bools | None, actions: int) -> Floats:
        """[row, action]: 1 for the best action, and 0 for the others."""
        return np.asarray(np.eye(actions)[self.best_actions(observations, masks).reshape(-1)])

    def epsilon_greedy(self, greedy: Floats) -> Floats:
        """[row, action]: the `greedy` distributions, mixed with the uniform one at the exploration rate."""
        epsilon = self.model.exploration_rate
        return np.asarray((1 - epsilon) * greedy + epsilon / greedy.shape[1])

    def masking(self, masks: Bools | None) -> dict[str, Bools]:
        """The keyword argument that passes the masks on, if there are any and the model takes them."""
        return {"action_masks": masks} if self.takes_masks and masks is not None else {}


def outline(space: Any) -> Any:
    """What must agree between a model's space and an env's.

    A Box's bounds may differ, as under normalisation, and so may the order of its axes: SB3 puts channels first.
    """
    if isinstance(space, gym.spaces.Dict):
        return {name: outline(part) for name, part in space.items()}
    return sorted(space.shape) if isinstance(space, gym.spaces.Box) else space


def other_spaces(observations: Any, actions: Any) -> OptionError:
    """The error for a model that was trained on these spaces, when the env has others."""
    return OptionError(f"the model was trained on {observations} and {actions}, which are not this env's spaces")
