"""Reads a Stable-Baselines3 model or policy, or anything else with its `predict`, as a strategy.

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

from mungo_gym.core.errors import OptionError
from mungo_gym.env.batches import rows_of
from mungo_gym.strategies.answers import distributions, without_state
from mungo_gym.strategies.protocol import Setting, Situations, Strategy
from mungo_gym.strategies.repeating import Repeating
from mungo_gym.strategies.torch_running import evaluating, own_generator


def read_network(model: Any, setting: Setting) -> Strategy:
    """The model by its distribution where that is needed or can be had, and else by the actions that it draws."""
    policy = getattr(model, "policy", model)
    is_recurrent = hasattr(policy, "lstm_actor")
    if setting.task and is_recurrent:
        raise OptionError(
            "a recurrent policy depends on the past, so it cannot be verified; sample it with mg.evaluate"
        )
    if setting.task or (_is_sb3(policy) and setting.actions and not is_recurrent):
        return _Memoryless(model, setting)
    noise = getattr(getattr(policy, "actor", policy), "action_dist", None)
    if _is_sb3(policy) and hasattr(noise, "exploration_mat") and not setting.deterministic:
        return _Exploring(model, setting, noise)
    return _Running(model, setting)


def _is_sb3(policy: Any) -> bool:
    """Whether it is SB3's own, and so takes batches of observations."""
    return hasattr(policy, "obs_to_tensor")


class _Network(Strategy):
    """A model that still has the `VecNormalize` of its training sees through that, unless the env has one."""

    def __init__(self, model: Any, setting: Setting) -> None:
        self._model, self._policy, self._setting = model, getattr(model, "policy", model), setting
        self._parameters = inspect.signature(model.predict).parameters
        self._normaliser = None if setting.normalises else getattr(model, "get_vec_normalize_env", lambda: None)()
        self.heeds, self.samples = "masks" if "action_masks" in self._parameters else None, not setting.deterministic
        if setting.task or _is_sb3(self._policy):
            _require_spaces(model, setting)

    def _normalised(self, observations: Any) -> Any:
        """One observation or a batch, as the model was trained to see it."""
        return self._normaliser.normalize_obs(observations) if self._normaliser else observations

    def _predict(self, observations: Any, **offered: Any) -> Any:
        """The model's `predict`, given those of the `offered` arguments that it takes."""
        taken = {name: value for name, value in offered.items() if name in self._parameters}
        # SB3's `predict` would leave the policy in evaluation mode. Another's `predict` may need gradients.
        with evaluating(self._policy) if _is_sb3(self._policy) else contextlib.nullcontext():
            return self._model.predict(observations, **taken)


class _Memoryless(_Network):
    """A model whose answer depends on the observation alone."""

    is_fixed = True

    def __init__(self, model: Any, setting: Setting) -> None:
        super().__init__(model, setting)
        self._is_stochastic = hasattr(self._policy, "get_distribution")
        has_distribution = self._is_stochastic or hasattr(model, "exploration_rate")
        if self.samples and not (has_distribution and 0 in setting.actions[:1]):
            raise OptionError("this model has no distribution over actions from 0; use deterministic=True")
        self._best = Repeating(lambda seen, masking: self._predict(seen, deterministic=True, **masking))

    def answer(self, situations: Situations) -> Any:
        observations, actions = self._normalised(situations.batch()), self._setting.actions
        masking = {"action_masks": situations.masks} if self.heeds and actions else {}
        if self.samples and self._is_stochastic:
            with evaluating(self._policy):
                tensor = self._policy.obs_to_tensor(observations)[0]
                logits = self._policy.get_distribution(tensor, **masking).distribution.logits
            return np.asarray(logits.detach().double().softmax(-1).cpu())
        if _is_sb3(self._policy):
            with evaluating(self._policy):
                best = self._model.predict(observations, deterministic=True, **masking)[0]
        else:
            best = [
                without_state(self._best(seen, {name: masks[row] for name, masks in masking.items()}))
                for row, seen in enumerate(rows_of(observations))
            ]
        if not self.samples:
            return best
        epsilon = self._model.exploration_rate
        return (1 - epsilon) * distributions(best, len(situations.indices), actions) + epsilon / len(actions)


