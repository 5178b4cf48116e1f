"""Reads a model off the `P` table of an environment in the style of Gymnasium's toy-text ones."""

import collections
import contextlib
import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.core.arrays import Floats
from mungo_gym.core.text import Source
from mungo_gym.env.task import layers
from mungo_gym.prism.initial import Starts
from mungo_gym.prism.model import Model, load_model

_ONLY_WATCHING = {
    "gymnasium.wrappers.common": ("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    "gymnasium.wrappers.rendering": ("RenderCollection", "RecordVideo", "HumanRendering"),
    "gymnasium.wrappers.stateful_reward": ("NormalizeReward",),
    "gymnasium.core": ("Wrapper", "RewardWrapper"),
    "stable_baselines3.common.monitor": ("Monitor",),
}
"""By module, the classes whose `step` and `reset` change no transition."""
_TRIAL_STEPS, _TRIAL_LENGTH = 4000, 40
_IMPLAUSIBLE = 1e-12
"""A count that the table gives less probability than this refutes it."""


def why_no_model(env: gym.Env[Any, Any]) -> str | None:
    """Why the env's table cannot be trusted to describe it, if it cannot."""
    *wrappers, base = layers(env)
    name = type(base).__name__
    spaces = base.observation_space, base.action_space
    if not isinstance(getattr(base, "P", None), dict) or not all(isinstance(s, gym.spaces.Discrete) for s in spaces):
        return f"{name} has no transition table P, so there is no model to check"
    chances = np.asarray(getattr(base, "initial_state_distrib", ()), np.float64)
    if chances.ndim != 1 or (chances < 0).any() or not np.isclose(chances.sum(), 1):
        return f"{name} has no distribution initial_state_distrib, so there is no model to check"
    for wrapper in wrappers:
        if not _only_watches(wrapper):
            return f"the table P does not show what the wrapper {type(wrapper).__name__} does"
    for method in ("step", "reset"):
        if method in vars(base) or len([kind for kind in _definers(base, method) if kind is not gym.Env]) > 1:
            return f"{name} overrides {method}, so the table P may not show what it does"
    if getattr(base, "fickle_passenger", False):
        return f"the table P does not show what {name} does with fickle_passenger=True"
    if _definers(base, "step")[0].__module__.startswith("gymnasium.envs.toy_text."):
        return None
    return _departure(base)


def _definers(layer: Any, method: str) -> list[type]:
    """The classes that define a method, the one in force first."""
    return [kind for kind in type(layer).__mro__ if method in vars(kind)]


def _only_watches(wrapper: Any) -> bool:
    for method in ("step", "reset"):
        kind = _definers(wrapper, method)[0]
        if method in vars(wrapper) or kind.__name__ not in _ONLY_WATCHING.get(kind.__module__, ()):
            return False
    return True


def _departure(base: Any) -> str | None:
    """Where a copy of an env of the user's own, under random actions, does not follow its table."""
    name = type(base).__name__
    try:
        trial = copy.deepcopy(base, {id(base.P): base.P})
    except (TypeError, copy.Error) as error:
        return f"{name} cannot be copied, so it cannot be compared with its table P ({error})"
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
    if not _is_plausible(starts, dict(enumerate(base.initial_state_distrib))):
        return f"{name} does not start as its initial_state_distrib says"
    for (state, action), seen in steps.items():
        promised: dict[Any, float] = collections.defaultdict(float)
        for chance, to, _, over in base.P[state][action] if state in base.P else ():
            promised[int(to), bool(over)] += chance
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
    env: gym.Env[Any, Any], propositions: Sequence[str], labels: Callable[[Any], Collection[str]]
) -> Model:
    """The variable `s` is the observation, and proposition k is the label `pk`. After `over` the state repeats."""
    base: Any = env.unwrapped
    table, first_action = base.P, int(base.action_space.start)
    lines = ["mdp", "module table", f"s : [{min(0, *table)}..{max(table)}];", "over : bool;"]
    for action in range(base.action_space.n):
        lines.append(f"[a{action}] over -> true;")
        for state, row in table.items():
            updates = (
                f"{float(chance)!r} : (s'={int(to)}) & (over'={str(bool(over)).lower()})"
                for chance, to, _, over in row[first_action + action]
            )
            lines.append(f"[a{action}] !over & s={state} -> {' + '.join(updates)};")
    lines.append("endmodule")
    holding = {}
    for state in table:
        with _standing_in(base, state):
            holding[state] = labels(state)
    for number, name in enumerate(propositions):
        states = [f"s={state}" for state in table if name in holding[state]]
        lines.append(f'label "p{number}" = {" | ".join(states) or "false"};')
    model = load_model(Source(f"the table of {type(base).__name__}", "\n".join(lines)))
    return Model(model.program, model.limits, model.sum_tolerance, _starts(base.initial_state_distrib))


def _starts(distribution: Floats) -> Starts:
    chances = np.asarray(distribution, np.float64)
    states = np.flatnonzero(chances)
    return Starts(np.column_stack([states, np.zeros_like(states)]), chances[states] / chances.sum())


@contextlib.contextmanager
def _standing_in(base: Any, state: int) -> Iterator[None]:
    """A labelling function may read the env's state `s` rather than its argument."""
    before = vars(base).get("s")
    base.s = state
    try:
        yield
    finally:
        if before is None:
            vars(base).pop("s", None)
        else:
            base.s = before


def put_in_state(env: gym.Env[Any, Any], state: int) -> dict[str, Any]:
    """Reset the env into a state of its table. Returns that `info`, or an empty one if `reset` starts elsewhere."""
    base: Any = env.unwrapped
    distribution = base.initial_state_distrib
    base.initial_state_distrib = (np.arange(len(distribution)) == state).astype(np.float64)
    try:
        observation, info = env.reset()
    finally:
        base.initial_state_distrib = distribution
    if observation == state:
        return info
    base.s = state
    return {}
