"""The best expected return under any discount, 1 included: the limit of the expected sum of the first n rewards.

With no discount, or hardly any, a step's discount is read as a chance that the run ends.

1. The end components show where the total is infinite, or has no limit.
2. Elsewhere the run must end, or stop where it can rest for nothing. That is a stochastic shortest path problem, and
   policy iteration from a policy that ends only meets such policies (Bertsekas and Tsitsiklis 1991).
3. If runs are so long that doubles could hide a gain, decimal arithmetic finishes it.

In a game, each player takes the best strategy for a vanishing discount. The other's best answers to these two bound
the value.

Where a run can go on for ever without a discount, and what it then earns.

It stays in an end component, and its total follows from the mean reward of a step there. A positive mean makes it
infinite, and a negative one minus infinity. With a mean of 0 the total stops changing if no step pays anything, and
otherwise swings for ever. The graph decides, unless a component has rewards of both signs.
"""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, ints, offsets, row_of
from mungo_gym.core.errors import OptionError, PrecisionWarning, warn
from mungo_gym.graphs.attractors import Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import end_components
from mungo_gym.solving.numerics.elimination import OutOfWork, Work, context, optimise
from mungo_gym.solving.numerics.rounding import without_residue
from mungo_gym.solving.quotient import surely_reaching
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import total_cost
from mungo_gym.solving.rewards.discounted import SMALLEST_RETURN, Returns, Unrolled, discounted_returns
from mungo_gym.solving.rewards.gain import best_recurrence
from mungo_gym.solving.rewards.long_run import renewal_ratio, with_stops
from mungo_gym.solving.rewards.ties import decimal_choices

_BALANCED = 1e-12
"""Mean gains and losses that differ by less than this share cancel, as 0.1 + 0.2 and 0.3 should."""


class Endless(NamedTuple):
    """[state]: what staying in an end component around it can bring."""

    growing: Bools
    swinging: Bools
    resting: Bools
    """A step that pays nothing, for ever."""
    rest: Ints
    """The component in which it rests."""
    choice: Ints
    """A choice that lets the total grow, or else rests."""


def endless(graph: Graph, reward: Floats) -> Endless:
    """Classify the end components for a player who maximises."""
    rest, idle = end_components(graph, reward == 0)
    choice = graph.some_choice(idle)
    harmless = end_components(graph, reward >= 0)[1]
    earning = attract(graph, harmless, choices=harmless & (reward > 0))
    growing, swinging = earning.inside, np.zeros(graph.mdp.states, np.bool_)
    choice[growing] = steepest(graph, earning, harmless & (reward > 0))[growing]

    component, staying = end_components(graph, np.ones(graph.mdp.choices, np.bool_))
    mixed = np.isin(component, component[graph.source[staying & (reward > 0)]])
    mixed &= ~np.isin(component, component[growing])
    if mixed.any():
        gaining, swinging, best = _by_mean(graph, component, staying & graph.offered_by(mixed), reward)
        growing, choice = growing | gaining, np.where(gaining, best, choice)
    return Endless(growing, swinging, graph.offering(idle), rest, choice)


def _by_mean(graph: Graph, component: Ints, staying: Bools, reward: Floats) -> tuple[Bools, Bools, Ints]:
    """[state]: whether its best mean is positive, whether it may swing, and a choice with the best mean."""
    mdp, source, ones = graph.mdp, graph.source, np.ones(graph.mdp.choices)
    choice, anchors, _, bias = best_recurrence(graph, component, staying, reward, ones)
    (least_gain, most_gain), (least_loss, most_loss) = (
        renewal_ratio(mdp, choice, anchors, np.maximum(part, 0.0), ones, Request(_BALANCED))
        for part in (reward, -reward)
    )
    gaining = np.isin(component, component[anchors[least_gain > most_loss * (1 + _BALANCED)]])
    losing = np.isin(component, component[anchors[least_loss > most_gain * (1 + _BALANCED)]])
    # Where the best mean is 0, the cycles that attain it are those of the choices that keep the bias.
    size = np.abs(reward) + mdp.expectation(np.abs(bias))
    keeping = reward + mdp.expectation(bias) - bias[source] >= -10 * _BALANCED * size
    keeping[choice] = True
    cycle, cycling = end_components(graph, keeping & staying & graph.offered_by(~gaining & ~losing))
    return gaining, np.isin(cycle, cycle[source[cycling & (reward != 0)]]), choice