class _Running(_Network):
    """A model that is asked at each step. The state that it returns, such as an LSTM's, is passed back within a run."""

    def __init__(self, model: Any, setting: Setting) -> None:
        super().__init__(model, setting)
        self._states: dict[int, Any] = {}
        is_sb3 = _is_sb3(self._policy)
        self._drawing = own_generator(int(setting.random.integers(2**63))) if is_sb3 else contextlib.nullcontext()

    def begin(self) -> None:
        self._states.clear()

    def answer(self, situations: Situations) -> Any:
        with self._drawing:
            return list(map(self._action, situations.copies, situations.rows(), situations.masks))

    def _action(self, copy: int, observation: Any, mask: Any) -> Any:
        answer = self._predict(
            self._normalised(observation),
            state=self._states.get(copy),
            episode_start=np.array([copy not in self._states]),
            deterministic=self._setting.deterministic,
            action_masks=mask,
        )
        action, self._states[copy] = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        return action


class _Exploring(_Running):
    """An SB3 policy with state-dependent exploration (gSDE), whose noise is a matrix that is kept for many steps.

    Each run draws a matrix of its own, and as in training a new one every `sde_sample_freq` steps, if that is set.
    """

    def __init__(self, model: Any, setting: Setting, noise: Any) -> None:
        super().__init__(model, setting)
        self._noise, self._period = noise, getattr(model, "sde_sample_freq", -1)
        self._held: dict[int, tuple[Any, int]] = {}
        """By copy: its matrix, and the steps that it has been used for."""
        for name in ("weights_dist", "exploration_mat", "exploration_matrices"):
            setting.undo.callback(setattr, noise, name, getattr(noise, name))

    def begin(self) -> None:
        super().begin()
        self._held.clear()

    def _action(self, copy: int, observation: Any, mask: Any) -> Any:
        matrix, age = self._held.get(copy, (None, 0))
        if matrix is None or age == self._period:
            with evaluating(self._policy):
                self._policy.reset_noise()
            matrix, age = self._noise.exploration_mat, 0
        self._noise.exploration_mat, self._held[copy] = matrix, (matrix, age + 1)
        return super()._action(copy, observation, mask)


def _require_spaces(model: Any, setting: Setting) -> None:
    """Observation spaces must have the same outline, and be equal if it is known that no wrapper recodes them."""
    shown, taken = setting.observation_space, setting.action_space
    observations = getattr(model, "observation_space", None) or shown
    actions = getattr(model, "action_space", None) or taken
    is_as_made = setting.task is not None and shown == setting.task.observation_space
    same_observations = _is_same(observations, shown) if is_as_made else _outline(observations) == _outline(shown)
    if not (same_observations and getattr(actions, "n", _outline(actions)) == getattr(taken, "n", _outline(taken))):
        raise OptionError(f"the model was trained on {observations} and {actions}, which are not this env's spaces")


def _is_same(learned: Any, shown: Any) -> bool:
    """Whether two spaces are equal, except that SB3 puts an image's channels first."""
    if isinstance(learned, gym.spaces.Dict) and isinstance(shown, gym.spaces.Dict):
        return learned.keys() == shown.keys() and all(_is_same(learned[name], shown[name]) for name in shown.spaces)
    if isinstance(shown, gym.spaces.Box) and len(shown.shape) == 3 and shown.dtype == np.uint8 and learned != shown:
        shown = gym.spaces.Box(shown.low.transpose(2, 0, 1), shown.high.transpose(2, 0, 1), dtype=np.uint8)
    return bool(learned == shown)


def _outline(space: Any) -> Any:
    """What must agree between a model's space and an env's.

    A Box's bounds may differ, as under normalisation, and so may the order of its axes: SB3 puts channels first.
    """
    if isinstance(space, gym.spaces.Dict):
        return {name: _outline(part) for name, part in space.items()}
    return sorted(space.shape) if isinstance(space, gym.spaces.Box) else space
