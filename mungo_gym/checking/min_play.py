"""The arena in which a strategy is verified, and Min's play in it as a probability for each of her choices."""

import dataclasses
from typing import Any

import numpy as np

from mungo_gym.checking.check import check
from mungo_gym.checking.unrolled import unroll
from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError, require_choice, require_range
from mungo_gym.env.stack.reading import RunStack, Stack, read_stack
from mungo_gym.env.task import Task
from mungo_gym.rewards.schemes import PriorityTracker
from mungo_gym.rewards.table import tabulate
from mungo_gym.solving.arena import Arena
from mungo_gym.strategies.policies import choice_weights, setting_of
from mungo_gym.strategies.reader import read_strategy


def opponent_weights(task: Task, opponent: Any) -> Floats:
    """[choice, for each memory state]: in Min's states, its probability under `optimal`, `random` or a strategy."""
    mdp, _, min_moves = arena_of(task, None)
    if isinstance(opponent, str):
        require_choice("opponent", opponent, ("optimal", "random"))
        if opponent == "optimal":
            return np.resize(check(task).chain.weight, mdp.choices)
        return 1 / np.diff(mdp.first_choice)[mdp.state_of_choice()]
    stack = read_stack(task.env)
    return choice_weights(stack, mdp, read_strategy(opponent, setting_of(stack)), min_moves)


def weights_of_min(stack: Stack, opponent: Any) -> Floats:
    """The same under wrappers, for `random` or a strategy. Under an `Opponent` she meets only those within."""
    layer = stack.task.opponent
    if layer is not None and (isinstance(opponent, str) or opponent is layer.opponent):
        stack = read_stack(layer.env)
    product = stack.task.product
    mdp, _, min_moves = arena_of(stack.task, None)
    if not isinstance(opponent, str):
        return choice_weights(stack, mdp, read_strategy(opponent, setting_of(stack)), min_moves)
    source = mdp.state_of_choice()
    offered = np.ones(mdp.choices, np.bool_)
    if isinstance(stack, RunStack):
        if not stack.actions:
            raise OptionError(f"Min's choices among {stack.action_space} cannot all be tried; give her a strategy")
        hers = np.flatnonzero(min_moves)
        row, column = np.nonzero(stack.see(hers).allowed)
        choices = stack.choices(hers[row], stack.actions.start + column)
        offered[min_moves[source]] = False
        offered[choices + hers[row] // product.states * product.mdp.choices] = True
        stack.confirm()
    return offered / np.bincount(source, offered)[source]


def arena_of(task: Task, tracker_epsilon: float | None) -> Arena:
    """The product, with the scheme's memory if it has any.

    `tracker_epsilon` replaces the chance that `pri-tracker` leaves level 0.
    """
    product = task.product
    if tracker_epsilon is not None:
        require_range("tracker_epsilon (--pri-epsilon)", tracker_epsilon, 0, 1, ends="()")
    if task.size == product.states:
        return Arena(product.mdp, product.priority, product.min_moves)
    payments, scheme = task.paying.payments, task.paying.scheme
    if tracker_epsilon is not None and isinstance(scheme, PriorityTracker):
        payments = tabulate(dataclasses.replace(scheme, zeta=1 - tracker_epsilon), product.monitor.events)
    return Arena(*unroll(product, payments, task.model_rewards)[:3])
