"""Runs a copy of a stack, and holds it to one rule: what it does is a function of the task's index alone.

In each index the stack shows one observation and one set of masks, and turns each action into one step of
the env. Every call is compared with what earlier ones showed, so memory or chance appears as a contradiction.
"""

import contextlib
import copy
import hashlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import gather_rows
from mungo_gym.env.stack.copying import entries, put
from mungo_gym.env.stack.replica import Replica, Result
from mungo_gym.env.stack.stand_ins import ExtremeGenerators
from mungo_gym.env.stack.steering import Order, Record, Steering, require_unmoved
from mungo_gym.env.task import Task

_CALLS_PER_REFILL = 20
_SHORT_RUNS, _SHORT_RUN, _LONG_RUN = 40, 12, 300
_MOST_REVISITS = 2_000
_FULLY_RUN_SUB_ENVS = 4
_LARGE = 2**16 * 3**2 * 5**6 * 7 - 3
"""Three steps before a multiple of the usual periods, for a wrapper that acts every so many steps."""
_LONG = 1_000_000
_MOST_ENTRIES = 1_000

Sizes: TypeAlias = dict[tuple[int, Hashable], float]
"""[place of a holder, name]: a number, or the length of a list."""


class UnverifiableError(Exception):
    """The stack breaks the rule. The message says how, with the stack as `it`."""


class View(NamedTuple):
    """What a stack shows in one index."""

    observation: Any
    mask: Any
    """From `action_masks()`."""
    info_mask: Any


class Effect(NamedTuple):
    """What an action does in one index."""

    choice: int
    """Of the product."""
    enabled: bool
    """Whether it arrives as an enabled action, and not as a disabled one that stands for that."""


def key_of(value: Any) -> Hashable:
    """Equal for equal observations or actions, whatever their types of number."""
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return frozenset((name, key_of(part)) for name, part in value.items())
    if isinstance(value, tuple):
        return tuple(map(key_of, value))
    numbers = np.asarray(value, np.float64)
    return numbers.item() if numbers.size == 1 else hashlib.blake2b(numbers.tobytes(), digest_size=16).digest()


