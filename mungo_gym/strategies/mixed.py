"""The strategy that a `multi` query returns, and how it plays in an env that was made from the same model."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Floats, Ints, gather_rows, ints, row_of
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.layers import vector_layers
from mungo_gym.env.stack.reading import Stack
from mungo_gym.env.task import Task, task_of
from mungo_gym.model.model import Model
from mungo_gym.product.pairing import JUMP, pair_up
from mungo_gym.product.product import Product
from mungo_gym.solving.multi.mixtures import Mixture, Plan
from mungo_gym.strategies.protocol import Setting, Situations, Strategy


class MixedStrategy:
    """A strategy on a model. It may be random, and may remember the past. `verify` and `evaluate` take it."""

    def __init__(self, model: Model, mixture: Mixture, model_choice: Ints) -> None:
        self.model, self._mixture, self._model_choice = model, mixture, model_choice

    def __repr__(self) -> str:
        return f"<MixedStrategy on {self.model!r}>"

    @cached_property
    def _on_product(self) -> Plan:
        return self._mixture.plan()

    @cached_property
    def plan(self) -> Plan:
        """The strategy with its memory. Its `origin` gives the model's choices."""
        return self._on_product._replace(origin=self._model_choice[self._on_product.origin])

    @cached_property
    def probabilities(self) -> Floats | None:
        """[choice of `model.mdp`]: its probability in its state. None if the strategy has memory."""
        return self._mixture.without_memory(self._on_product, self.model.mdp, self._model_choice)

    @cached_property
    def model_state(self) -> Ints:
        """[node of the plan]"""
        return self.model.mdp.state_of_choice()[self.plan.origin[self.plan.mdp.first_choice[:-1]]]


class _Places(NamedTuple):
    """An env's product, as far as the strategy needs it. It can be sent from another process."""

    fingerprint: str
    model_state: Ints
    """[product state]"""
    first_choice: Ints
    """[product state]: its choices are those of its model state, in their order."""
    action: Ints
    """[choice]"""
    actions: int


def _places_of(env: gym.Env[Any, Any]) -> _Places:
    task = task_of(env)
    product, model = task.product, task.product.model
    if any(isinstance(each, gym.ActionWrapper) for each in task.foreign):
        raise _changed_actions()
    counts = np.diff(model.mdp.first_choice)[product.model_state]
    if (product.model_choice == JUMP).any() or not np.array_equal(np.diff(product.mdp.first_choice), counts):
        raise OptionError("a strategy from multi does not make the automaton's choices; make the env with to_dpa=True")
    return _Places(
        model.fingerprint, product.model_state, product.mdp.first_choice, product.action, product.actions.count
    )


def _changed_actions() -> OptionError:
    return OptionError(
        "a strategy from multi takes the model's own actions, which a wrapper or a shield changes; "
        "pass the env without it"
    )


class _Remembering(Product):
    """A product whose states also hold the memory of a strategy, and whose choices are those that it takes."""

    is_whole = False

    def __init__(self, whole: Product, strategy: MixedStrategy) -> None:
        self.model, self.objective, self.monitor = whole.model, whole.objective, whole.monitor
        self.min_turn, self.letter, self.moves, self.solutions = whole.min_turn, whole.letter, whole.moves, {}
        self._widths = whole.actions.edges, whole.actions.jumps
        plan, state, start = strategy.plan, strategy.model_state, self.automaton.start
        letter, ahead = ints(self.letter[state]), self.monitor.reads_ahead
        pairs = pair_up(plan.mdp, 1, letter, self.moves, start, self.model.limits, ahead)
        self._pairs = pairs._replace(model_state=state[pairs.model_state], model_choice=plan.origin[pairs.model_choice])
        self.weight: Floats = plan.weight[pairs.model_choice]
        """[choice]: its probability."""


class MixedPlayer(Strategy):
    """Reads a `MixedStrategy`. It is told the true state, whatever the env shows."""

    excuse = "A strategy from multi is the best only for its own query, and keeps to that query's thresholds."

    def __init__(self, given: MixedStrategy, setting: Setting) -> None:
        self._given, self._setting = given, setting
        if not setting.index_sizes:
            raise OptionError("a strategy from multi needs an env that mg.make made from its model, not on the fly")
        if any(isinstance(each, gym.vector.VectorActionWrapper) for each in vector_layers(setting.env)):
            raise _changed_actions()
        self._places = self._fitting(_places_of(setting.task.env)) if setting.task else None
        self.is_cheap = self.is_fixed = given.probabilities is not None
        self._last: dict[int, int] = {}
        """By copy of the env: the plan's latest choice."""

    def _fitting(self, places: _Places) -> _Places:
        if places.fingerprint != self._given.model.fingerprint:
            raise OptionError(
                "this strategy from multi is for another model than the env's; make the env from the same model and "
                "constants, without a shield that has a memory or a budget"
            )
        if self._setting.actions != range(places.actions):
            raise _changed_actions()
        return places

    def begin(self) -> None:
        self._last.clear()

    def answer(self, situations: Situations) -> Any:
        places = self._places = self._places or self._fitting(situations.each(_places_of)[0])
        states, first_of_model = situations.indices % len(places.model_state), self._given.model.mdp.first_choice
        own = places.model_state[states]
        if (probabilities := self._given.probabilities) is not None:
            first, choices = gather_rows(places.first_choice, states)
            chances = np.zeros((len(states), places.actions))
            chances[row_of(first), places.action[choices]] = probabilities[gather_rows(first_of_model, own)[1]]
            return chances
        if self._setting.task:
            raise OptionError("this strategy from multi has a memory, which only verify and evaluate can follow")
        drawn = np.array([self._drawn(copy, state) for copy, state in zip(situations.copies, own.tolist())])
        return places.action[places.first_choice[states] + drawn - first_of_model[own]].tolist()

    def _drawn(self, copy: int, state: int) -> int:
        """The model's next choice in a run that has come to this state."""
        plan, node = self._given.plan, 0
        if (last := self._last.get(copy)) is not None:
            following = plan.mdp.successor[plan.mdp.first_successor[last] : plan.mdp.first_successor[last + 1]]
            node = next((each for each in following.tolist() if self._given.model_state[each] == state), 0)
        if self._given.model_state[node] != state or (last is not None and node == 0):
            raise _changed_actions()
        first, end = plan.mdp.first_choice[node : node + 2].tolist()
        sums = np.cumsum(plan.weight[first:end])
        self._last[copy] = first + int(np.searchsorted(sums[:-1], self._setting.random.random() * sums[-1], "right"))
        return int(plan.origin[self._last[copy]])

    def with_memory(self, stack: Stack) -> tuple[Task, Floats] | None:
        if self._given.probabilities is not None:
            return None
        whole, product = stack.task.product, _Remembering(stack.task.product, self._given)
        # The plan knows nothing of other choices than its own, so the wrappers must let all of those through.
        keys, own = (
            each.automaton_state * np.int64(whole.model.states) + each.model_state for each in (whole, product)
        )
        order = np.argsort(keys)
        states = order[np.searchsorted(keys[order], own)][product.mdp.state_of_choice()]
        made = whole.model_choice[stack.choices(states, product.action)]
        stack.confirm()
        if not np.array_equal(made, product.model_choice):
            raise _changed_actions()
        return replace(stack.task, product=product), product.weight
