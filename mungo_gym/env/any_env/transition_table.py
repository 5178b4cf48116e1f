"""Reads a model off the `P` table of an environment in the style of Gymnasium's toy-text ones."""

import collections
import copy
import math
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Mdp, ints, offsets
from mungo_gym.core.errors import OptionError, warn
from mungo_gym.env.task import layers, role_of
from mungo_gym.expressions.variables import Variable
from mungo_gym.model.arrays import ROUNDING, Rewards
from mungo_gym.model.board import Board
from mungo_gym.model.model import STEPS, Model
from mungo_gym.model.numbered import SUM_TOLERANCE, NumberedModel

ENV_REWARD = "env"
"""The reward structure that pays what the env itself does, in the mean."""
_SHAPE = "P[state][action] must be a list of (probability, next state, reward, terminated)"
_TRIAL_STEPS, _TRIAL_LENGTH = 4000, 40
_IMPLAUSIBLE = 1e-12
"""A count that the table gives less probability than this refutes it."""


class NoModelError(OptionError):
    """The env has no table that can be trusted to describe it."""


class Outcome(NamedTuple):
    """One way in which a step may go."""

    chance: float
    to: int
    over: bool


class Table(NamedTuple):
    """The part of an env's table that runs can reach. A state is its observation."""

    name: str
    starts: dict[int, float]
    moves: dict[int, list[list[Outcome]]]
    """By state and action, counted from 0. A state in which every run ends has none."""
    states: list[int]
    bounds: tuple[int, int]
    """The least and the greatest state, reachable or not."""
    actions: int
    first_action: int
    space: gym.Space[Any]
    """That of the observations."""
    rewards: dict[int, list[float]] | None
    """By state and action, as `moves`: the expected reward. None if the table has one that is no finite number."""


def read_table(env: gym.Env[Any, Any]) -> Table:
    """The env's table. Raises `NoModelError` if it has none, or one that may not describe it."""
    *wrappers, base = layers(env)
    name = type(base).__name__
    spaces = base.observation_space, base.action_space
    if getattr(base, "P", None) is None:
        raise NoModelError(f"{name} has no transition table P, so there is no model to check")
    if not all(isinstance(space, gym.spaces.Discrete) for space in spaces):
        raise NoModelError(f"the table P of {name} can be read only if observations and actions are Discrete")
    if not isinstance(base.P, Mapping | Sequence):
        raise NoModelError(f"the table P of {name} is of the type {type(base.P).__name__}, but {_SHAPE}")
    for wrapper in wrappers:
        if not _only_watches(wrapper):
            raise NoModelError(f"the table P does not show what the wrapper {type(wrapper).__name__} does")
    for method in ("step", "reset"):
        if method in vars(base) or len([kind for kind in _definers(base, method) if kind is not gym.Env]) > 1:
            raise NoModelError(f"{name} overrides {method}, so the table P may not show what it does")
    if getattr(base, "fickle_passenger", False):
        raise NoModelError(f"the table P does not show what {name} does with fickle_passenger=True")
    table = _reachable_part(base)
    if not is_toy_text(base) and (reason := _departure(base, table)):
        raise NoModelError(reason)
    return table


def is_toy_text(base: Any) -> bool:
    """Whether the env steps as Gymnasium's own do: by its table, from its attribute `s`."""
    return _definers(base, "step")[0].__module__.startswith("gymnasium.envs.toy_text.")


def _reachable_part(base: Any) -> Table:
    starts, actions, first = _starts(base), int(base.action_space.n), int(base.action_space.start)
    moves: dict[int, list[list[Outcome]]] = {}
    states, waiting = set(starts), list(starts)
    while waiting:
        if (state := waiting.pop()) not in moves:
            moves[state] = [_outcomes(base, state, first + action) for action in range(actions)]
            states.update(to for outcomes in moves[state] for _, to, _ in outcomes)
            waiting += [to for outcomes in moves[state] for _, to, over in outcomes if not over]
    listed = base.P if isinstance(base.P, Mapping) else range(len(base.P))
    every = [*states, *(int(state) for state in listed if isinstance(state, int | np.integer))]
    bounds = min(0, *every), max(every)
    moves, space = dict(sorted(moves.items())), base.observation_space
    rewards = {state: [_expected_reward(base, state, first + action) for action in range(actions)] for state in moves}
    are_finite = all(math.isfinite(reward) for row in rewards.values() for reward in row)
    name = type(base).__name__
    return Table(name, starts, moves, sorted(states), bounds, actions, first, space, rewards if are_finite else None)


