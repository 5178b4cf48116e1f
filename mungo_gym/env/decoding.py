"""Takes off what a scheme, a shield and an automaton have added to an observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from mungo_gym.core.errors import OptionError
from mungo_gym.rewards.extension import Extension


def foreign(observation: Any, space: spaces.Space[Any]) -> OptionError:
    """The refusal of what is no observation."""
    return OptionError(
        f"{observation!r:.200} is the observation of no state of this env, whose space is {space}; "
        "decode takes one observation, as it is under any wrappers that change it"
    )


def without_counter(space: spaces.Space[Any], observation: Any) -> Any:
    """The observation in `space`, from one to which an `Extension` of that space may have added a counter."""
    if isinstance(space, spaces.Discrete):
        number = np.asarray(observation)
        if number.shape or number.dtype.kind not in "iu" or number < space.start:
            raise foreign(observation, space)
        return int(space.start + (int(number) - space.start) % space.n)
    if isinstance(space, spaces.Dict):
        if not isinstance(observation, Mapping):
            raise foreign(observation, space)
        if not observation.keys() >= space.spaces.keys():
            return without_counter(space, observation.get("observation"))
        return {name: observation[name] for name in space}
    if isinstance(observation, Mapping):
        return observation.get("observation", observation)
    if isinstance(space, spaces.Box | spaces.MultiDiscrete) and len(space.shape) == 1:
        if np.ndim(observation) != 1 or len(observation) < space.shape[0]:
            raise foreign(observation, space)
        return np.asarray(observation)[: space.shape[0]]
    return observation


def split(extension: Extension, observation: Any) -> tuple[Any, int]:
    """An observation of the extension's inner space, and its counter. A scheme's memory is dropped."""
    extended = without_counter(extension.space, observation)
    if not isinstance(extension.space, spaces.Dict):
        return extension.split(extended)
    is_merged = isinstance(extension.inner, spaces.Dict) and extension.name not in extension.inner.spaces
    inner = without_counter(extension.inner, extended) if is_merged else extended["observation"]
    return inner, int(extended[extension.name])
