"""Verified probability as learning goes on."""

from typing import Any

from mungo_gym.agents.base.agent import Agent
from mungo_gym.checking.verify import verify
from mungo_gym.core.errors import require_count


def learning_curve(agent: Agent, points: int = 20, **budget: Any) -> list[tuple[int, float]]:
    """Let the agent `learn(**budget)`, and return (steps, verified probability) at the start and at even shares.

    Under a cost objective the second number is the expected cost. Verifying has no effect on the learning.
    """
    curve: list[tuple[int, float]] = []

    def record(_: Agent) -> None:
        curve.append((agent.steps, verify(agent.env, agent).score))

    record(agent)
    agent.learn(callback=record, callback_freq=1 / require_count("points", points), **budget)
    return curve
