"""A wrapper that keeps an agent safe while it learns (Alshiekh et al. 2018)."""

import copy
from dataclasses import replace
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.translation import Needs, Recipe
from mungo_gym.core.arrays import Array, Bools, Ints
from mungo_gym.core.errors import OptionError, muted, require_range
from mungo_gym.env.product_env import ProductEnv
from mungo_gym.env.stack.layers import needs_no_run
from mungo_gym.env.stepping import action_number, stand_in
from mungo_gym.env.task import Task, layers, task_of
from mungo_gym.product.objectives.probability import Probability
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.problem import objective_of
from mungo_gym.product.product import Product
from mungo_gym.rewards.scheme import END
from mungo_gym.rewards.wrapper import SchemeReward
from mungo_gym.wrappers.opponent import Opponent
from mungo_gym.wrappers.safety import completed, safety_of, watching, with_memory_of


class Shield(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Masks each action that gives up more than `slack` of the greatest probability of staying safe.

    If such an action is taken all the same, an allowed one replaces it, and `info["shielded"]` is True.

    Args:
        env: a single env from `make`. Put wrappers that change actions outside the shield.
        ltl: a safety formula. If it needs memory, as `G (a -> X !b)` does, the product gains that memory, and so the
            observations differ from the env's.
        slack: the probability that one action may give up.

    Attributes:
        guarantee: the probability of staying safe for ever under the worst strategy that the shield allows.
        optimum: the same under the best strategy.
    """

    guards = True

    def __init__(self, env: gym.Env[Any, Any], ltl: str, slack: float = 0.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, ltl=ltl, slack=slack)
        require_range("slack", slack, 0, 1)
        task = _task_under(env)
        model, sides = task.product.model, task.product.objective
        watcher = watching(objective_of(model.limits, model, Recipe(), Needs(deterministic=True), ltl=ltl).automaton)
        # Under an earlier shield this one chooses among what that allows, so it must see that one's memory too.
        earlier = task.shield.safety if task.shield else None
        both = watcher
        if earlier:
            first = earlier.watched.automaton
            both = with_memory_of(first, watcher, np.zeros(first.states, np.bool_), watchers_priorities=True)
        watched = Product(model, Probability(both, coalition=sides.coalition))
        offered = earlier.allowed_on(watched, watcher.states) if earlier else np.ones(watched.mdp.choices, np.bool_)
        self.safety = safety_of(watched, slack, offered)
        self.guarantee, self.optimum = self.safety.guarantee, self.safety.optimum
        self._guard(_remembering(task, watcher) if watcher.states > 1 else env, later_memory=1)

    def _guard(self, env: gym.Env[Any, Any], later_memory: int) -> None:
        gym.Wrapper.__init__(self, env)
        self._base, self._later_memory = task_of(env).base, later_memory
        self.allowed = self.safety.allowed_on(self._base.product, later_memory)
        """[choice of the product]"""
        self.substitute = _substitutes(self._base.product, self.allowed)
        """[choice]: itself if it is allowed, and else the one that is made in its place."""
        self._rules: dict[int, tuple[Array, list[int]]] = {}

    def _rule(self) -> tuple[Array, list[int]]:
        """In the current state: the mask, and [action]: the action that is taken for it."""
        state = self._base.state
        if state not in self._rules:
            product = self._base.product
            choices = slice(*product.mdp.first_choice[state : state + 2])
            enabled, actions = product.action[choices].tolist(), range(product.actions.count)
            instead = dict(zip(enabled, product.action[self.substitute[choices]].tolist()))
            mask = np.array([instead.get(action) == action for action in actions], np.int8)

            def taken(action: int) -> int:
                meant = stand_in(enabled, action)
                is_left = mask[meant] or (meant != action and self._base.invalid_action == "raise")
                return action if is_left else int(instead[meant])

            self._rules[state] = mask, [taken(action) for action in actions]
        return self._rules[state]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a run."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"action_mask": self._rule()[0].copy()}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Take the action, or an allowed one in its place."""
        taken = self._rule()[1]
        action = action_number(action, len(taken))
        observation, reward, terminated, truncated, info = self.env.step(taken[action])
        info["action_mask"], info["shielded"] = self._rule()[0].copy(), taken[action] != action
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """[action]: whether it is enabled and allowed now."""
        return self._rule()[0].astype(np.bool_)


def shield(env: gym.Env[Any, Any], ltl: str, slack: float = 0.0) -> Shield:
    """The env under a `Shield` for a safety formula such as `G !hole`. Its `guarantee` says how safe that is."""
    return Shield(env, ltl, slack)


def _substitutes(product: Product, allowed: Bools) -> Ints:
    """The nearest allowed choice before it in its state, cyclically, that takes the same edge of the automaton."""
    edge = np.where(product.model_choice == JUMP, -1, product.action % product.actions.edges)
    source = product.mdp.state_of_choice()
    order = np.lexsort((edge, source))
    first = np.flatnonzero(np.diff(source[order], prepend=-1) | np.diff(edge[order], prepend=0))
    sizes = np.diff(first, append=len(order))
    latest = np.maximum.accumulate(np.where(allowed[order], np.arange(len(order)), -1))
    latest = np.where(latest >= np.repeat(first, sizes), latest, np.repeat(latest[first + sizes - 1], sizes))
    substitute = np.empty(len(order), np.int32)
    substitute[order] = order[latest]
    return substitute


def _task_under(env: Any) -> Task:
    if not isinstance(env, gym.Env):
        raise OptionError("a shield wraps a single env from make; for a vector env, shield each of its copies")
    task = task_of(env)
    if not isinstance(task.base, ProductEnv):
        raise OptionError("a shield needs an env made from a map or a PRISM model, not one from with_objective")
    if task.base in task.foreign:
        raise OptionError(f"{type(task.base).__name__} steps in a way of its own, so a shield can guarantee nothing")
    for layer in task.foreign:
        leaves_actions = type(layer).step in (gym.ObservationWrapper.step, gym.RewardWrapper.step)
        if not (leaves_actions or needs_no_run(layer) or layer is task.opponent):
            raise OptionError(f"{type(layer).__name__} may change the actions, so it must go outside the shield")
    return task


def _remembering(task: Task, watcher: Automaton) -> gym.Env[Any, Any]:
    """The stack made anew, on a product that also holds the watcher's state."""
    product, base = task.product, task.base
    if product.monitor.reads_ahead:
        raise OptionError("this formula needs memory, which a shield cannot add to an env with a reward machine")
    automaton, ending = product.automaton, _ending_states(task)
    if not ending[product.monitor.rejecting] and product.monitor.rejecting in product.automaton_state:
        automaton = completed(automaton)
    objective = replace(product.objective, automaton=with_memory_of(automaton, watcher, ending))
    widths = product.actions.edges, product.actions.jumps
    env: Any = ProductEnv(Product(product.model, objective, widths), **base.options)
    env.spec = base.spec
    for layer in reversed(list(layers(task.env))[:-1]):
        env = _moved(layer, env, watcher.states, task)
    remade: gym.Env[Any, Any] = env
    return remade


def _ending_states(task: Task) -> Bools:
    """[monitor state]: whether the scheme surely ends a run that gets there, so that nothing need be remembered."""
    monitor, payments = task.product.monitor, task.paying.payments
    ends = np.logical_and.reduceat(payments.memory == END, payments.first_outcome[:-1])
    by_event = ends.reshape(-1, payments.events).all(axis=0)
    going_on = {(event.trap, event.sink) for event, ended in zip(monitor.events, by_event) if not (ended or event.jump)}
    return np.array([each not in going_on for each in zip(monitor.trap.tolist(), monitor.sink.tolist())])


def _moved(layer: Any, env: gym.Env[Any, Any], memory: int, task: Task) -> gym.Env[Any, Any]:
    """A copy of a wrapper, around an env whose automaton has `memory` states for each of the old one's."""
    twin = copy.copy(layer)
    if layer is task.wrapper:
        options = layer.options | {"shaping": layer.potential is not None, "episode_length": layer.episode_length}
        with muted():
            SchemeReward.__init__(twin, env, layer.scheme, **options)
    elif isinstance(layer, Shield):
        twin._guard(env, layer._later_memory * memory)
    elif layer is task.opponent and isinstance(layer.opponent, str):
        Opponent.__init__(twin, env, layer.opponent)
    elif needs_no_run(layer):
        twin.env = env
    else:
        raise OptionError(
            f"this formula needs memory, which changes the observations, so {type(layer).__name__} must go outside "
            "its shield"
        )
    moved: gym.Env[Any, Any] = twin
    return moved