def _expected_reward(base: Any, state: int, action: int) -> float:
    try:
        pairs = [(float(chance), float(reward)) for chance, _, reward, _ in base.P[state][action] if chance]
        return sum(chance * reward for chance, reward in pairs) / sum(chance for chance, _ in pairs)
    except (TypeError, ValueError, ArithmeticError):
        return math.nan


def _starts(base: Any) -> dict[int, float]:
    given = getattr(base, "initial_state_distrib", ())
    try:
        pairs = given.items() if isinstance(given, Mapping) else enumerate(given)
        starts = dict(sorted((_state(base, state), float(chance)) for state, chance in pairs if chance != 0))
    except (TypeError, ValueError):
        starts = {}
    if not _is_distribution(starts.values()):
        raise NoModelError(
            f"{type(base).__name__} has no distribution initial_state_distrib, as an array or a dict of the states' "
            "probabilities, so there is no model to check"
        )
    return starts


def _outcomes(base: Any, state: int, action: int) -> list[Outcome]:
    place = f"P[{state}][{action}] of {type(base).__name__}"
    try:
        # A defaultdict would gain the entry that it is asked for.
        row = base.P.get(state, ()) if isinstance(base.P, Mapping) else base.P[state]
        listed = row.get(action, ()) if isinstance(row, Mapping) else row[action]
    except (LookupError, TypeError):
        listed = ()
    try:
        outcomes = [Outcome(float(chance), _state(base, to), bool(over)) for chance, to, _, over in listed if chance]
    except (TypeError, ValueError):
        raise NoModelError(f"{place} is {listed!r:.80}, but {_SHAPE}, with states that are observations") from None
    if not outcomes:
        raise NoModelError(f"{place} is missing or empty, though a run can be in that state without having terminated")
    if not _is_distribution(chances := [outcome.chance for outcome in outcomes]):
        raise NoModelError(f"the probabilities in {place} are no distribution: {chances!r:.80}")
    return outcomes


def _state(base: Any, given: Any) -> int:
    state = int(given) if isinstance(given, float) and given.is_integer() else operator.index(given)
    if not 0 <= state - int(base.observation_space.start) < int(base.observation_space.n):
        raise ValueError(state)
    return state


def _is_distribution(chances: Collection[float]) -> bool:
    return all(chance >= 0 for chance in chances) and abs(sum(chances) - 1) <= SUM_TOLERANCE


def _definers(layer: Any, method: str) -> list[type]:
    """The classes that define a method, the one in force first."""
    return [kind for kind in type(layer).__mro__ if method in vars(kind)]


def _only_watches(wrapper: Any) -> bool:
    for method in ("step", "reset"):
        if method in vars(wrapper) or not role_of(_definers(wrapper, method)[0]):
            return False
    return True


def _departure(base: Any, table: Table) -> str | None:
    """Where a copy of an env of the user's own, under random actions, does not follow its table."""
    name = type(base).__name__
    try:
        trial = copy.deepcopy(base, {id(base.P): base.P})
    except (TypeError, copy.Error) as error:
        return f"{name} cannot be copied, so it cannot be compared with its table P ({error})"
    vars(trial)["render_mode"] = None
    starts: collections.Counter[Any] = collections.Counter()
    steps: dict[tuple[int, int], collections.Counter[Any]] = collections.defaultdict(collections.Counter)
    actions = np.random.default_rng(0).integers(base.action_space.n, size=_TRIAL_STEPS) + base.action_space.start
    state, ended = 0, True
    trial.reset(seed=0)
    for number, action in enumerate(actions.tolist()):
        if ended or number % _TRIAL_LENGTH == 0:
            state = int(trial.reset()[0])
            starts[state] += 1
        following, _, terminated, truncated, _ = trial.step(action)
        steps[state, action][int(following), bool(terminated)] += 1
        state, ended = int(following), terminated or truncated
    if not _is_plausible(starts, table.starts):
        return f"{name} does not start as its initial_state_distrib says"
    for (state, action), seen in steps.items():
        promised: dict[Any, float] = collections.defaultdict(float)
        for chance, to, over in table.moves[state][action - table.first_action] if state in table.moves else ():
            promised[to, over] += chance
        if not _is_plausible(seen, promised):
            return f"{name} does not follow its table P in the state {state} under the action {action}"
    return None


