"""Turns whatever a user calls a strategy into a weight for each choice of the product.

With π(a | o) the strategy's probability of the action a, and o(s) what the env's wrappers show in the state s,

    weight(c) = Σ π(a | o(s)), over the actions a that the wrappers turn into the choice c of s.

The weights of a state's choices sum to 1, so they make a Markov chain of the product.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Mdp, gather_rows
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.batches import rows_of
from mungo_gym.env.stack.reading import RunStack, Seen, Stack
from mungo_gym.strategies.answers import (
    are_distributions,
    near_best,
    refuse_a_class,
    require_actions,
    table_of,
    warn_if_numbered_otherwise,
    without_state,
)
from mungo_gym.strategies.networks import Network, other_spaces, outline
from mungo_gym.strategies.repeating import Repeating
from mungo_gym.strategies.torch_policy import TorchPolicy, as_function, torch_policy_of
from mungo_gym.strategies.torch_running import own_generator

__all__ = ["choice_weights", "near_best"]

Policy: TypeAlias = Callable[[Array, Seen], Any]
"""From a batch of task indices and what is shown there: an action or a distribution each."""

_BATCH_CELLS = 1 << 20


def choice_weights(
    stack: Stack,
    mdp: Mdp,
    strategy: Any,
    asked: Bools,
    tolerance: float,
    deterministic: bool,
    others: Floats | None = None,
) -> Floats:
    """[choice of `mdp`]: its probability under the strategy in the `asked` states; elsewhere `others`, or uniform.

    `mdp` is the stack's product, unrolled by memory.
    """
    policy, costly = _policy(stack, strategy, tolerance, deterministic)
    counts = np.diff(mdp.first_choice)
    weight = np.repeat(1 / counts, counts) if others is None else others.copy()
    product, batch = stack.task.product, max(1, _BATCH_CELLS // max(len(stack.actions), 1))

    def ask(indices: Array) -> None:
        answer = policy(indices, stack.see(indices))
        if stack.actions:
            row, action, share = _entries(np.asarray(answer), len(indices), stack.actions)
        else:
            row, action, share = np.arange(len(indices)), answer, np.ones(len(indices))
        weight[gather_rows(mdp.first_choice, indices)[1]] = 0
        memory = indices[row] // product.states
        np.add.at(weight, stack.choices(indices[row], action) + memory * product.mdp.choices, share)

    # A function, a network or a stack that must be run is asked only about the states that the strategy reaches.
    only_reached = costly or isinstance(stack, RunStack)
    frontier = np.arange(len(product.starts) if only_reached else mdp.states, dtype=np.int32)
    reached = np.zeros(mdp.states, np.bool_)
    while len(frontier):
        reached[frontier] = True
        wanted = frontier[asked[frontier]]
        for start in range(0, len(wanted), batch):
            ask(wanted[start : start + batch])
        choices = gather_rows(mdp.first_choice, frontier)[1]
        following = mdp.successor[gather_rows(mdp.first_successor, choices[weight[choices] > 0])[1]]
        frontier = np.unique(following[~reached[following]])
    stack.confirm()
    return weight


def _entries(answer: Array, rows: int, actions: range) -> tuple[Array, Array, Array]:
    """The (row, action, probability) triples of a batch of actions or distributions."""
    if answer.shape == (rows, 1) and (len(actions) > 1 or (answer == actions.start).all()):
        answer = answer[:, 0]
    if answer.dtype.kind in "biuf" and answer.shape == (rows,):
        require_actions(answer, actions)
        return np.arange(rows), answer.astype(np.int64), np.ones(rows)
    if answer.dtype.kind not in "biuf" or answer.shape != (rows, len(actions)) or not are_distributions(answer):
        raise OptionError(f"a strategy must give an action, or {len(actions)} probabilities that sum to 1")
    row, column = np.nonzero(answer)
    return row, actions.start + column, answer[row, column] / answer.sum(axis=1, dtype=np.float64)[row]


def _policy(stack: Stack, strategy: Any, tolerance: float, deterministic: bool) -> tuple[Policy, bool]:
    """The strategy as a policy, and whether asking it is costly."""
    refuse_a_class(strategy)
    if hasattr(strategy, "action_probabilities"):
        strategy.require_fit(dataclasses.replace(stack.task, outer_spaces=stack.spaces))
        return lambda _, seen: strategy.action_probabilities(seen.observations, seen.allowed, tolerance), False
    if hasattr(strategy, "predict"):
        return _network(stack, strategy, deterministic), True
    if module := torch_policy_of(strategy):
        return _module(stack, strategy, module, deterministic), True
    if callable(strategy):
        return _function(stack, strategy), True
    warn_if_numbered_otherwise(stack.task.base, strategy)
    return _table(stack, table_of(strategy, stack.action_space), tolerance), False


def _function(stack: Stack, function: Callable[[Any], Any]) -> Policy:
    answer = Repeating(function)
    return lambda _, seen: _answers(map(answer, rows_of(seen.observations)), stack.actions)


def _module(stack: Stack, strategy: Any, module: TorchPolicy, deterministic: bool) -> Policy:
    """A PyTorch module. The first observation shows whether it is written as a function of the observation."""
    chosen: Policy | None = None
    drawing = own_generator(0)

    def on_tensors(indices: Array, seen: Seen) -> Any:
        if stack.actions:
            return module.probabilities(seen.observations, seen.masks, deterministic)
        if not deterministic:
            raise OptionError("a distribution over actions that are not Discrete cannot be verified; use mg.evaluate")
        return list(module.actions(seen.observations, len(indices), stack.action_space, deterministic))

    def ask(indices: Array, seen: Seen) -> Any:
        nonlocal chosen
        if chosen is None:
            function = as_function(strategy, rows_of(seen.observations)[0], stack.action_space)
            chosen = _function(stack, function) if function else on_tensors
        with drawing:
            return chosen(indices, seen)

    return ask


def _table(stack: Stack, table: Array, tolerance: float) -> Policy:
    """Actions, distributions or Q-values, by Discrete observation or else by index."""
    task, space, actions = stack.task, stack.observation_space, len(stack.actions)
    size = int(space.n) if isinstance(space, gym.spaces.Discrete) else task.size
    if len(table) not in (size, task.product.states) or table.shape[1:] not in ((), (actions,)):
        raise OptionError(f"a strategy array needs the shape ({size},) or ({size}, {actions}), not {table.shape}")

    def rows(indices: Array, seen: Seen) -> Any:
        if not isinstance(space, gym.spaces.Discrete) or len(table) != size:
            return table[indices % len(table)]
        places = seen.observations - space.start
        for bad in seen.observations[(places < 0) | (places >= size)]:
            raise OptionError(f"the env shows the observation {bad}, which is not in its space {space}")
        return table[places]

    if table.ndim == 1 or are_distributions(table):
        return rows
    minimising = task.product.min_moves
    return lambda indices, seen: near_best(
        rows(indices, seen), stack.usable(indices), minimising[indices % len(minimising)], tolerance
    )


def _answers(given: Iterable[Any], actions: range) -> Any:
    """Single answers, each an action or a distribution, as distributions. Actions that are not Discrete stay."""
    answers = [without_state(answer) for answer in given]
    if not actions:
        return answers
    stacked = np.zeros((len(answers), len(actions)))
    for row, answer in enumerate(answers):
        _, action, share = _entries(np.asarray(answer)[None], 1, actions)
        stacked[row, action - actions.start] = share
    return stacked


def _network(stack: Stack, model: Any, deterministic: bool) -> Policy:
    """A Stable-Baselines3 model or policy, or anything else with its `predict`."""
    network = Network(model, stack.normalises)
    _require_verifiable(stack, network, deterministic)
    predict = Repeating(lambda seen, mask: network.predict(seen, deterministic=True, **network.masking(mask)))

    def ask(_: Array, seen: Seen) -> Any:
        observations = network.normalised(seen.observations)
        masks = seen.masks if stack.actions else None
        if not deterministic and network.is_stochastic:
            return network.softmax(observations, masks)
        if not network.is_sb3:
            greedy = _predict_each(predict, observations, seen.masks, stack.actions)
            return greedy if deterministic else network.epsilon_greedy(greedy)
        if deterministic:
            return network.best_actions(observations, masks)
        return network.epsilon_greedy(network.greedy(observations, masks, len(stack.actions)))

    return ask


def _predict_each(predict: Repeating, observations: Any, masks: Bools, actions: range) -> Any:
    """The answers of a model whose `predict` may take only one observation at a time."""
    answers = (predict(seen, mask if actions else None) for seen, mask in zip(rows_of(observations), masks))
    return _answers(answers, actions)


def _require_verifiable(stack: Stack, network: Network, deterministic: bool) -> None:
    if network.is_recurrent:
        raise OptionError(
            "a recurrent policy depends on the past, so it cannot be verified; sample it with mg.evaluate"
        )
    _require_spaces(stack, network.model)
    actions_from_zero = 0 in stack.actions[:1]
    if not deterministic and not (actions_from_zero and network.has_distribution):
        raise OptionError("this model has no distribution over actions from 0; verify it with deterministic=True")


def _require_spaces(stack: Stack, model: Any) -> None:
    """Observation spaces must be equal, or under a wrapper that recodes observations have the same outline."""
    observations = getattr(model, "observation_space", None) or stack.observation_space
    actions = getattr(model, "action_space", None) or stack.action_space
    if stack.observation_space != stack.task.observation_space:
        same_observations = outline(observations) == outline(stack.observation_space)
    else:
        same_observations = observations == stack.observation_space
    same_actions = getattr(actions, "n", actions.shape) == getattr(stack.action_space, "n", stack.action_space.shape)
    if not (same_observations and same_actions):
        raise other_spaces(observations, actions)
