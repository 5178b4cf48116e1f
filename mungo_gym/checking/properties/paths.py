"""The probability of a path formula, from each state of a model.

One `U`, and what reduces to it, is solved on the model itself: by backward induction where it has step bounds, and as
reachability where it has none. Any other formula goes through an automaton (Baier and Katoen 2008, chapter 10).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mungo_gym.automata.ltl.formula import Formula
from mungo_gym.automata.translation import Needs, Recipe, build
from mungo_gym.core.arrays import Bools, Floats, Mdp, ints
from mungo_gym.core.limits import Limits
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.pairing import JUMP, pair_up
from mungo_gym.product.product import distinct_columns
from mungo_gym.product.shortcuts import stopped
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.horizon import within
from mungo_gym.solving.reachability import Request, Solution


class Setting(NamedTuple):
    """Who wants what, and where the answer is needed."""

    mdp: Mdp
    minimise: bool
    opposed: Bools
    """[state]: whether a player who wants the opposite chooses there."""
    asked: Bools
    """[state]: whether its value is needed. The others' values may be anything."""
    request: Request

    @property
    def minimising(self) -> Bools:
        """[state]: whether the one who chooses there wants the value low."""
        return self.opposed ^ self.minimise


def after_one_step(setting: Setting, goal: Bools) -> Solution:
    """`X goal`"""
    return within(setting.mdp, 1, setting.minimising, final=goal.astype(np.float64))


def until(setting: Setting, hold: Bools, goal: Bools, steps: tuple[int, int | None], negated: bool) -> Solution:
    """`hold U[first, last] goal`, or its negation. That is solved for itself, since 1 - p would lose a small one."""
    first, last = steps
    if last is not None:
        final = (goal != negated).astype(np.float64)
        solution = within(setting.mdp, last - first, setting.minimising, final=final, fixed=goal | ~hold)
    else:
        later = setting._replace(asked=np.ones_like(hold)) if first else setting
        solution = _unbounded(later, hold, goal, negated)
    if not first:
        return solution

    def held(final: Floats, side: int) -> Floats:
        """Go back over the first steps, in which the goal does not count. The state after them need not hold."""
        before = np.where(hold, within(setting.mdp, 1, setting.minimising, final=final)[side], float(negated))
        return np.asarray(within(setting.mdp, first - 1, setting.minimising, final=before, fixed=~hold)[side], float)

    return Solution(held(solution.lower, 0), held(solution.upper, 1), solution.choice)


def _unbounded(setting: Setting, hold: Bools, goal: Bools, negated: bool) -> Solution:
    """The least probability of a formula is the failure of one who most wants its negation."""
    mdp, going_on = setting.mdp, hold & ~goal
    # Where there are choices, every state is solved, since the strategy is for all of them.
    if mdp.choices == mdp.states and not setting.asked.all():
        going_on = going_on & reachable(mdp, np.flatnonzero(setting.asked), going_on)[0]
    wanted = goal if negated == setting.minimise else ~goal
    priority = np.repeat(wanted.astype(np.int8), np.diff(mdp.first_choice))
    arena = Arena(stopped(mdp, np.flatnonzero(~going_on)), priority, setting.opposed)  # type: ignore[arg-type]
    return solve(arena, setting.request._replace(failure=setting.minimise))


def by_automaton(setting: Setting, formula: Formula, truths: Mapping[str, Bools], limits: Limits) -> Solution:
    """Any LTL formula, given the states in which each of its propositions holds. The choices mean nothing."""
    mdp, is_game = setting.mdp, bool(setting.opposed.any())

    def rows(propositions: tuple[str, ...]) -> Bools:
        return np.array([truths[name] for name in propositions], np.bool_).reshape(-1, mdp.states)

    wanted = Formula(formula.source, f"!{formula.text}") if setting.minimise else formula
    needs = Needs(game=is_game, deterministic=is_game, shown=lambda names: distinct_columns(rows(tuple(names)))[0])
    automaton = build(wanted, Recipe(), needs, limits).automaton
    monitor = Monitor(automaton, is_game)
    letters, letter = distinct_columns(np.vstack([rows(automaton.propositions), setting.opposed]))
    moves = monitor.moves(letters[:, :-1], letters[:, -1])
    starts = int(np.flatnonzero(setting.asked).max(initial=0)) + 1
    pairs = pair_up(mdp, starts, letter, moves, automaton.start, limits)
    priority = ints([event.priority for event in monitor.events])[moves.event][pairs.move]
    min_moves = setting.opposed[pairs.model_state] & (pairs.model_choice[pairs.mdp.first_choice[:-1]] != JUMP)
    found = solve(Arena(pairs.mdp, priority, min_moves), setting.request._replace(failure=setting.minimise))
    lower, upper = np.zeros(mdp.states), np.ones(mdp.states)
    lower[:starts], upper[:starts] = found.lower[:starts], found.upper[:starts]
    return Solution(lower, upper, mdp.first_choice[:-1])
