"""A user's env as a strategy meets it: what each index of its task shows, which actions it allows and what they do."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError, warn
from mungo_gym.env.batches import batch_of
from mungo_gym.env.stack.copying import is_users, single_envs
from mungo_gym.env.stack.layers import is_plain, is_sb3, needs_no_run, spaces_of, vector_layers
from mungo_gym.env.stack.probe import Probe, UnverifiableError
from mungo_gym.env.stack.replica import copier_for
from mungo_gym.env.stack.stand_ins import ExtremeGenerators, running_a_copy, uses_global_generators
from mungo_gym.env.stack.steering import Order
from mungo_gym.env.task import Task, find_task, is_patched, layers, task_of

_REPEATS = 10
_VERIFY_REFUSAL = "nothing can be verified exactly under {name}: {reason}. Sample the real env with mg.evaluate"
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


class Seen(NamedTuple):
    """What a strategy is given in a batch of indices."""

    observations: Any
    """A batch."""
    masks: Bools
    """[row, action]: from `action_masks()`, which is what a masked network gets."""
    allowed: Bools
    """[row, action]: what a tabular agent chooses among."""


class Stack:
    """A stack that changes nothing, so that the task's arrays describe it. `read_stack` makes one."""

    def __init__(self, env: Any, tasks: Sequence[Task]) -> None:
        self.env, self.tasks, self.task = env, tasks, tasks[0]
        self.observation_space, self.action_space = self.spaces = spaces_of(env)

    @property
    def actions(self) -> range:
        """The actions, if they are Discrete."""
        space = self.action_space
        return range(space.start, space.start + space.n) if isinstance(space, gym.spaces.Discrete) else range(0)

    @property
    def normalises(self) -> bool:
        """Whether one of its layers is a `VecNormalize`."""
        return any(is_sb3(layer, "VecNormalize") for layer in vector_layers(self.env))

    def see(self, indices: Array) -> Seen:
        """What is shown in these indices."""
        masks = self.task.masks(indices % self.task.product.states)
        return Seen(self.task.observations(indices), masks, masks)

    def choices(self, indices: Array, actions: Any) -> Array:
        """[row]: the product's choice that the row's action makes in the row's index."""
        return self.task.choice_of(indices % self.task.product.states, actions)

    def usable(self, indices: Array) -> Bools:
        """[row, action]: whether the masks allow it, and it arrives as an enabled action."""
        return self.task.masks(indices % self.task.product.states)

    def confirm(self) -> None:
        """Refuse the stack if the answers given so far turn out to depend on the past or on chance."""