def _is_plausible(seen: collections.Counter[Any], promised: dict[Any, float]) -> bool:
    """Whether no outcome's count lies far out in a tail of its binomial distribution."""
    from scipy.special import bdtr, bdtrc

    for outcome in {*seen, *promised}:
        count, chance = seen[outcome], min(float(promised.get(outcome, 0)), 1.0)
        if min(bdtr(count, seen.total(), chance), bdtrc(count - 1, seen.total(), chance)) < _IMPLAUSIBLE:
            return False
    return True


def model_of_table(
    table: Table, labels: Mapping[str, str], holding: Mapping[int, Collection[str]], board: Board | None = None
) -> Model:
    """The variable `s` is the observation, and on a board `x` and `y` are its cell. After `over` the state repeats.

    `labels` gives each label of the model its name in `holding`. States are numbered breadth first. The reward
    structure `steps` pays 1 a step, and `env` the table's expected reward, which is 0 after `over`.
    """
    sums = (sum(each.chance for each in outcomes) for row in table.moves.values() for outcomes in row)
    if abs((worst := max(sums, key=lambda total: abs(total - 1))) - 1) > ROUNDING:
        warn(f"the table of {table.name}: some probabilities sum to {worst:.15g}, not 1; they are scaled to sum to 1")
    states = [(state, False) for state in table.starts]
    numbers = {state: number for number, state in enumerate(states)}
    choices: list[dict[int, float]] = []
    for state, over in states:
        for outcomes in [[Outcome(1.0, state, True)]] * table.actions if over else table.moves[state]:
            total, merged = sum(outcome.chance for outcome in outcomes), collections.defaultdict[int, float](float)
            for chance, to, ends in outcomes:
                if (to, ends) not in numbers:
                    numbers[to, ends] = len(states)
                    states.append((to, ends))
                merged[numbers[to, ends]] += chance / total
            choices.append(merged)
    mdp = Mdp(
        offsets(np.full(len(states), table.actions)),
        offsets([len(choice) for choice in choices]),
        ints([target for choice in choices for target in choice]),
        np.array([chance for choice in choices for chance in choice.values()]),
    )
    chances = np.array(list(table.starts.values()))
    variables = [Variable("s", *table.bounds), Variable("over", 0, 1, is_boolean=True)]
    valuations = np.array(states, np.int64)
    if board:
        variables += [Variable("x", 0, board.width - 1), Variable("y", 0, board.height - 1)]
        valuations = np.column_stack([valuations, valuations[:, 0] % board.width, valuations[:, 0] // board.width])
    rewards = {STEPS: Rewards(state=1.0)}
    if table.rewards is not None:
        earned = [[0.0] * table.actions if over else table.rewards[state] for state, over in states]
        rewards[ENV_REWARD] = Rewards(action=np.ravel(earned))
    model = NumberedModel(
        table.space,
        table.first_action,
        f"the table of {table.name}",
        mdp,
        np.tile(np.arange(table.actions), len(states)),
        [f"a{action}" for action in range(table.actions)],
        variables,
        valuations,
        labels={label: np.array([name in holding[s] for s, _ in states]) for label, name in labels.items()},
        rewards=rewards,
        starts=chances / chances.sum(),
    )
    model.board = board
    return model


def put_in_state(env: gym.Env[Any, Any], state: int) -> dict[str, Any]:
    """Reset the env into a state of its table. Returns that `info`, or an empty one if `reset` starts elsewhere."""
    base: Any = env.unwrapped
    distribution = base.initial_state_distrib
    certain = np.asarray(np.arange(len(distribution)) == state, np.float64)
    if isinstance(distribution, Mapping):
        base.initial_state_distrib = {state: 1.0}
    elif certain.any():
        base.initial_state_distrib = certain
    try:
        observation, info = env.reset()
    finally:
        base.initial_state_distrib = distribution
    if observation == state:
        return info
    base.s = state
    return {}
