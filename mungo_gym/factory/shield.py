"""A wrapper that keeps an agent safe while it learns (Alshiekh et al. 2018)."""

from dataclasses import replace
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.translation import Needs, Recipe
from mungo_gym.checking.safety import safety_of, watching, with_memory_of
from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, require_range
from mungo_gym.env.product_env import ProductEnv
from mungo_gym.env.stack.layers import needs_no_run
from mungo_gym.env.stepping import action_number, stand_in
from mungo_gym.env.task import Task, task_of
from mungo_gym.product.objective import Objective
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.problem import objective_of
from mungo_gym.product.product import Product
from mungo_gym.rewards.wrapper import SchemeReward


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

    def __init__(self, env: gym.Env[Any, Any], ltl: str, slack: float = 0.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, ltl=ltl, slack=slack)
        require_range("slack", slack, 0, 1)
        task = _task_under(env)
        model = task.product.model
        watcher = watching(objective_of(model.limits, model, Recipe(), Needs(deterministic=True), ltl=ltl).automaton)
        sides = task.product.objective
        watched = Product(model, Objective(watcher, swap_players=sides.swap_players, coalition=sides.coalition))
        safety = safety_of(watched, slack)
        if watcher.states > 1:
            task = task_of(env := _remembering(task, watcher))
        super().__init__(env)
        self.guarantee, self.optimum = safety.guarantee, safety.optimum
        self._base, self._allowed = task.base, _allowed_on(task.product, watched, safety.allowed)
        self._rules: dict[int, tuple[Array, list[int]]] = {}

    def _rule(self) -> tuple[Array, list[int]]:
        """In the current state: the mask, and [action]: the action that is taken for it."""
        state = self._base.state
        if state not in self._rules:
            product = self._base.product
            choices = slice(*product.mdp.first_choice[state : state + 2])
            enabled, allowed = (
                product.action[choices].tolist(),
                product.action[choices][self._allowed[choices]].tolist(),
            )
            mask = np.zeros(product.actions.count, np.int8)
            mask[allowed] = 1
            edges, first_jump = product.actions.edges, product.actions.first_jump

            def taken(action: int) -> int:
                meant = stand_in(enabled, action)
                if mask[meant] or (meant != action and self._base.invalid_action == "raise"):
                    return action
                # The automaton's part of the action stays as it was.
                return stand_in(
                    [each for each in allowed if each < first_jump and each % edges == meant % edges], meant
                )

            self._rules[state] = mask, [taken(action) for action in range(len(mask))]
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


def _task_under(env: Any) -> Task:
    if not isinstance(env, gym.Env):
        raise OptionError("a shield wraps a single env from make; for a vector env, shield each of its copies")
    task = task_of(env)
    if not isinstance(task.base, ProductEnv):
        raise OptionError("a shield needs an env made from a map or a PRISM model, not one from with_objective")
    for layer in task.foreign:
        leaves_actions = type(layer).step in (gym.ObservationWrapper.step, gym.RewardWrapper.step)
        if not (leaves_actions or needs_no_run(layer) or layer is task.opponent):
            raise OptionError(f"{type(layer).__name__} may change the actions, so it must go outside the shield")
    return task


def _remembering(task: Task, watcher: Automaton) -> gym.Env[Any, Any]:
    """The env made anew, on a product that also holds the watcher's state."""
    product, base, paying = task.product, task.base, task.paying
    if product.objective.is_machine:
        raise OptionError("this formula needs memory, which a shield cannot add to an env with a reward machine")
    if task.foreign or product.monitor.committed:
        inner = type(task.foreign[0]).__name__ if task.foreign else "a game with a nondeterministic automaton"
        raise OptionError(
            f"this formula needs memory, so its shield must go directly on an env from make, not on {inner}"
        )
    ending = product.monitor.decided if paying.options["end_at_sink"] else product.monitor.trap
    objective = replace(product.objective, automaton=with_memory_of(product.automaton, watcher, ending))
    remade = ProductEnv(
        Product(product.model, objective, (product.actions.edges, product.actions.jumps)), **base.options
    )
    options: dict[str, Any] = paying.options | {"shaping": paying.potential is not None}
    return SchemeReward(remade, paying.scheme, episode_length=paying.episode_length, **options)


def _allowed_on(product: Product, watched: Product, allowed: Bools) -> Bools:
    """[choice of the product], from [choice of `watched`]. The product's automaton holds the watcher's state."""
    memory = watched.automaton.states
    keys = watched.model_state.astype(np.int64) * memory + watched.automaton_state
    wanted = product.model_state.astype(np.int64) * memory + product.automaton_state % memory
    order = np.argsort(keys)
    state = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    source = product.mdp.state_of_choice()
    # A pair is unknown only after the episode has ended.
    guarded = (keys[state] == wanted)[source] & (product.model_choice != JUMP)
    shift = watched.mdp.first_choice[state] - product.model.mdp.first_choice[product.model_state]
    result: Bools = ~guarded | allowed[np.where(guarded, product.model_choice + shift[source], 0)]
    return result
