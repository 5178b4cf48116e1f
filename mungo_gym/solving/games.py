"""Stochastic parity games, by strategy improvement (Chatterjee and Henzinger 2006; Hahn et al. 2017).

Max's strategy is improved where another choice has a greater value. Where none has, the choices that keep the value
form a game of their own: where Max wins that almost surely she switches, and elsewhere Min's way of preventing it is
optimal. The answer rests on none of this: the bounds come from fixing each player's strategy and solving the other's
MDP.
"""

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, ints
from mungo_gym.core.kernels.jit import kernel
from mungo_gym.graphs.attractors import Graph
from mungo_gym.graphs.components import strong_components
from mungo_gym.graphs.parity import almost_sure
from mungo_gym.solving.reachability import Request, Solution, solve_parity

_SWEEPS = 50
_MOST_TRIALS, _TRIAL_TRANSITIONS = 300, 3e6
"""Trying single switches stops after this many solves, or after solves of this many transitions in all."""


def solve_against(graph: Graph, priority: Ints, enabled: Bools, request: Request) -> Solution:
    """Minimise the probability of meeting the condition over the enabled choices: Min's best answer."""
    return solve_parity(graph, priority + 1, enabled, request._replace(failure=not request.failure))


def solve_game(graph: Graph, priority: Ints, min_moves: Bools, request: Request) -> Solution:
    """Bounds on each state's value, and both players' strategies, which guarantee those bounds."""
    if request.failure:
        # Max's failure is Min's success, in the game with the roles exchanged.
        return solve_game(graph, priority + 1, ~min_moves, request._replace(failure=False))
    game = _Game(graph, priority, min_moves, request)
    won, choice = almost_sure(graph, priority, min_moves, np.ones(graph.mdp.choices, np.bool_))
    # Which choices tie is a numerical judgement. If the certificate fails, judge again.
    for tie in (10, 1e3, 0.1, 1e5):
        lower, choice = game.improve(choice, won.astype(np.float64), tie * game.inner.precision)
        game.offer(choice, lower, for_max=True)
        game.offer(choice, game.guarantee(choice, for_max=False), for_max=False)
        if not game.open_states().any():
            return game.best
    game.try_single_switches()
    return game.best


