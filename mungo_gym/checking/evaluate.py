"""Confidence bounds on a strategy's probability, from runs of the user's real env.

Of n independent runs, m are certain to meet the objective and f to fail it. A run meets it with probability p, so
the chance of a certain success is at most p and that of a certain failure at most 1 - p. One-sided Clopper-Pearson
bounds on these two chances, each wrong with probability at most (1 - confidence) / 2, therefore enclose p.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.checking.sampling.copies import Copies, copies_of
from mungo_gym.checking.sampling.judge import Run, automaton_layer
from mungo_gym.checking.sampling.verdicts import Verdict
from mungo_gym.checking.verify import TOLERANCE, opponent_weights, verify
from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError, require_choice, require_count, require_range, warn
from mungo_gym.env.stack.layers import spaces_of
from mungo_gym.env.task import task_of
from mungo_gym.strategies.actors import Actor, Reading, Turn, actor_of
from mungo_gym.strategies.answers import refuse_a_class


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. The objective's probability lies between `lower` and `upper`, at this `confidence`."""

    lower: float
    upper: float
    met: float
    """The share of the runs that are certain to meet the objective."""
    failed: float
    """The share that are certain not to."""
    undecided: float
    steps: float
    """The mean number of model steps until a run was met, among those that were; NaN if none was."""
    accepting_rate: float
    """The accepting steps per model step, over all runs, each until it was decided."""
    episodes: int
    confidence: float
    note: str | None
    """Why the interval is wider than the number of runs explains, if it is."""


class _Objective(NamedTuple):
    """What `evaluate` must know of an env's objective."""

    is_given: bool
    minimise: bool
    is_game: bool
    has_opponent: bool
    can_be_met: bool
    """Whether the automaton has a state in which the objective is met for good."""


def evaluate(
    env: Any,
    strategy: Any,
    *,
    episodes: int = 4000,
    horizon: int = 1000,
    confidence: float = 0.95,
    seed: int | None = 0,
    tolerance: float = TOLERANCE,
    deterministic: bool = True,
    opponent: Any = None,
) -> Evaluation:
    """Bounds on the probability that a strategy meets the env's objective, by running it.

    Args:
        env: any env with an objective, with its wrappers; or a Gymnasium vector env or SB3 `VecEnv` of such.
        strategy: what `verify` takes, or a recurrent policy.
        episodes: the number of runs.
        horizon: the steps of `env` after which a run counts as undecided.
        confidence: the least chance that the interval holds the probability.
        seed: for the env and the strategy's mixing; None for fresh random numbers.
        tolerance: actions whose Q-value is within this times the best one's size are mixed uniformly.
        deterministic: whether a network takes its best action or samples.
        opponent: in a game, Min's play, as for `verify`. By default the env's own `Opponent`, or else `"optimal"`.
    """
    episodes, horizon = require_count("episodes", episodes), require_count("horizon", horizon)
    require_range("confidence", confidence, 0, 1, ends="()")
    require_range("tolerance", tolerance, 0)
    if isinstance(opponent, str):
        require_choice("opponent", opponent, ("optimal", "learned", "random"))
    random = np.random.default_rng(None if seed is None else require_count("seed", seed, 0))
    reading = Reading(tolerance, deterministic, random)
    with contextlib.ExitStack() as undo:
        copies = copies_of(env, undo)
        objective: _Objective = copies.each(_objective_of)[0]
        if not objective.is_given:
            raise OptionError("this env has no objective to evaluate; give make an automaton, ltl= or property=")
        _require_fit(env, strategy)
        plays_min = objective.is_game and not (opponent is None and objective.has_opponent)
        reply = (
            _reply(env, copies, strategy, "optimal" if opponent is None else opponent, reading) if plays_min else None
        )
        actor = actor_of(strategy, copies, reading, undo)
        copies.watch(reply)
        runs: list[Run] = []
        while len(runs) < episodes:
            env_seed = None if runs else int(random.integers(2**31))
            runs += _one_round(copies, actor, min(copies.count, episodes - len(runs)), horizon, env_seed)
    return _summary(runs, objective, confidence)


def _objective_of(env: gym.Env[Any, Any]) -> _Objective:
    layer = automaton_layer(env)
    objective = layer.objective
    if objective.scheme:
        kind = objective.name
        raise OptionError(
            f"evaluate bounds a probability, not {kind}. Where verify cannot compute them either, "
            "average the env's rewards over runs of your own"
        )
    is_given, minimise = objective.is_given, objective.minimise
    can_be_met = bool((layer.monitor.trap if minimise else layer.monitor.sink).any())
    return _Objective(is_given, minimise, layer.monitor.game, env.has_wrapper_attr("opponent"), can_be_met)


def _require_fit(env: Any, strategy: Any) -> None:
    """Refuse one of our agents that learned on another product, where the env has one to compare."""
    refuse_a_class(strategy)
    if hasattr(strategy, "require_fit") and getattr(strategy, "env", None) is not env:
        try:
            task = task_of(env)
        except OptionError:
            return
        strategy.require_fit(replace(task, outer_spaces=spaces_of(env)))


