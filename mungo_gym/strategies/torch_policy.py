"""Reads a plain PyTorch module as a strategy, in the same way for `verify` and `evaluate`.

Logits, probabilities and Q-values all have their greatest entry at the same action, so the best action needs no word
on which they are. A distribution does, and it is never guessed: the user says, or the module gives its own
log-probabilities through CleanRL's `get_action_and_value`.
"""

import contextlib
import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats
from mungo_gym.core.errors import OptionError, require_choice
from mungo_gym.env.batches import batch_of
from mungo_gym.strategies.answers import are_distributions, without_state
from mungo_gym.strategies.torch_running import evaluating, is_module, own_generator

_MASK_NAMES = ("action_mask", "action_masks", "invalid_action_masks", "mask", "masks")


def as_function(strategy: Any, observation: Any, actions: gym.Space[Any]) -> Callable[[Any], Any] | None:
    """A module as a function, if it takes one observation as the env shows it and answers as a function must.

    One that hands on its network's output for a batch of tensors too is a network. Neither PyTorch's gradient mode
    nor frozen parameters change what a module is taken for.
    """
    if not is_module(strategy):
        return None

    def function(seen: Any) -> Any:
        with evaluating(strategy):
            answer = without_state(strategy(seen))
        return answer.detach().cpu().numpy() if sys.modules["torch"].is_tensor(answer) else answer

    with own_generator(0):
        try:
            answer = np.asarray(function(copy.deepcopy(observation)))
        except Exception:  # a network that wants tensors may fail in any way
            return None
        if isinstance(actions, gym.spaces.Discrete) and answer.size != 1:
            is_row = answer.shape == (actions.n,) and answer.dtype.kind in "biuf"
            if not (is_row and are_distributions(answer[None])):
                return None
        return None if _is_network(strategy, observation, actions) else function


def _is_network(module: Any, observation: Any, actions: gym.Space[Any]) -> bool:
    """Whether the module's answer is a tensor that could be trained, and it gives a row of such for a batch."""
    torch, policy = sys.modules["torch"], TorchPolicy(module)
    is_frozen = any(not each.requires_grad or each.is_inference() for each in module.parameters())
    shape = (int(actions.n),) if isinstance(actions, gym.spaces.Discrete) else actions.shape or ()
    try:
        with evaluating(module):
            with torch.inference_mode(False), torch.set_grad_enabled(not is_frozen):
                answer = module(copy.deepcopy(observation))
            if not (torch.is_tensor(answer) and answer.is_floating_point() and (answer.requires_grad or is_frozen)):
                return False
            return bool(module(policy._tensors(batch_of([observation]))).shape == (1, *shape))
    except Exception:  # a function may fail on tensors in any way
        return False


