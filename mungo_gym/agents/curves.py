"""Verified results as learning goes on."""

from collections.abc import Callable
from typing import Any, TypeVar

from mungo_gym.agents.base.agent import Agent
from mungo_gym.checking.verify import Report, verify
from mungo_gym.core.errors import OptionError, require_choice, require_count

PACES = ("steps", "period")
Reading = TypeVar("Reading")


def learning_curve(
    agent: Agent, points: int = 20, *, measure: str | None = None, **budget: Any
) -> list[tuple[int, float]]:
    """Let the agent `learn(**budget)`, and return (steps, verified probability) at the start and at even shares.

    The second number is the report's `"steps"` or `"period"` if `measure` names one, and otherwise under a cost
    objective the expected cost, or under a reward machine the expected discounted reward.
    Verifying has no effect on the learning.
    """
    if measure is not None:
        require_choice("measure", measure, PACES)
    return readings(agent, points, lambda report: getattr(report, measure or "score"), budget)


def readings(
    agent: Agent, points: int, read: Callable[[Report], Reading], budget: dict[str, Any]
) -> list[tuple[int, Reading]]:
    """The same for anything that is `read` from a report."""
    if hasattr(agent, "num_timesteps"):
        raise OptionError(
            f"learning_curve takes one of our agents; for {type(agent).__name__}, pass "
            "mungo_gym.agents.sb3.VerifyCallback to its learn, and read the callback's history"
        )
    curve: list[tuple[int, Reading]] = []

    def record(_: Agent) -> None:
        curve.append((agent.steps, read(verify(agent.env, agent))))

    record(agent)
    agent.learn(callback=record, callback_freq=1 / require_count("points", points), **budget)
    return curve
