"""Turns whatever a user calls a strategy into a weight for each choice."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Mdp, gather_rows
from mungo_gym.core.errors import OptionError
from mungo_gym.env.stack.batches import rows_of
from mungo_gym.env.stack.reading import RunStack, Seen, Stack

Policy: TypeAlias = Callable[[Array, Seen], Any]
"""From a batch of task indices and what is shown there: an action or a distribution each."""

_BATCH_CELLS = 1 << 20


def near_best(values: Floats, allowed: Bools, minimising: Bools, tolerance: float) -> Floats:
    """[row, action]: uniform over the allowed actions within `tolerance` times the best value's size."""
    signed = np.where(allowed, np.where(minimising[:, None], -values, values), -np.inf)
    if np.isnan(signed).any():
        raise OptionError("the strategy's values contain NaN")
    best = signed.max(axis=1, keepdims=True)
    good = allowed & (signed >= best - tolerance * np.abs(np.where(np.isfinite(best), best, 0)))
    mixed: Floats = good / good.sum(axis=1, keepdims=True)
    return mixed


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
        for bad in answer[~np.isin(answer, actions)]:
            raise OptionError(f"the strategy chose the action {bad}, but they run from {actions[0]} to {actions[-1]}")
        return np.arange(rows), answer.astype(np.int64), np.ones(rows)
    if answer.dtype.kind not in "biuf" or answer.shape != (rows, len(actions)) or not _are_distributions(answer):
        raise OptionError(f"a strategy must give an action, or {len(actions)} probabilities that sum to 1")
    row, column = np.nonzero(answer)
    return row, actions.start + column, answer[row, column] / answer.sum(axis=1, dtype=np.float64)[row]


def _are_distributions(rows: Array) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=1), 1, atol=1e-5))


def _policy(stack: Stack, strategy: Any, tolerance: float, deterministic: bool) -> tuple[Policy, bool]:
    """The strategy as a policy, and whether asking it is costly."""
    if hasattr(strategy, "action_probabilities"):
        strategy.require_fit(dataclasses.replace(stack.task, outer_spaces=stack.spaces))
        return lambda _, seen: strategy.action_probabilities(seen.observations, seen.allowed, tolerance), False
    if hasattr(strategy, "predict"):
        return _network(stack, strategy, deterministic), True
    if callable(strategy):
        return lambda _, seen: _answers(map(strategy, rows_of(seen.observations)), stack.actions), True
    return _table(stack, np.asarray(getattr(strategy, "strategy", strategy)), tolerance), False


def _table(stack: Stack, table: Array, tolerance: float) -> Policy:
    """Actions, distributions or Q-values, by Discrete observation or else by index."""
    if table.ndim not in (1, 2) or table.dtype.kind not in "biuf":
        raise OptionError("a strategy is an agent, an SB3 model, a function of the observation, or an array")
    if not stack.actions:
        raise OptionError(f"a strategy array needs Discrete actions, not {stack.action_space}")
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

    if table.ndim == 1 or _are_distributions(table):
        return rows
    minimising = task.product.min_moves
    return lambda indices, seen: near_best(
        rows(indices, seen), stack.usable(indices), minimising[indices % len(minimising)], tolerance
    )


def _answers(given: Iterable[Any], actions: range) -> Any:
    """Single answers, each an action or a distribution, as distributions. Actions that are not Discrete stay."""
    # `predict` returns the action and None.
    answers = [one[0] if isinstance(one, tuple) and len(one) == 2 and one[1] is None else one for one in given]
    if not actions:
        return answers
    stacked = np.zeros((len(answers), len(actions)))
    for row, answer in enumerate(answers):
        _, action, share = _entries(np.asarray(answer)[None], 1, actions)
        stacked[row, action - actions.start] = share
    return stacked


def _network(stack: Stack, model: Any, deterministic: bool) -> Policy:
    """A Stable-Baselines3 model or policy, or anything else with its `predict`."""
    policy = getattr(model, "policy", model)
    if hasattr(policy, "lstm_actor"):
        raise OptionError(
            "a recurrent policy depends on the past, so it cannot be verified; sample it with mg.evaluate"
        )
    _require_spaces(stack, model)
    samples = not deterministic and hasattr(policy, "get_distribution")
    if not deterministic and not (0 in stack.actions[:1] and (samples or hasattr(model, "exploration_rate"))):
        raise OptionError("this model has no distribution over actions from 0; verify it with deterministic=True")
    # A model that still has the VecNormalize of its training sees through that, unless the env brings its own.
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)() if not stack.normalises else None
    parameters = inspect.signature(model.predict).parameters

    def ask(_: Array, seen: Seen) -> Any:
        observations = normaliser.normalize_obs(seen.observations) if normaliser else seen.observations
        masking = {"action_masks": seen.masks} if "action_masks" in parameters and stack.actions else {}
        if samples:
            policy.set_training_mode(False)
            logits = policy.get_distribution(policy.obs_to_tensor(observations)[0], **masking).distribution.logits
            return np.asarray(logits.detach().double().softmax(-1).cpu())
        if hasattr(policy, "obs_to_tensor"):
            best = model.predict(observations, deterministic=True, **masking)[0]
            if deterministic:
                return best
            best = np.eye(len(stack.actions))[best.reshape(-1)]
        else:
            greedy = {"deterministic": True} if "deterministic" in parameters else {}
            answers = (
                model.predict(one, **greedy, **dict.fromkeys(masking, mask))
                for one, mask in zip(rows_of(observations), seen.masks)
            )
            best = _answers(answers, stack.actions)
        if deterministic:
            return best
        return (1 - model.exploration_rate) * best + model.exploration_rate / len(stack.actions)

    return ask


def _require_spaces(stack: Stack, model: Any) -> None:
    """Under a wrapper that recodes observations, bounds may differ, and SB3 puts an image's channels first."""

    def outline(space: Any) -> Any:
        if isinstance(space, gym.spaces.Dict):
            return {name: outline(part) for name, part in space.items()}
        is_recoded = stack.observation_space != stack.task.observation_space
        return sorted(space.shape) if is_recoded and isinstance(space, gym.spaces.Box) else space

    observations = getattr(model, "observation_space", None) or stack.observation_space
    actions = getattr(model, "action_space", None) or stack.action_space
    same_actions = getattr(actions, "n", actions.shape) == getattr(stack.action_space, "n", stack.action_space.shape)
    if outline(observations) != outline(stack.observation_space) or not same_actions:
        raise OptionError(f"the model was trained on {observations} and {actions}, which are not this env's spaces")