_LONGEST_RUN = 1e7
"""Over this many steps, the gains that doubles overlook stay in the eighth digit."""
SLIGHT_LEAK = 1 / _LONGEST_RUN
_SAME, _TIED = 1e-9, 1e-12
_SPARE_DIGITS, _MOST_DIGITS = 50, 500


def solve_returns(
    unrolled: Unrolled, weight: Floats | None = None, free: Bools | None = None, starts: int = 1
) -> Returns:
    """Max maximises and Min minimises in the `free` states (all, by default); the others mix by `weight`.

    A value is infinite where the total is unbounded, and NaN where there is none. Warnings are about the first
    `starts` states.
    """
    if unrolled.leak.min() >= SLIGHT_LEAK:
        return discounted_returns(unrolled, weight, free)
    mdp, source = unrolled.mdp, unrolled.mdp.state_of_choice()
    free = np.ones(mdp.states, np.bool_) if free is None else free
    weight = np.where(free[source], 1.0, 0.0 if weight is None else weight)
    minimising = unrolled.min_moves[free & (np.diff(mdp.first_choice) > 1)]
    if minimising.any() and not minimising.all():
        value, choice, accurate = _of_game(unrolled, weight, free, starts)
    else:
        value, choice, accurate = _of_one_player(unrolled, weight, free, -1.0 if minimising.any() else 1.0)
    return Returns(value, _regret(unrolled, value), choice, accurate)


def from_start(returns: Returns, starts: Floats, what: str) -> float:
    """The mean value of the initial states. `what` names it, in the error if there is none."""
    with np.errstate(invalid="ignore"):
        mean = float(starts[starts > 0] @ returns.value[: len(starts)][starts > 0])
    if np.isnan(mean):
        raise OptionError(
            f"{what} is undefined with no discount: a run can gain and lose for ever with a mean of 0, or some "
            "runs gain without bound while others lose without bound; use a discount (gamma) below 1"
        )
    return mean


def _regret(unrolled: Unrolled, value: Floats) -> Floats:
    """As in `Returns`. Where the value is not finite, no choice has any."""
    mdp, source = unrolled.mdp, unrolled.mdp.state_of_choice()
    later = unrolled.carried * np.where(unrolled.carried > 0, value[mdp.successor], 0.0)
    with np.errstate(invalid="ignore"):
        mean, size = (np.add.reduceat(terms, mdp.first_successor[:-1]) for terms in (later, np.abs(later)))
        size += np.abs(unrolled.reward) + np.abs(value[source]) + SMALLEST_RETURN
        regret = np.nan_to_num(np.abs(unrolled.reward + mean - value[source]) / size, nan=np.inf)
    return np.where(np.isfinite(value[source]), regret, 0.0)


def _of_game(unrolled: Unrolled, weight: Floats, free: Bools, starts: int) -> tuple[Floats, Ints, bool]:
    """What Max's strategy guarantees, with a warning unless Min's holds him to that."""
    choice, source = discounted_returns(unrolled, weight, free).choice, unrolled.mdp.state_of_choice()
    chosen = np.zeros(len(weight))
    chosen[choice] = 1
    (lower, _, low_accurate), (upper, _, high_accurate) = (
        _of_one_player(unrolled, np.where((free & ~answers)[source], chosen, weight), free & answers, sign)
        for answers, sign in ((unrolled.min_moves, -1.0), (~unrolled.min_moves, 1.0))
    )
    value = np.where(np.isnan(upper), np.nan, lower)
    apart = ~np.isnan(value) & ~np.isclose(lower, upper, rtol=10 * _SAME, atol=0)
    if apart[:starts].any():
        state = np.argmax(apart)
        bounds = f"between {lower[state]:.9g} and {upper[state]:.9g}"
        warn(f"the game's total reward could only be bounded, {bounds}; the lower bound is given", PrecisionWarning)
    return value, choice, low_accurate and high_accurate and not apart.any()


