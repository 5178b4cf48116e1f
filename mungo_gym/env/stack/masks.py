"""Which actions a tabular agent may take under a stack of wrappers, with or without a product."""

import contextlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Bools
from mungo_gym.env.stack.layers import is_plain
from mungo_gym.env.stack.replica import copier_for
from mungo_gym.env.stack.stand_ins import ExtremeGenerators, running_a_copy
from mungo_gym.env.task import find_task, layers

_STEPS = 300


class MaskSources(NamedTuple):
    """Which masks an agent heeds. One made under a wrapper that renumbers the actions is about other numbers."""

    info: bool
    """`info["action_mask"]`"""
    method: bool
    """`action_masks()`, where the user has written one."""

    def allowed(self, actions: int, from_info: Any, from_method: Any) -> Bools:
        """[action]: whether all heeded masks allow it. If they leave nothing, the user's own mask decides."""
        allowed = None
        for heeded, given in ((self.info, from_info), (self.method, from_method)):
            if heeded and given is not None and len(given) == actions:
                mask = np.asarray(given, np.bool_)
                allowed = mask if allowed is None or not (allowed & mask).any() else allowed & mask
        return allowed if allowed is not None and np.count_nonzero(allowed) else np.ones(actions, np.bool_)


@dataclass
class _Passed:
    """What passed through one layer. Actions are counted from the start of their space."""

    actions: list[int] = field(default_factory=list)
    """Those that it was given during the current step."""
    mask: Any = None
    """The `info["action_mask"]` that it last gave out."""
    pairs: set[tuple[int, int]] = field(default_factory=set)
    """(the action given to the stack, the action that arrived here)"""
    got_disabled: bool = False
    """Whether an action that its mask allowed has arrived as one that it did not."""
    writes_mask: bool = False

    @property
    def is_renumbered(self) -> bool:
        """A replacement, such as a shield's, is an action that also arrives as itself. A new number is not."""
        return self.got_disabled or any((arrived, arrived) not in self.pairs for _, arrived in self.pairs)


def mask_sources(env: gym.Env[Any, Any]) -> MaskSources:
    """Which masks are about the actions of the outermost layer, as a short random run of a copy shows."""
    stack = list(layers(env))
    own = [depth for depth, layer in enumerate(stack) if _has_users_masks(layer)]
    task = find_task(env)
    if len(stack) == 1 or (task and is_plain(task)):
        return MaskSources(True, bool(own))
    passed, generators = [_Passed() for _ in stack], ExtremeGenerators()
    # If the copy fails, so may the env, with a better message. What was seen until then still counts.
    with running_a_copy(generators), contextlib.suppress(Exception):
        _run(copier_for(env, generators, {})(env), passed)
    writer = next((each for each in passed if each.writes_mask), passed[-1])
    return MaskSources(not writer.is_renumbered, bool(own) and not passed[own[0]].is_renumbered)


def _has_users_masks(layer: Any) -> bool:
    method = getattr(layer, "action_masks", None)
    return callable(method) and not (getattr(method, "__module__", None) or "").startswith("mungo_gym.")


def _run(env: gym.Env[Any, Any], passed: list[_Passed]) -> None:
    for layer, through in zip(layers(env), passed):
        _listen(layer, through)
    space: Any = env.action_space
    random, over = np.random.default_rng(0), True
    for step in range(_STEPS):
        if over:
            env.reset(seed=step)
        before = [through.mask for through in passed]
        for through, mask, inner in zip(passed, before, [*before[1:], None]):
            through.writes_mask |= mask is not None and (inner is None or not np.array_equal(mask, inner))
            through.actions.clear()
        action = int(random.integers(space.n))
        over = any(env.step(int(space.start) + action)[2:4])
        for through, mask in zip(passed, before):
            for arrived in through.actions[:1]:
                through.pairs.add((action, arrived))
                if mask is not None and len(mask) == space.n:
                    through.got_disabled |= bool(mask[action] and not mask[arrived])


def _listen(layer: Any, through: _Passed) -> None:
    """Make a copied layer report to `through`."""
    step, reset, space = layer.step, layer.reset, layer.action_space

    def noted(result: Any) -> Any:
        mask = result[-1].get("action_mask")
        through.mask = None if mask is None else np.array(mask, np.bool_)
        return result

    def listening_step(action: Any) -> Any:
        if isinstance(space, gym.spaces.Discrete):
            through.actions.append(int(action) - int(space.start))
            mask = through.mask
            if mask is not None and not mask[through.actions[-1]] and getattr(layer, "invalid_action", "") == "raise":
                action = int(mask.argmax())
        return noted(step(action))

    layer.step, layer.reset = listening_step, lambda **options: noted(reset(**options))