@dataclass(frozen=True)
class TorchPolicy:
    """A PyTorch module as a strategy, with what cannot be told from the module itself.

    Args:
        module: from a batch of observations to a number for each action, or to actions that are not Discrete.
            It may have CleanRL's `get_action_and_value`, or an `actor`, instead of `forward`.
        outputs: `"logits"`, `"probabilities"` or `"q-values"`. It is needed for `deterministic=False`.
        masked: choose only among the enabled actions, as a network must that was trained so.
    """

    module: Any
    outputs: str | None = None
    masked: bool = False

    def __post_init__(self) -> None:
        if not is_module(self.module):
            raise OptionError(f"TorchPolicy takes a torch.nn.Module, not {type(self.module).__name__}")
        if self.outputs is not None:
            require_choice("outputs", self.outputs, ("logits", "probabilities", "q-values"))

    def probabilities(self, observations: Any, masks: Bools, deterministic: bool) -> Floats:
        """[row, action]: the chance of each Discrete action, for a batch of observations and their masks."""
        with self._running():
            scores, kind = self._scores(self._tensors(observations), masks)
        if np.isnan(scores).any():
            raise OptionError(f"the outputs of {self._name} contain NaN")
        if kind == "probabilities":
            if not are_distributions(scores):
                raise OptionError(f"the probabilities that {self._name} gives do not sum to 1")
            with np.errstate(divide="ignore"):
                scores = np.log(scores)
        if self.masked:
            scores = np.where(masks, scores, -np.inf)
        if not np.isfinite(scores.max(axis=1)).all():
            raise OptionError(f"{self._name} gives no action that it may take a finite value or a chance")
        if deterministic:
            return np.asarray(np.eye(masks.shape[1])[scores.argmax(axis=1)])
        if kind == "q-values":
            raise OptionError("Q-values are no distribution over actions; use deterministic=True")
        if kind is None:
            raise OptionError(
                f"with deterministic=False, say what the outputs of {self._name} are: "
                'mg.TorchPolicy(module, outputs="logits") or outputs="probabilities"'
            )
        return np.asarray(sys.modules["torch"].from_numpy(scores).softmax(1))

    def actions(self, observations: Any, rows: int, space: gym.Space[Any], deterministic: bool) -> Array:
        """[row]: an action that is not Discrete. Without `deterministic` the module draws it."""
        if not isinstance(space, gym.spaces.Box):
            raise OptionError(f"a module needs Discrete or Box actions, not {space}; pass a function")
        is_agent = hasattr(self.module, "get_action_and_value")
        if not (deterministic or is_agent):
            raise OptionError(f"{self._name} has no get_action_and_value to sample from; use deterministic=True")
        with self._running():
            given = self._tensors(observations)
            if not deterministic:
                chosen = self.module.get_action_and_value(given)[0]
            else:
                chosen = self.module.actor_mean(given) if is_agent else self._forward(given)
            return self._array(chosen, (rows, *space.shape)).astype(space.dtype)

    @property
    def _name(self) -> str:
        return type(self.module).__name__

    def _scores(self, given: Any, masks: Bools) -> tuple[Floats, str | None]:
        """[row, action]: the module's numbers; and what they are, if that is known."""
        if not hasattr(self.module, "get_action_and_value"):
            return self._array(self._forward(given), masks.shape), self.outputs
        ask, (rows, count) = self.module.get_action_and_value, masks.shape
        is_scripted = hasattr(ask, "schema")
        names = [each.name for each in ask.schema.arguments] if is_scripted else inspect.signature(ask).parameters
        masking = {name: self._tensor(masks) for name in names if name in _MASK_NAMES}
        answers = (ask(given, action=self._tensor(np.full(rows, action)), **masking) for action in range(count))
        return np.exp(np.stack([self._array(answer[1], (rows,)) for answer in answers], axis=1)), "probabilities"

    def _forward(self, given: Any) -> Any:
        forward, unwritten = getattr(self.module, "forward", None), sys.modules["torch"].nn.Module.forward
        has_forward = forward is not None and getattr(forward, "__func__", None) is not unwritten
        return (self.module if has_forward else getattr(self.module, "actor", self.module))(given)

    def _array(self, output: Any, shape: tuple[int, ...]) -> Floats:
        found = tuple(output.shape) if sys.modules["torch"].is_tensor(output) else type(output).__name__
        if found != shape:
            raise OptionError(f"{self._name} must give a tensor of the shape {shape}, not {found}; or pass a function")
        return np.asarray(output.detach().cpu().double())

    def _tensors(self, observations: Any) -> Any:
        """Discrete observations stay whole numbers, for an embedding. Arrays become floats."""
        if isinstance(observations, Mapping):
            return {name: self._tensors(part) for name, part in observations.items()}
        if isinstance(observations, tuple):
            return tuple(map(self._tensors, observations))
        tensor = self._tensor(observations)
        if tensor.ndim == 1 and not tensor.is_floating_point():
            return tensor.long()
        weight = next((each for each in self.module.parameters() if each.is_floating_point()), None)
        return tensor.float() if weight is None else tensor.to(weight.dtype)

    def _tensor(self, array: Array) -> Any:
        device = next((each.device for each in self.module.parameters()), None)
        return sys.modules["torch"].tensor(array, device=device)

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        """The module is being evaluated, and its failure is explained."""
        try:
            with evaluating(self.module):
                yield
        except (TypeError, RuntimeError, AttributeError, IndexError, sys.modules["torch"].jit.Error) as error:
            raise OptionError(
                f"{self._name} failed on a batch of this env's observations ({error}); "
                "give the env the wrappers that it was trained with, or pass a function"
            ) from error