class RunStack(Stack):
    """A stack that is read by running a copy, in just the indices that are asked about.

    Args:
        env: the whole stack.
        tasks: the task of each of its sub-envs.
        refusal: the message of a refusal, with places for the wrapper's `name` and the `reason`.
        checks_payments: whether rewards, discounts and endings must come out unchanged.
    """

    def __init__(
        self, env: Any, tasks: Sequence[Task], refusal: str = _VERIFY_REFUSAL, checks_payments: bool = False
    ) -> None:
        super().__init__(env, tasks)
        self._refusal, self._checks_payments = refusal, checks_payments
        self.trial: Callable[[Probe], None] = self._around_the_contradiction
        """What the inner parts of a refused stack go through, to find the wrapper that is to blame."""
        self._generators = ExtremeGenerators()
        self._probe: Probe | None = None

    @contextlib.contextmanager
    def probing(self) -> Iterator[Probe]:
        """The probe. Whatever goes wrong with it becomes a refusal."""
        try:
            with running_a_copy(self._generators):
                self._probe = self._probe or Probe(self.env, self.tasks, self._generators, self._checks_payments)
                yield self._probe
        except Exception as error:
            name, cause = self._layer_at_fault(error)
            reason = cause if isinstance(cause, UnverifiableError) else f"running a copy of it failed with {cause!r}"
            raise OptionError(self._refusal.format(name=name, reason=reason)) from cause

    @cached_property
    def _sources(self) -> MaskSources:
        return mask_sources(self.task.env)

    def see(self, indices: Array) -> Seen:
        """What is shown in these indices."""
        with self.probing() as probe:
            views = probe.look(indices.tolist())
        observations = batch_of([view.observation for view in views])
        count = len(self.actions)
        if not count:
            return Seen(observations, *np.zeros((2, len(views), 0), np.bool_))
        allowed = np.array([self._sources.allowed(count, view.info_mask, view.mask) for view in views])
        fits = all(np.shape(view.mask) == (count,) for view in views)
        return Seen(observations, np.array([view.mask for view in views], np.bool_) if fits else allowed, allowed)

    def choices(self, indices: Array, actions: Any) -> Array:
        """[row]: the product's choice that the row's action makes in the row's index."""
        pairs = list(zip(indices.tolist(), actions.tolist() if self.actions else actions))
        with self.probing() as probe:
            return np.array([effect.choice for effect in probe.effects_of(pairs)], np.int64)

    def usable(self, indices: Array) -> Bools:
        """[row, action]: whether the masks allow it, and it arrives as an enabled action; if none does, the former."""
        if not self.actions:
            name = type(self.env).__name__
            raise OptionError(self._refusal.format(name=name, reason="its actions cannot all be tried"))
        allowed = self.see(indices).allowed
        rows, columns = np.nonzero(allowed)
        pairs = list(zip(indices[rows].tolist(), (self.actions.start + columns).tolist()))
        usable = np.zeros_like(allowed)
        with self.probing() as probe:
            usable[rows, columns] = [effect.enabled for effect in probe.effects_of(pairs)]
        return np.where(usable.any(axis=1, keepdims=True), usable, allowed)

    def confirm(self) -> None:
        """Refuse the stack if the answers given so far turn out to depend on the past or on chance."""
        self.run(_run_and_revisit)

    def run(self, trial: Callable[[Probe], None]) -> None:
        """Put the copy through a trial, and warn if it has random numbers that could not be made extreme."""
        with self.probing() as probe:
            draws = uses_global_generators(lambda: trial(probe))
        if draws:
            warn(
                f"the wrappers of {self.env} call installed code that draws from a global random generator, which has "
                "therefore moved on. The result is wrong if a rare draw changes what they do; compare with mg.evaluate"
            )

    def _layer_at_fault(self, error: Exception) -> tuple[str, Exception]:
        """The innermost layer that fails with only the layers under it, and how. Else the outermost that could."""
        suspects = [(layer, [task_of(layer)]) for task in self.tasks[:1] for layer in task.foreign]
        for task in self.tasks[1:]:
            if list(map(type, task.foreign)) != list(map(type, self.task.foreign)):
                suspects += [(layer, [task_of(layer)]) for layer in task.foreign]
        suspects += [(layer, list(self.tasks)) for layer in reversed(vector_layers(self.env)[:-1])]
        suspects = [(layer, tasks) for layer, tasks in suspects if not needs_no_run(layer)]
        for layer, tasks in suspects:
            try:
                with running_a_copy(self._generators):
                    self.trial(Probe(layer, tasks, self._generators, self._checks_payments))
            except Exception as own:
                return type(layer).__name__, own
        return " or ".join(dict.fromkeys(type(layer).__name__ for layer, _ in suspects or [(self.env, [])])), error

    def _around_the_contradiction(self, probe: Probe) -> None:
        probe.run_episodes()
        places = [index % probe.task.size for index in self._probe.focus] if self._probe else []
        space = probe.replica.action_space
        if isinstance(space, gym.spaces.Discrete):
            actions = range(space.start, space.start + space.n)
            for _ in range(_REPEATS):
                probe.try_out([(index, action, Order()) for index in places for action in actions])
                probe.revisit()


def _run_and_revisit(probe: Probe) -> None:
    probe.run_episodes()
    probe.revisit()


def tasks_of(env: Any) -> list[Task]:
    """[sub-env]: its task. All are about one product and one scheme's memory."""
    inner = vector_layers(env)[-1:]
    singles = single_envs(inner[0]) if inner else [env]
    by_env = {id(single): task_of(single) for single in singles}
    first, *others = by_env.values()
    for other in others:
        if not _same_task(first, other):
            raise OptionError(f"the envs within {type(inner[0]).__name__} differ; pass one of them")
    return [by_env[id(single)] for single in singles]


def _same_task(one: Task, other: Task) -> bool:
    def arrays(task: Task) -> list[Any]:
        product = task.product
        return [
            task.size,
            *product.mdp,
            product.starts,
            product.action,
            product.priority,
            product.min_moves,
            task.allowed,
        ]

    return all(map(np.array_equal, arrays(one), arrays(other)))


def changes_nothing(env: Any, tasks: Sequence[Task]) -> bool:
    """Whether the stack is known to change nothing without running it."""
    vector = vector_layers(env)
    if vector and (is_users(type(vector[-1]).__module__) or is_patched(vector[-1])):
        return False
    return all(map(needs_no_run, vector[:-1])) and all(map(is_plain, tasks))


def read_stack(env: Any) -> Stack:
    """The stack of a single env or a vector env that has a product. Call `confirm` before trusting its answers."""
    tasks = tasks_of(env)
    return Stack(env, tasks) if changes_nothing(env, tasks) else RunStack(env, tasks)
