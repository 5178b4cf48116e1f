"""Wrappers that an env's spec implies, and so does not list."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec


class Implied(gym.Wrapper[Any, Any, Any, Any]):
    """A wrapper that an entry point may apply itself, from the spec's `kwargs`.

    Were it also among the spec's `additional_wrappers`, Gymnasium would refuse to make the spec with other
    arguments, or as a vector env.
    """

    is_implied = False
    """Set by the entry point. A wrapper that the user applies is listed as any other."""

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """What makes this env again."""
        return self.env.spec if self.is_implied else super().spec