def _of_one_player(unrolled: Unrolled, weight: Floats, free: Bools, sign: float) -> tuple[Floats, Ints, bool]:
    """The values and choices when all `free` states maximise `sign` times the total, and whether they are accurate."""
    weight, separate = np.append(weight, 1.0), np.append(free, False)
    ending = _with_end(unrolled)
    mdp = ending.mixed(weight, separate)
    # A free state keeps its choices, and any other has one.
    source = ending.state_of_choice()
    shift = mdp.first_choice[:-1] - ending.first_choice[:-1]
    merged = np.where(separate[source], np.arange(ending.choices) + shift[source], mdp.first_choice[source])
    paid = sign * weight * np.append(unrolled.reward, 0.0)
    reward = without_residue(*(np.bincount(merged, terms).astype(np.float64) for terms in (paid, np.abs(paid))))

    graph = graph_of(mdp)
    ends = endless(graph, reward)
    value, choice, accurate = _greatest(graph, reward, ends, ends.resting)
    if (ends.swinging & ~ends.resting).any():
        # Swinging for ever has no total. That does not matter if even stopping at its peak would be no better.
        at_peak = _greatest(graph, reward, ends, ends.resting | ends.swinging)[0]
        noise = _TIED * np.abs(reward).max()
        value[~np.isclose(value, at_peak, rtol=_SAME, atol=noise)] = np.nan
    return sign * value[:-1] + 0.0, ints(choice - shift)[:-1], accurate


def _with_end(unrolled: Unrolled) -> Mdp:
    """The MDP with a new last state, to which each choice leads with the chance of its leak."""
    mdp = unrolled.mdp
    after = np.append(mdp.first_successor[1:], mdp.first_successor[-1])
    successor = np.insert(mdp.successor, after, mdp.states)
    probability = np.insert(unrolled.carried, after, np.append(unrolled.leak, 1.0))
    first, kept = offsets(np.append(np.diff(mdp.first_successor) + 1, 1)), probability > 0
    first_choice = ints(np.append(mdp.first_choice, mdp.choices + 1))
    return Mdp(first_choice, offsets(kept)[first], successor[kept], probability[kept])


def _greatest(graph: Graph, reward: Floats, ends: Endless, stops: Bools) -> tuple[Floats, Ints, bool]:
    """The greatest totals if the run may stop in `stops`, their choices, and whether they are accurate."""
    mdp, everything = graph.mdp, np.ones(graph.mdp.choices, np.bool_)
    safe = surely_reaching(graph, everything, stops | ends.growing)[0]
    allowed = graph.offered_by(safe) & (mdp.expectation(~safe) == 0)
    infinite = attract(graph, allowed, states=ends.growing)
    finite = safe & ~infinite.inside

    stopping, stop = with_stops(mdp, ints(np.arange(mdp.states)))
    kept, paid = np.ones(stopping.choices, np.bool_), np.zeros(stopping.choices)
    place = np.arange(mdp.choices) + graph.source
    kept[place], kept[stop], paid[place] = allowed & graph.offered_by(finite), stops | ~finite, reward
    value, policy, accurate = _until_end(stopping.restricted(kept), paid[kept])
    value, taken = value[:-1], np.flatnonzero(kept)[policy[:-1]]

    # Where every strategy loses without bound, the choice at least heads for a stop.
    choice = np.where(finite, taken - np.arange(mdp.states), mdp.first_choice[:-1])
    for region, attractor in ((~safe, attract(graph, everything, states=safe)), (safe, infinite)):
        walk = steepest(graph, attractor)
        choice = np.where(region & (walk >= 0), walk, choice)
    stays = ends.growing | np.isin(ends.rest, ends.rest[finite & (taken == stop)])
    value[~safe] = -np.inf
    value[attract(graph, everything, states=ends.growing).inside] = np.nan
    value[infinite.inside] = np.inf
    return value, ints(np.where(stays, ends.choice, choice)), accurate