class _Game:
    def __init__(self, graph: Graph, priority: Ints, min_moves: Bools, request: Request) -> None:
        self.graph, self.priority, self.min_moves, self.request = graph, priority, min_moves, request
        self.inner = request._replace(precision=max(request.precision * 1e-3, 1e-14))
        states = graph.mdp.states
        self.best = Solution(np.zeros(states), np.ones(states), graph.mdp.first_choice[:-1].copy())

    def guarantee(self, choice: Ints, for_max: bool) -> Floats:
        """The bound that one player's part of the strategy gives, whatever the other does."""
        if for_max:
            return self._answer_of_min(choice).lower
        return solve_parity(self.graph, self.priority, self._following(choice, self.min_moves), self.inner).upper

    def _answer_of_min(self, choice: Ints) -> Solution:
        enabled = self._following(choice, ~self.min_moves)
        return solve_against(self.graph, self.priority, enabled, self.inner._replace(lp=False))

    def _following(self, choice: Ints, bound: Bools) -> Bools:
        """The choices left when the `bound` states must follow the strategy."""
        enabled: Bools = ~self.graph.offered_by(bound)
        enabled[choice[bound]] = True
        return enabled

    def offer(self, choice: Ints, bound: Floats, for_max: bool, least_gain: float = 0.0) -> bool:
        """Keep one player's strategy and its bound, if they are better on the whole. Returns whether they are."""
        known, sign = (self.best.lower, 1) if for_max else (self.best.upper, -1)
        if sign * ((bound - known) / (bound + known + self.request.floor)).sum() < least_gain:
            return False
        own = self.min_moves != for_max
        known[:], self.best.choice[own] = bound, choice[own]
        return True

    def open_states(self) -> Bools:
        """[state]: whether its bounds are further apart than was asked."""
        lower, upper, _ = self.best
        wide: Bools = upper - lower > self.request.precision * np.minimum(upper + self.request.floor, 1)
        return wide

    def improve(self, choice: Ints, value: Floats, tie: float) -> tuple[Floats, Ints]:
        """Improve Max's strategy, which guarantees `value`, until it stops. Returns what it then guarantees."""
        graph, mdp, min_moves, floor = self.graph, self.graph.mdp, self.min_moves, self.request.floor
        choice, seen, undecided = choice.copy(), set(), value < 1
        components = strong_components(mdp, graph.offered_by(undecided), ints(np.flatnonzero(undecided)))
        _look_ahead(mdp, min_moves, *components, value, choice, tie, floor)
        while True:
            lower, upper, _ = self._answer_of_min(choice)
            key = hash(choice[~min_moves].tobytes())
            stalled = key in seen
            seen.add(key)
            margin = tie + min(((upper - lower) / (upper + floor)).max(), 1e3 * tie)
            if not stalled and _look_ahead(mdp, min_moves, *components, lower.copy(), choice, margin, floor):
                continue
            won, strategy = almost_sure(graph, self.priority, min_moves, self._keeping_value(lower, margin))
            gained = won & (lower < 1 - margin)
            if stalled or not gained.any():
                return lower, np.where(min_moves, strategy, choice)
            np.copyto(choice, strategy, where=gained)

    def _keeping_value(self, value: Floats, margin: float) -> Bools:
        """[choice]: whether it costs its owner nothing, within the relative margin."""
        graph, here = self.graph, value[self.graph.source]
        drift = graph.mdp.expectation(value) - here
        loss = np.where(graph.offered_by(self.min_moves), drift, -drift)
        neutral: Bools = loss <= 2 * margin * (here + self.request.floor)
        return neutral | ~graph.offering(neutral)[graph.source]

    def try_single_switches(self) -> None:
        """Change one choice at a time, and keep it if the other player's MDP shows a gain.

        A gain too small to see in one step can add up over a very long run.
        """
        graph = self.graph
        trials, improved = min(_MOST_TRIALS, _TRIAL_TRANSITIONS // len(graph.mdp.successor)), True
        while improved:
            improved = False
            for option in np.flatnonzero(graph.offered_by(self.open_states())):
                state = graph.source[option]
                if trials > 0 and option != self.best.choice[state] and self.open_states()[state]:
                    choice, for_max = self.best.choice.copy(), not self.min_moves[state]
                    choice[state], trials = option, trials - 1
                    improved |= self.offer(
                        choice, self.guarantee(choice, for_max), for_max, self.request.precision / 20
                    )


@kernel
def _look_ahead(
    mdp: Mdp, min_moves: Bools, order: Ints, first_member: Ints, value: Floats, choice: Ints, tie: float, floor: float
) -> bool:
    """Raise the values by value iteration, switching Max's choice only for a gain of the share `tie`.

    Switching only then keeps `value` guaranteed. Returns whether any choice changed.
    """
    switched = False
    for component in range(len(first_member) - 1):
        for _ in range(_SWEEPS):
            raised = False
            for index in range(first_member[component], first_member[component + 1]):
                state = order[index]
                sign = -1.0 if min_moves[state] else 1.0
                best, pick, current = -np.inf, 0, 0.0
                for option in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
                    mean = 0.0
                    for transition in range(mdp.first_successor[option], mdp.first_successor[option + 1]):
                        mean += mdp.probability[transition] * value[mdp.successor[transition]]
                    if option == choice[state]:
                        current = mean
                    if sign * mean > best:
                        best, pick = sign * mean, option
                margin = tie * (value[state] + floor)
                if sign * best > value[state] + margin:
                    raised = True
                    if min_moves[state]:
                        value[state] = -best
                    elif best > current + margin / 2:
                        value[state], choice[state], switched = best, pick, True
                    else:
                        value[state] = current
            if not raised:
                break
    return switched
