"""Lets a wrapper that records episodes record a scheme's, although it lies under the scheme.

SB3's `make_vec_env(wrapper_class=...)` puts its `Monitor` there. Left alone, it would log the env's own rewards, and
miss each episode that the scheme ends. So a step first goes past it, and is shown to it once it has been paid.
"""

import contextlib
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import gymnasium as gym

_RECORDING_STEPS = {
    ("stable_baselines3.common.monitor", "Monitor.step"),
    ("gymnasium.wrappers.common", "RecordEpisodeStatistics.step"),
}


def recorders_in(env: gym.Env[Any, Any]) -> list[Any]:
    """The wrappers that step as `Monitor` or `RecordEpisodeStatistics` does, from the inside out."""
    if not isinstance(env, gym.Wrapper):
        return []
    step = getattr(env.step, "__module__", None), getattr(env.step, "__qualname__", None)
    return recorders_in(env.env) + [env] * (step in _RECORDING_STEPS)


@contextlib.contextmanager
def bypassed(recorders: Sequence[Any]) -> Iterator[None]:
    """For a while the recorders pass steps on unseen."""
    for recorder in recorders:
        recorder.step = recorder.env.step
    try:
        yield
    finally:
        for recorder in recorders:
            del recorder.step


def record(recorders: Sequence[Any], action: Any, result: tuple[Any, ...], last_info: dict[str, Any]) -> None:
    """Show the recorders a step, to whose `info` they add. `last_info` has each key's latest value in this run."""
    *_, terminated, truncated, info = result
    for recorder in recorders:
        if terminated or truncated:  # the env itself may not have moved in this step
            info.update({key: last_info.get(key) for key in getattr(recorder, "info_keywords", ())})
        inner, recorder.env = recorder.env, SimpleNamespace(step=lambda _: result)
        try:
            recorder.step(action)
        finally:
            recorder.env = inner
