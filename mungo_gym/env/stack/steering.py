"""The innermost layers of a copy: they go where they are told, and record what reaches them."""

import bisect
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.wrapper import SchemeReward

_MOST_REPLIES = 50


class Order(NamedTuple):
    """How the next step is to turn out. What is None is drawn evenly from what the arrays allow."""

    target: int | None = None
    """The index that it leads to, whether or not the action can lead there."""
    outcome: int | None = None
    """Which of the scheme's outcomes, counted within its cell."""
    may_end: bool = False
    """Whether a trap, or an outcome that ends the run, is reported as `terminated`."""
    truncates: bool = False


class Paid(NamedTuple):
    """What a step gives besides the observation."""

    reward: float
    discount: float
    terminated: bool


@dataclass
class Record:
    """What has reached a sub-env during one call of the stack's `step` or `reset`."""

    choices: list[int] = field(default_factory=list)
    """The product's choice in each step."""
    enabled: bool = True
    """Whether the last action was an enabled one, and no stand-in."""
    seeds: list[int | None] = field(default_factory=list)
    """The seed of each reset."""
    options: Any = None
    arrival: int = 0
    """The index after the last step."""
    paid: Paid | None = None
    same_event: bool = True
    """Whether the scheme was shown the event that took place."""


class Steering:
    """One env's place in its task, shared by the steered layers of that env."""

    def __init__(self, product: Product, number: int) -> None:
        self.product, self.random = product, np.random.default_rng(number)
        self.state = self.memory = 0
        self.order, self.record = Order(), Record()
        self.start: int | None = None
        """The index at which resets start; by default an initial state."""
        self.hides_min = False
        """Whether an `Opponent` keeps Min's states from the layers outside it."""
        self.left_at: Any = None
        """The base's `state_and_generator` when it was last steered."""

    @property
    def index(self) -> int:
        """Where the sub-env is."""
        return self.memory * self.product.states + self.state

    def take(self, action: Any) -> int:
        """Record an action. Returns the enabled one that it stands for."""
        product, number = self.product, int(np.asarray(action).item())
        if not 0 <= number < product.actions.count:
            raise ValueError(f"the action {number} reaches an env whose actions end at {product.actions.count - 1}")
        first, end = product.mdp.first_choice[self.state : self.state + 2].tolist()
        enabled = product.action[first:end].tolist()
        place = (bisect.bisect(enabled, number) - 1) % len(enabled)
        self.record.choices.append(first + place)
        self.record.enabled = enabled[place] == number
        return int(enabled[place])

    def move(self) -> None:
        """Go on from the last recorded choice."""
        if self.order.target is None:
            self.state = self._past_min(self._successor(self.record.choices[-1]))
        else:
            self.state = self.order.target % self.product.states
        self.record.arrival = self.index

    def restart(self) -> None:
        """Go to where a run starts."""
        if self.start is None:
            self.memory, self.state = 0, self._past_min(self.among(0, len(self.product.starts)))
        else:
            self.memory, self.state = divmod(self.start, self.product.states)

    def among(self, first: int, end: int) -> int:
        """A number drawn evenly from the range."""
        return int(first + self.random.random() * (end - first))

    def _successor(self, choice: int) -> int:
        mdp = self.product.mdp
        return int(mdp.successor[self.among(mdp.first_successor[choice], mdp.first_successor[choice + 1])])

    def _past_min(self, state: int) -> int:
        first = self.product.mdp.first_choice
        for _ in range(_MOST_REPLIES if self.hides_min else 0):
            if not self.product.min_moves[state]:
                break
            state = self._successor(self.among(first[state], first[state + 1]))
        return state


def state_and_generator(base: Any) -> tuple[Any, ...]:
    """What a wrapper would change to move the env, or to decide its chances, without stepping it."""
    inner = vars(base.unwrapped)
    return inner.get("state"), inner.get("s"), inner.get("_np_random")


def steered_base(kind: Any) -> type:
    """A subclass of a class that has a product and `place`, such as `ProductEnv`."""

    class Steered(kind):  # type: ignore[misc]
        steering: Steering

        def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
            _, info = super().reset()
            self.steering.record.seeds.append(seed)
            self.steering.record.options = options
            self.steering.restart()
            return self._steered_view(info)

        def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
            steering = self.steering
            require_unmoved(self)
            _, reward, _, _, info = super().step(steering.take(action))
            steering.move()
            observation, info = self._steered_view(info)
            trapped = steering.product.monitor.trap[steering.product.automaton_state[steering.state]]
            if steering.product.monitor.on_arrival:
                info["event"] = steering.product.event_of(steering.record.choices[-1], steering.state)
                info["priority"], _, trapped, *_ = steering.product.monitor.events[info["event"]]
            steering.record.paid = Paid(reward, info["discount"], bool(trapped and steering.order.may_end))
            return observation, reward, steering.record.paid.terminated, steering.order.truncates, info

        def _steered_view(self, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
            observation, there = self.place(self.steering.state)
            self.steering.left_at = state_and_generator(self)
            return observation, info | {name: there[name] for name in ("action_mask", "labels", "player")}

    Steered.__name__ = kind.__name__
    return Steered


def require_unmoved(base: Any) -> None:
    """Fail if some other layer has interfered with a steered base."""
    if state_and_generator(base) != base.steering.left_at:
        raise ValueError("it sets the state or the generator of the env under it")


class SteeredScheme(SchemeReward):
    """Pays from the scheme's table, with the outcome that its steering orders. It keeps no step limit."""

    steering: Steering
    model_rewards: Array

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a run in the steering's memory state."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._extended(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env, and pay for the event that really took place."""
        steering, table = self.steering, self.payments
        if self.memory != steering.memory:
            raise ValueError("it sets the memory of the scheme")
        left = steering.state
        observation, _, terminated, truncated, info = self.env.step(action)
        record, order = steering.record, steering.order
        if not record.choices:
            return self._extended(observation), 0.0, terminated, truncated, info
        event = steering.product.event_of(record.choices[-1], steering.state)
        record.same_event = info["event"] == event
        cell = steering.memory * table.events + event
        first, end = table.first_outcome[cell : cell + 2]
        outcome = steering.among(first, end) if order.outcome is None else min(first + order.outcome, end - 1)
        ends = bool(table.memory[outcome] == END)
        if order.target is not None:
            steering.memory = order.target // steering.product.states
        elif not ends:
            steering.memory = int(table.memory[outcome])
        record.arrival = steering.index
        reward = float(table.reward[outcome] + self.model_rewards[record.choices[-1]])
        info["discount"] = float(table.discount[outcome])
        before, after = steering.product.automaton_state[[left, steering.state]]
        reward += self.shaping_term(before, after, 0.0 if ends else info["discount"])
        record.paid = Paid(reward, info["discount"], ends and order.may_end)
        terminated = record.paid.terminated or (terminated and self.reward_structure is None)
        return self._extended(observation), self.reward(reward), terminated, truncated, info

    def _extended(self, observation: Any) -> Any:
        self.memory = self.steering.memory
        return self.extension(observation, self.memory) if self.extension else observation


def passing_on(kind: Any) -> type:
    """A subclass of a wrapper's class that does nothing."""

    class Idle(kind):  # type: ignore[misc]
        def reset(self, **options: Any) -> Any:
            return self.env.reset(**options)

        def step(self, action: Any) -> Any:
            return self.env.step(action)

    Idle.__name__ = kind.__name__
    return Idle
