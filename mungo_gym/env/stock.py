"""The wrappers of Gymnasium and Stable-Baselines3 that are known to change no transition, and what each does."""

from typing import Literal, TypeAlias

Role: TypeAlias = Literal["checks", "counts", "keeps frames", "displays", "pays"]
"""One that *counts* limits or records episodes. One that *displays* opens a window or encodes a video. One that
*pays* may change rewards."""

_ROLES: dict[str, Role] = {
    "gymnasium.wrappers.common.OrderEnforcing": "checks",
    "gymnasium.wrappers.common.PassiveEnvChecker": "checks",
    "gymnasium.wrappers.common.TimeLimit": "counts",
    "gymnasium.wrappers.common.RecordEpisodeStatistics": "counts",
    "gymnasium.wrappers.vector.common.RecordEpisodeStatistics": "counts",
    "stable_baselines3.common.monitor.Monitor": "counts",
    "stable_baselines3.common.vec_env.vec_monitor.VecMonitor": "counts",
    "gymnasium.wrappers.rendering.RenderCollection": "keeps frames",
    "gymnasium.wrappers.rendering.RecordVideo": "displays",
    "gymnasium.wrappers.rendering.HumanRendering": "displays",
    "gymnasium.wrappers.vector.rendering.RecordVideo": "displays",
    "gymnasium.wrappers.vector.rendering.HumanRendering": "displays",
    "stable_baselines3.common.vec_env.vec_video_recorder.VecVideoRecorder": "displays",
    "gymnasium.wrappers.stateful_reward.NormalizeReward": "pays",
    "gymnasium.core.RewardWrapper": "pays",
    "gymnasium.core.Wrapper": "pays",
}


def role_of(kind: type) -> Role | None:
    """The role of this very class. A subclass has none, since it may do anything."""
    return _ROLES.get(f"{kind.__module__}.{kind.__name__}")