class _Counters:
    """The numbers and lists within the `holders`, which are dicts and the cells of closures.

    They make a copy look as if it had run for very long, so that a wrapper that waits for its millionth step shows it.
    """

    def __init__(self, holders: Iterable[Any]) -> None:
        self._holders = [each for each in holders if not isinstance(each, dict) or len(each) <= _MOST_ENTRIES]

    def sizes(self) -> Sizes:
        """Each one's size now."""
        found: Sizes = {}
        for place, holder in enumerate(self._holders):
            for name, value in entries(holder).items():
                if type(value) in (int, float, np.int64, np.float64):
                    found[place, name] = value
                elif type(value) is list:
                    found[place, name] = len(value)
        return found

    @contextlib.contextmanager
    def enlarged(self, counters: Iterable[tuple[int, Hashable]]) -> Iterator[None]:
        """For a while these numbers are very large, and these lists very long."""
        with contextlib.ExitStack() as undo:
            for place, name in counters:
                holder = self._holders[place]
                value = entries(holder)[name]
                undo.callback(put, holder, name, value)
                larger = value * (_LONG // max(len(value), 1)) if type(value) is list else type(value)(_LARGE)
                put(holder, name, larger)
            yield


def _growing(moments: Sequence[Sizes]) -> set[tuple[int, Hashable]]:
    """The counters that grew from each moment to the next."""
    always = set.intersection(*map(set, moments))
    return {name for name in always if all(earlier[name] < later[name] for earlier, later in pairwise(moments))}


class Probe:
    """Steps a copy of `env`, whose sub-envs hold the `tasks`. Build it and use it within `running_a_copy`.

    With `checks_payments`, the rewards, discounts and endings must also be those of the scheme.
    """

    def __init__(self, env: Any, tasks: Sequence[Task], generators: ExtremeGenerators, checks_payments: bool) -> None:
        self.task, self.checks_payments = tasks[0], checks_payments
        self.replica = Replica(env, tasks, generators)
        self.steerings = self.replica.steerings
        self.shown: dict[int, tuple[Hashable, ...]] = {}
        """[index]: the keys of its `View`."""
        self.effects: dict[int, dict[Hashable, tuple[Any, Effect]]] = {}
        """[index][an action's key]: the action and its effect."""
        self.focus: list[int] = []
        """The indices of the last step: where a contradiction is likely to show again."""
        self._views: list[View] = []
        self._running, self._calls = False, 0
        self._imposed_seeds: set[tuple[int, int]] = set()
        """(sub-env, seed), for the resets that were given a seed although we gave none."""
        self._actions = copy.deepcopy(self.replica.action_space)
        self._actions.seed(0)

    def look(self, indices: Sequence[int]) -> list[View]:
        """What is shown in each index."""
        views = []
        for group in self._groups(indices):
            self._go_to(group)
            views += copy.deepcopy(self._views)
        return views[: len(indices)]

    def effects_of(self, pairs: Sequence[tuple[int, Any]]) -> list[Effect]:
        """The effect of each action in its index."""
        new = [(index, action) for index, action in pairs if key_of(action) not in self.effects.get(index, ())]
        self.try_out([(index, action, Order()) for index, action in new])
        return [self.effects[index][key_of(action)][1] for index, action in pairs]

    def try_out(self, trials: Sequence[tuple[int, Any, Order]]) -> None:
        """Take each action in its index, and let the step turn out as ordered."""
        for group in self._groups(trials):
            indices, actions, orders = zip(*group)
            self._go_to(indices)
            self._step(actions, orders)

    def revisit(self) -> None:
        """Come again to the indices in which actions were tried, in another order and by other ways."""
        known = self.steerings[0].random.permutation(list(self.effects))[:_MOST_REVISITS].tolist()
        for group in self._groups(known):
            self._go_to(group)
            self._walk(3)

    def run_episodes(self) -> None:
        """Whole runs from the start: short ones that end, a long one, and more with the wrappers' counters enlarged."""
        counters = _Counters(self.replica.holders)
        share = min(max(_FULLY_RUN_SUB_ENVS / len(self.steerings), 0.1), 1)  # many sub-envs need fewer steps each
        runs, steps = int(share * _SHORT_RUNS / 2), int(share * _LONG_RUN / 2)
        over_runs = [self._sizes(counters)]
        for seeded in (False, True):
            for run in range(runs):
                self._reset(run * len(self.steerings) if seeded else None)
                self._walk(1 + run % _SHORT_RUN, Order(may_end=run % 2 == 0), Order(may_end=True, truncates=True))
            over_runs.append(self._sizes(counters))
        over_steps = over_runs[-1:]
        for _ in range(2):
            self._walk(steps)
            over_steps.append(self._sizes(counters))
        if grown := (_growing(over_runs) | _growing(over_steps)) & over_steps[-1].keys():
            # Such a counter may also be a place in an array, and then enlarging it shows nothing.
            with counters.enlarged(grown), contextlib.suppress(LookupError):
                for _ in range(runs):
                    self._walk(_SHORT_RUN)
                    self._running = False
        self._running = False

    def _sizes(self, counters: _Counters) -> Sizes:
        """Always taken in one index, so that a number that only mirrors the state does not seem to grow."""
        self._go_to([0] * len(self.steerings))
        return counters.sizes()

    def _groups(self, items: Sequence[Any]) -> list[list[Any]]:
        """One item for each sub-env. The last group is filled up with items from the start."""
        width = len(self.steerings)
        return [[items[(at + place) % len(items)] for place in range(width)] for at in range(0, len(items), width)]

    def _go_to(self, indices: Sequence[int]) -> None:
        """Arrive by a step, since a wrapper may rightly keep what the last step showed."""
        for _ in range(2):
            if not self._running:
                self._reset()
            self._step(self._any_actions(), [Order(index) for index in indices])
            if self._running:
                return
        self._reset(starts=indices)  # some wrapper ends each run that steps there

    def _walk(self, steps: int, order: Order = Order(), last: Order | None = None) -> None:  # noqa: B008
        for step in range(steps):
            if not self._running:
                self._reset()
            self._step(self._any_actions(), [last if last and step == steps - 1 else order] * len(self.steerings))

    def _any_actions(self) -> list[Any]:
        """[sub-env]: mostly an action that has been tried there, so that there is something to compare with."""
        actions = []
        for steering, view in zip(self.steerings, self._views):
            tried = list(self.effects.get(steering.index, {}).values())
            repeats = tried and steering.random.random() < 0.8
            actions.append(
                tried[steering.among(0, len(tried))][0] if repeats else self._new_action(steering, view.mask)
            )
        return actions

    def _new_action(self, steering: Steering, mask: Any) -> Any:
        """One that the masks allow, if there are any: a wrapper may reject the others."""
        space = self._actions
        if not isinstance(space, gym.spaces.Discrete):
            return space.sample()
        allowed = np.flatnonzero(mask) if np.shape(mask) == (space.n,) and np.any(mask) else np.arange(space.n)
        return int(space.start + allowed[steering.among(0, len(allowed))])

    def _prepare(self) -> None:
        if self._calls % _CALLS_PER_REFILL == 0:
            self.replica.generators.refill()
        self._calls += 1
        for steering in self.steerings:
            steering.record, steering.start = Record(), None

    def _reset(self, seed: int | None = None, starts: Sequence[int] = ()) -> None:
        self._prepare()
        for steering, start in zip(self.steerings, starts):
            steering.start = start
        results = self.replica.reset(seed)
        for number, steering in enumerate(self.steerings):
            self._check_reset(number, steering.record, seed)
        self.replica.replace_new_generators()
        self._running = True
        self._see(results)

    def _check_reset(self, number: int, record: Record, seed: int | None) -> None:
        several_starts = len(self.task.product.starts) > 1
        if record.choices or not record.seeds:
            raise UnverifiableError("its reset steps the env under it, or does not reset it")
        if (several_starts and (len(record.seeds) > 1 or record.options)) or "state" in (record.options or ()):
            raise UnverifiableError("its reset has a say in where a run starts")
        if seed is None and (imposed := record.seeds[-1]) is not None:
            if (number, imposed) in self._imposed_seeds:
                raise UnverifiableError("it gives several runs the same seed")
            self._imposed_seeds.add((number, imposed))

    def _step(self, actions: Sequence[Any], orders: Sequence[Order]) -> None:
        self._prepare()
        self.focus = [steering.index for steering in self.steerings]
        for steering, order in zip(self.steerings, orders):
            steering.order = order
        results = self.replica.step(actions)
        for steering, index, action, result in zip(self.steerings, self.focus, actions, results):
            self._check_step(steering, index, action, result)
        self._running = not any(result.paid.terminated or result.truncated for result in results)
        if self._running:
            self._see(results)

    def _check_step(self, steering: Steering, index: int, action: Any, result: Result) -> None:
        record, ended = steering.record, result.paid.terminated or result.truncated
        if len(record.choices) != 1 or record.paid is None:
            raise UnverifiableError(f"one of its steps made {len(record.choices)} steps of the env under it")
        if record.seeds and not ended:
            raise UnverifiableError("it resets the env within a run")
        effect = Effect(record.choices[0], record.enabled)
        if self.effects.setdefault(index, {}).setdefault(key_of(action), (action, effect))[1].choice != effect.choice:
            raise UnverifiableError(f"what the action {action} does {self._in(index)} depends on the past or on chance")
        if not record.same_event and (self.checks_payments or self.task.size > self.task.product.states):
            raise UnverifiableError("it changes the events that the scheme reads")
        ends_early = result.paid.terminated and not (
            record.paid.terminated or result.truncated or steering.order.truncates
        )
        if ends_early and not self._is_final(record.arrival):
            raise UnverifiableError(f"it ends runs {self._in(record.arrival)}, where the objective is still open")
        if self.checks_payments and (steering.order.may_end or not result.paid.terminated):
            self._check_payment(record, result)

    def _check_payment(self, record: Record, result: Result) -> None:
        assert record.paid
        for what, given, due in zip(("rewards", "discounts", "endings"), result.paid, record.paid):
            if given != due and given != np.float32(due):  # Stable-Baselines3 keeps rewards in single precision
                raise UnverifiableError(f"it changes the {what}")
        shows_choice = self.task.wrapper is None and not self.task.product.monitor.on_arrival
        if shows_choice and result.info.get("event") != self.task.product.event[record.choices[0]]:
            raise UnverifiableError("it changes the events that the scheme reads")

    def _is_final(self, index: int) -> bool:
        """Whether no action matters any more: the model stays where it is, or the automaton is about to decide."""
        product = self.task.product
        state, mdp = index % product.states, product.mdp
        if product.monitor.reads_ahead:  # it may pay for staying, and for the last step
            return bool(product.monitor.decided[product.automaton_state[state]])
        choices = np.arange(*mdp.first_choice[state : state + 2])
        following = mdp.successor[gather_rows(mdp.first_successor, choices)[1]]
        stays = (product.model_state[following] == product.model_state[state]).all()
        if product.objective.only_watches:  # the env pays on after the verdict
            return bool(stays and not self.task.model_rewards[choices].any())
        return bool(stays or product.monitor.decided[product.automaton_state[following]].all())

    def _see(self, results: Sequence[Result]) -> None:
        masks = self.replica.masks()
        self._views = [View(each.observation, mask, each.info.get("action_mask")) for each, mask in zip(results, masks)]
        for steering, base, view in zip(self.steerings, self.replica.bases, self._views):
            require_unmoved(base)
            keys = key_of(view.observation), _mask_key(view.mask), _mask_key(view.info_mask)
            for what, now, before in zip(
                ("observation", "mask", "mask"), keys, self.shown.setdefault(steering.index, keys)
            ):
                if now != before:
                    self.focus = [*self.focus, steering.index]
                    raise UnverifiableError(f"its {what} {self._in(steering.index)} depends on the past or on chance")

    def _in(self, index: int) -> str:
        return f"in the state ({self.task.product.describe(index % self.task.product.states)})"


def _mask_key(mask: Any) -> bytes | None:
    return None if mask is None else np.asarray(mask, np.bool_).tobytes()
