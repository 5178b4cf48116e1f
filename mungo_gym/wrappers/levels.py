"""Chooses a budget's levels, and the level at which a run starts. Any choice is safe; a good one wastes little.

Rounding is fair, but its noise can leave a run short half way along a ledge. There is none between the surpluses
1 - (1 - d)^k, which pay for exactly k steps that each risk d. So the levels are some of those, for a d that is common
in the model: every k at first, and then ever fewer. Of a few such ladders the smallest that does nearly best is taken.

Where a shortcut needs more than the whole budget, the constrained optimum is a lottery between two strategies (Altman
1999). So the first level is drawn from two, whose mean is within the budget. One of them may be the track of the
unconstrained optimum, but that tells a learner much, so it is used only where the ladders lose much.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError, warn
from mungo_gym.env.task import Task
from mungo_gym.wrappers.budget import FEE, TIE, Ladder, Risks, Track, greatest_risk
from mungo_gym.wrappers.safety import Safety
from mungo_gym.wrappers.worth import favoured, worth

_MARGIN = 1e-8
"""The share of the risk that is kept back for the errors of floating point."""
_DENSITIES = 2, 6, 18, 54, 162
"""A ladder of density n has every k up to n, and then steps of k / n."""
_MOST_TRANSITIONS = 1_500_000
"""Levels times the model's transitions, unless that leaves fewer levels than the next number."""
_FEWEST_LEVELS = 6
_LITTLE = 0.02
"""The share of the gain that is given up for a start between neighbouring levels. Twice that is for fewer levels."""
_MUCH = 0.15
"""The share of the gain that is given up to do without a track."""


class _Plan(NamedTuple):
    levels: Floats
    lottery: Floats
    """[level of the `Ladder`]: the chance of starting there."""
    track: Track | None = None
    value: float = np.nan
    safest: float = np.nan
    """The value with no surplus."""


def budgeted_safety(task: Task, risks: Risks, risk: float) -> Safety:
    """A shield under which no strategy has a greater risk. That is checked on the arrays that will be played."""
    lower, upper = risks.least
    if lower > risk * (1 + TIE) or (risk == 0 and upper > 0):
        raise OptionError(f"no strategy keeps the risk within {risk:.12g}: the least risk possible is {upper:.12g}")
    surplus = np.inf if risk == 1 else max(risk * (1 - _MARGIN) - upper, 0)
    plan = _best_ladder(task, risks, surplus)
    if not np.isnan(plan.value):
        plan = _or_with_track(task, risks, surplus, plan)
    model, allowed, violated = Ladder(risks, plan.levels, plan.track).starting(plan.lottery)[0]
    worst = greatest_risk(model.mdp, violated, allowed, model.starts).at_start(model.starts)[1]
    if worst > risk * (1 + 4 * TIE):
        raise OptionError(
            f"a risk of {risk:.12g} cannot be proved in floating point, but only one of {worst:.12g}; "
            f"the least risk possible is {upper:.12g}"
        )
    if plan.value == -np.inf:
        warn(
            f"within a risk of {risk:g} every strategy that the shield allows has an infinite expected cost, since a "
            "run with no budget left must play safest; allow more risk, or ask for a probability or a discounted reward"
        )
    return Safety(model, allowed, violated, 1 - min(worst, risk), 1 - (lower + upper) / 2)