def _until_end(mdp: Mdp, reward: Floats) -> tuple[Floats, Ints, bool]:
    """The greatest total among the policies that reach the last state. No cycle may have a positive mean."""
    graph, is_end = graph_of(mdp), np.arange(mdp.states) == mdp.states - 1
    leak = is_end[graph.source].astype(np.float64)
    carried = mdp.probability * (1 - leak)[row_of(mdp.first_successor)]
    problem = Unrolled(mdp, np.zeros(mdp.choices, np.int32), np.zeros(mdp.states, np.bool_), reward, carried, leak)
    first = steepest(graph, attract(graph, np.ones(mdp.choices, np.bool_), states=is_end))
    first[-1] = mdp.choices - 1
    with np.errstate(all="ignore"):
        found = discounted_returns(problem, least_leak=0.0, policy=first)
    taken = np.zeros(mdp.choices, np.bool_)
    taken[found.choice] = True
    is_sound = bool(attract(graph, taken, states=is_end).inside.all() and np.isfinite(found.value).all())
    if is_sound and found.accurate and not _may_hide_gains(mdp, taken | (found.regret <= _TIED)):
        return found.value, found.choice, True
    try:
        return *_in_decimals(problem, found.choice if is_sound else first), True
    except (OutOfWork, ArithmeticError):
        cause = "the runs are too long for doubles, and the product is too large for higher precision"
        if not is_sound:
            raise OptionError(f"the total reward could not be computed: {cause}; use a lower gamma") from None
        warn(f"the total reward may be inexact: {cause}", PrecisionWarning)
        return found.value, found.choice, False


def _may_hide_gains(mdp: Mdp, tied: Bools) -> bool:
    """Whether choosing among the ties can make a run very long. Going round in an end component gains nothing."""
    if np.count_nonzero(tied) == mdp.states:
        return False
    among = mdp.restricted(tied)
    circling = end_components(graph_of(among), np.ones(among.choices, np.bool_))[1]
    steps = total_cost(among, (~circling).astype(np.float64), Request(0.1), False)
    return bool(steps.upper.max() > _LONGEST_RUN)


def _in_decimals(problem: Unrolled, policy: Ints) -> tuple[Floats, Ints]:
    """The same values and choices, with enough digits for a gain to show that takes the longest possible run."""
    mdp, work = problem.mdp, Work()
    rarest = np.minimum.reduceat(mdp.probability, mdp.first_successor[mdp.first_choice[:-1]])
    digits = min(_SPARE_DIGITS - int(np.log10(rarest).sum()), _MOST_DIGITS)
    with decimal.localcontext(context(digits)):
        work.spend(100 * len(mdp.successor))
        choices = decimal_choices(problem, least_leak=Decimal(0))
        # A choice that only loops never ends, so the state's present choice stands in for it.
        places = (policy - mdp.first_choice[:-1]).tolist()
        choices = [
            [each if each.weights or each.leaving else offered[place] for each in offered]
            for offered, place in zip(choices, places)
        ]
        noise, floor = Decimal(1).scaleb(20 - digits), Decimal(np.abs(problem.reward).max())
        values = optimise(choices, places, [False] * mdp.states, lambda value: noise * (abs(value) + floor), work)
    return np.array([float(value) for value in values]), ints(mdp.first_choice[:-1] + places)
