"""Corrects the values that a model-based agent explores by, starting from the last ones.

Backups alone cannot tell a cycle that wins from one that loses: any constant is a fixed point on an end component.
So the accepting end components of the estimate get the value 1, and the others are collapsed (de Alfaro 1997).
On what remains, value iteration converges from any start. A game has no such quotient, and is solved anew.
"""

import numpy as np

from mungo_gym.agents.model_based.costs import plan_for_cost, scaled_values
from mungo_gym.agents.model_based.evidence import Estimate, Evidence, estimate, solve
from mungo_gym.agents.model_based.exploration import SHORTEST_HORIZON, Outlook
from mungo_gym.core.arrays import Floats, Mdp
from mungo_gym.core.kernels.jit import kernel
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.objectives.cost import Cost
from mungo_gym.solving.quotient import LOST, WON, quotient_of

_HORIZON_PER_DEPTH = 4.0
_MOST_SWEEPS, _MOST_BACKUPS = 1000, 10**7
_NEGLIGIBLE_CHANGE = 1e-6


def replan(evidence: Evidence, outlook: Outlook, starts: int = 1, cost: Cost | None = None) -> None:
    """Bring the outlook's values and horizon up to date. The first `starts` states are initial."""
    known = estimate(evidence)
    if cost:
        costs, _ = plan_for_cost(evidence, cost.least)
        outlook.value[:], outlook.unit[0] = scaled_values(costs, starts, cost.least)
    else:
        outlook.value[:] = solve(evidence, known)[0] if evidence.min_moves.any() else _improved(known, outlook.value)
    _, depth = reachable(known.mdp, np.arange(starts, dtype=np.int32))
    outlook.horizon[0] = max(SHORTEST_HORIZON, _HORIZON_PER_DEPTH * depth)


def _improved(known: Estimate, last: Floats) -> Floats:
    """[state]: its value after a bounded number of sweeps from the `last` values."""
    graph, everything = graph_of(known.mdp), np.ones(known.mdp.choices, np.bool_)
    winning, _ = accepting_components(graph, known.priority, everything)
    undecided = attract(graph, everything, states=winning).inside & ~winning
    if not undecided.any():
        return winning.astype(np.float64)
    quotient = quotient_of(graph, everything, winning, undecided)
    value = np.ones(quotient.mdp.states)
    np.minimum.at(value, quotient.node, last)
    value[LOST], value[WON] = 0, 1
    _iterate(quotient.mdp, value, min(_MOST_SWEEPS, 1 + _MOST_BACKUPS // quotient.mdp.choices))
    return value[quotient.node]


@kernel
def _iterate(quotient: Mdp, value: Floats, sweeps: int) -> None:
    """Gauss-Seidel value iteration."""
    for _ in range(sweeps):
        change = 0.0
        for node in range(len(value) - 1, WON, -1):
            best = 0.0
            for choice in range(quotient.first_choice[node], quotient.first_choice[node + 1]):
                mean = 0.0
                for transition in range(quotient.first_successor[choice], quotient.first_successor[choice + 1]):
                    mean += quotient.probability[transition] * value[quotient.successor[transition]]
                best = max(best, mean)
            change, value[node] = max(change, abs(best - value[node])), best
        if change < _NEGLIGIBLE_CHANGE:
            return