def _best_ladder(task: Task, risks: Risks, surplus: float) -> _Plan:
    if surplus == 0:
        return _Plan(np.zeros(1), np.array([1.0, 0.0]))
    if surplus >= risks.room[: len(risks.model.starts)] @ risks.model.starts:
        return _Plan(np.zeros(1), np.array([0.0, 1.0]))
    most = max(_MOST_TRANSITIONS // len(risks.model.mdp.successor), _FEWEST_LEVELS)

    def plan(step: float, density: int, top: float) -> _Plan:
        return _planned(task, risks, surplus, _levels(step, density, top, most))

    def refined(step: float, rough: _Plan) -> list[_Plan]:
        top = 1.5 * rough.levels[rough.lottery[:-1] > 0].max(initial=surplus)
        found: list[_Plan] = []
        for density in _DENSITIES:
            found.append(plan(step, density, top))
            if len(found[-1].levels) >= most or (len(found) > 3 and _is_near(found[-2], found[-1].value, _LITTLE)):
                break
        return found

    rough = {step: plan(step, _DENSITIES[1], 1) for step in _common_costs(risks, surplus)}
    plans = [each for each in rough.values() if np.isfinite(each.value)]
    if not plans:
        return plan(next(iter(rough)), _DENSITIES[2], 2 * surplus)
    value = max(each.value for each in plans)
    plans += [finer for step, each in rough.items() if _is_near(each, value, 0.2) for finer in refined(step, each)]
    value = max(each.value for each in plans)
    return min((each for each in plans if _is_near(each, value, 2 * _LITTLE)), key=lambda each: len(each.levels))


def _or_with_track(task: Task, risks: Risks, surplus: float, plan: _Plan) -> _Plan:
    """A budget that covers the unconstrained optimum should cost nothing, so then any loss counts as much."""
    track, starts = risks.track(favoured(task, risks.model, risks.offered)), risks.model.starts
    tracked = _planned(task, risks, surplus, plan.levels, track)
    bearable = 0 if track.surplus[: len(starts)] @ starts <= surplus else _MUCH
    return tracked if np.isfinite(tracked.value) and not _is_near(plan, tracked.value, bearable) else plan


def _is_near(plan: _Plan, value: float, share: float) -> bool:
    """Whether the plan gives up at most this share of what the value gains."""
    gain = value - plan.safest if np.isfinite(plan.safest) else abs(value)
    return plan.value >= value - share * max(gain, 0) - 1e-6 * abs(value)


def _common_costs(risks: Risks, surplus: float) -> list[float]:
    """Up to three costs: the greatest of each of the groups within 10% that have the greatest sums."""
    costs = np.sort(risks.cost[(risks.cost > 1e-4 * surplus) & (risks.room[risks.model.mdp.state_of_choice()] > 0)])
    found: list[float] = []
    while len(costs) and len(found) < 3:
        low, sums = np.searchsorted(costs, costs / 1.1), np.append(0, np.cumsum(costs))
        # A cost that only a lottery can pay counts for less, the rarer that lottery is won.
        last = int(np.argmax((sums[1:] - sums[low]) * np.minimum(surplus / costs, 1) ** 2))
        found.append(float(costs[last]))
        costs = costs[(costs < costs[last] / 1.5) | (costs > costs[last] * 1.5)]
    return [min(cost * (1 + 2 * FEE), 0.5) for cost in found] or [surplus / 4]


def _levels(step: float, density: int, top: float, most: int) -> Floats:
    """Surpluses that pay for 1 step and more, until one reaches `top`; and 0. A short ladder is subdivided."""
    last = np.ceil(np.log1p(-min(top, 0.99)) / np.log1p(-step))
    counts, unit = [1.0], min(2 ** np.ceil(np.log2(last / density)), 1)
    while counts[-1] < last:
        counts.append(counts[-1] + max(counts[-1] // density, unit))
    if len(counts) >= most:
        counts = np.unique(np.geomspace(1, last, most - 1).round()).tolist()
    levels: Floats = -np.expm1(np.array([0, *counts]) * np.log1p(-step))
    return levels


def _planned(task: Task, risks: Risks, surplus: float, levels: Floats, track: Track | None = None) -> _Plan:
    """The best lottery is where the concave envelope of the levels' values meets the surplus."""
    ladder = Ladder(risks, levels, track)
    needs = ladder.initial_surpluses
    below, above = np.flatnonzero(needs <= surplus), np.flatnonzero(needs > surplus)
    chance = (surplus - needs[below, None]) / (needs[above] - needs[below, None])
    chance[chance < _MARGIN] = 0
    (model, allowed, _), start = ladder.starting(np.full(len(needs), 1 / len(needs)))
    by_start = worth(task, model, allowed)
    is_known = by_start is not None and (by_start < np.inf).all()
    values = by_start[start] @ risks.model.starts if by_start is not None and is_known else needs * np.nan
    means = (1 - chance) * values[below, None] + chance * np.where(chance > 0, values[above], 0)

    def plan(low: int, high: int) -> _Plan:
        lottery = np.zeros(len(needs))
        lottery[[below[low], above[high]]] = 1 - chance[low, high], chance[low, high]
        return _Plan(levels, lottery, track, float(means[low, high]), float(values[0]))

    plain, best = plan(len(below) - 1, 0), plan(*divmod(int(np.argmax(means)), len(above)))
    return best if np.isfinite(best.value) and (track or not _is_near(plain, best.value, _LITTLE)) else plain