def _reply(env: Any, copies: Copies, strategy: Any, opponent: Any, reading: Reading) -> Any:
    """Min's play, as a `Judge` takes it: weights, "random" or None."""
    if isinstance(opponent, str) and opponent != "optimal":
        return None if opponent == "learned" else "random"
    if not copies.each(_has_product)[0]:
        raise OptionError("without a product, Min can only play opponent='random' or 'learned'")
    if not isinstance(opponent, str):
        return copies.each(_weights_of_min, opponent)[0]
    try:
        return verify(env, strategy, tolerance=reading.tolerance, deterministic=reading.deterministic).chain.weight
    except OptionError as refusal:
        warn(
            f"Min plays her optimal strategy of the game. Her best answer to this strategy may do better for her, "
            f"but cannot be computed: {refusal}"
        )
    return copies.each(_weights_of_min, opponent)[0]


def _has_product(env: gym.Env[Any, Any]) -> bool:
    return "product" in vars(env.unwrapped)


def _weights_of_min(env: Any, opponent: Any) -> Floats:
    """Her strategy sees what the scheme's wrapper shows, as under `Opponent`."""
    while env.has_wrapper_attr("payments") and "payments" not in vars(env):
        env = env.env
    return opponent_weights(task_of(env), opponent)


def _one_round(copies: Copies, actor: Actor, wanted: int, horizon: int, seed: int | None) -> list[Run]:
    """One run in each of the first `wanted` copies. Waiting for them all keeps short runs from being favoured."""
    observations = copies.reset(seed)
    copies.follow()
    actor.begin()
    runs, over = copies.runs(), [False] * copies.count
    for _ in range(horizon):
        going = [copy for copy in range(wanted) if runs[copy].verdict == Verdict.OPEN and not over[copy]]
        if not going:
            break
        masks: Any = actor.masks() if actor.masks else [None] * copies.count
        actions = actor.act([Turn(copy, observations[copy], masks[copy], runs[copy]) for copy in going])
        if len(going) < copies.count:
            chosen = dict(zip(going, actions))
            actions = [chosen.get(copy, action) for copy, action in enumerate(_idle_actions(copies))]
        observations, ended = copies.step(actions)
        latest = copies.runs()
        for copy in going:
            over[copy] = bool(ended[copy]) or latest[copy].cut
            runs[copy] = replace(latest[copy], cut=True) if over[copy] else latest[copy]
    return [replace(run) for run in runs[:wanted]]


def _idle_actions(copies: Copies) -> list[Any]:
    """[copy]: some enabled action. The copies of a vector env step together, so those that are done need one too."""
    space = copies.action_space
    if isinstance(space, gym.spaces.Discrete):
        return [int(space.start + mask.argmax()) for mask in copies.masks()]
    return [space.sample()] * copies.count


def _summary(runs: list[Run], objective: _Objective, confidence: float) -> Evaluation:
    """For `Pmin` the automaton accepts the negation of what was asked."""
    meeting, failing = Verdict.ACCEPTED, Verdict.REJECTED
    if objective.minimise:
        meeting, failing = failing, meeting
    met = [run for run in runs if run.verdict == meeting]
    failed = [run for run in runs if run.verdict == failing]
    undecided = [run for run in runs if run.verdict == Verdict.OPEN]
    count, risk, steps = len(runs), (1 - confidence) / 2, sum(run.steps for run in runs)
    return Evaluation(
        lower=least_chance(len(met), count, risk),
        upper=1 - least_chance(len(failed), count, risk),
        met=len(met) / count,
        failed=len(failed) / count,
        undecided=len(undecided) / count,
        steps=sum(run.steps for run in met) / len(met) if met else math.nan,
        accepting_rate=sum(run.accepting_steps for run in runs) / steps if steps else math.nan,
        episodes=count,
        confidence=confidence,
        note=_note(undecided, bool(met), objective.can_be_met),
    )


def least_chance(successes: int, trials: int, risk: float) -> float:
    """The Clopper-Pearson bound: the p at which so many successes or more have the probability `risk`."""
    from scipy.special import betaincinv

    return float(betaincinv(successes, trials - successes + 1, risk)) if successes else 0.0


def _note(undecided: list[Run], any_met: bool, can_be_met: bool) -> str | None:
    cut = sum(run.cut for run in undecided)
    sentences = []
    if len(undecided) > cut:
        sentences.append(f"Runs still undecided at the horizon: {len(undecided) - cut:,}.")
    if cut:
        sentences.append(f"Runs that the env or a wrapper ended while undecided: {cut:,}.")
    if undecided and not any_met and can_be_met:
        sentences.append("No run met the objective: the strategy may never do so, or may need longer runs.")
    elif undecided and not any_met:
        sentences.append(
            "No run was certain to meet the objective. For one such as GF goal or G safe no finite run can be: "
            "see accepting_rate."
        )
    return " ".join(sentences) or None
