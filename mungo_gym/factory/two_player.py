"""A game as a PettingZoo environment in which the players take turns."""

from typing import Any, overload

import gymnasium as gym
import numpy as np
from typing_extensions import Unpack

from mungo_gym.core.errors import OptionError, optional_import
from mungo_gym.factory.make import make
from mungo_gym.factory.options import MakeOptions, OwnScheme, lists_options

PLAYERS = ("player_0", "player_1")
"""Max and Min."""
_API_TEST_OPTIONS = {"options": 1}
"""PettingZoo's `api_test` requires that `reset` accept this placeholder."""
_AECEnv: Any = optional_import("pettingzoo", "pettingzoo").AECEnv


class TwoPlayerEnv(_AECEnv):  # type: ignore[misc]
    """Max gets the scheme's reward and Min its negative. An observation has `observation` and `action_mask`."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__()
        is_game = env.has_wrapper_attr("model") and env.get_wrapper_attr("model").is_game
        if not is_game or env.has_wrapper_attr("opponent"):
            raise OptionError("a two-player env needs an smg model, and no opponent=")
        self.single_env, self.render_mode = env, env.render_mode
        self.metadata = env.metadata | {"name": "mungo_game_v0", "is_parallelizable": False}
        self.possible_agents = list(PLAYERS)
        actions = int(getattr(env.action_space, "n", 0))
        self._mask_space = gym.spaces.Box(0, 1, (actions,), np.int8)
        self.action_spaces = {player: gym.spaces.Discrete(actions) for player in PLAYERS}
        parts: dict[str, Any] = {"observation": env.observation_space, "action_mask": self._mask_space}
        self.observation_spaces = {player: gym.spaces.Dict(parts) for player in PLAYERS}

    def observation_space(self, agent: str) -> gym.Space[Any]:
        """Both players see the whole state."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        """The players share one numbering of the actions."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start a run."""
        observation, info = self.single_env.reset(seed=seed, options=None if options == _API_TEST_OPTIONS else options)
        self.agents = list(PLAYERS)
        self._cumulative_rewards = dict.fromkeys(PLAYERS, 0.0)
        self._record(observation, 0.0, False, False, info)

    def step(self, action: Any) -> None:
        """Move for `agent_selection`."""
        if self.terminations[self.agent_selection] or self.truncations[self.agent_selection]:
            self._was_dead_step(action)
            return
        self._cumulative_rewards[self.agent_selection] = 0.0
        self._record(*self.single_env.step(action))
        self._accumulate_rewards()

    def _record(self, observation: Any, reward: Any, terminated: bool, truncated: bool, info: dict[str, Any]) -> None:
        self._observation, self._info = observation, info
        self.agent_selection: str = PLAYERS[info["player"]]
        self.rewards = dict(zip(PLAYERS, (float(reward), 0.0 - reward)))
        self.terminations: dict[str, bool] = dict.fromkeys(PLAYERS, terminated)
        self.truncations: dict[str, bool] = dict.fromkeys(PLAYERS, truncated)
        self.infos = {player: {key: value for key, value in info.items() if key != "action_mask"} for player in PLAYERS}

    def observe(self, agent: str) -> dict[str, Any]:
        """The state, and the actions enabled for this player: none if it is the other's turn."""
        mask = self._info["action_mask"] * np.int8(agent == PLAYERS[self._info["player"]])
        return {"observation": np.array(self._observation), "action_mask": mask}

    def render(self) -> Any:
        """As the one-player env draws it."""
        return self.single_env.render()

    def close(self) -> None:
        """Close the env underneath."""
        self.single_env.close()


@overload
def make_aec(model: Any, automaton: Any = None, **options: Unpack[MakeOptions]) -> TwoPlayerEnv: ...
@overload
def make_aec(model: Any, automaton: Any = None, *, reward: OwnScheme, **options: Any) -> TwoPlayerEnv: ...
@lists_options(MakeOptions)
def make_aec(model: Any, automaton: Any = None, **options: Any) -> TwoPlayerEnv:
    """A PettingZoo AEC env for a game. The arguments are those of `make`."""
    return TwoPlayerEnv(make(model, automaton, **options))
