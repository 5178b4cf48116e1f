"""A step limit within which a product's objective can be reached."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mungo_gym.checking.chain import Chain
from mungo_gym.core.arrays import row_of
from mungo_gym.graphs.forward import reachable, reached_by
from mungo_gym.rewards.wrapper import EPISODE_LENGTH

_STEPS_PER_DEPTH = 4
_SHARE_SETTLED = 0.9
_MOST_STEPS = 100_000
_MOST_WORK = 200_000_000
"""Steps times transitions."""


def sufficient_length(chain: Chain) -> int:
    """Several times the distance of the farthest state, or longer if the runs of this chain need it."""
    product = chain.product
    _, depth = reachable(product.mdp, np.arange(len(product.starts)))
    return max(EPISODE_LENGTH, _STEPS_PER_DEPTH * depth, _steps_to_settle(chain) + depth)


def _steps_to_settle(chain: Chain) -> int:
    """The steps after which most runs are in a bottom component, as far as bounded work can follow them."""
    mdp, starts = chain.mdp, chain.product.starts
    reached = reached_by(mdp, chain.weight > 0, len(starts))
    number, states = np.cumsum(reached) - 1, np.count_nonzero(reached)
    choice = row_of(mdp.first_successor)
    source = mdp.state_of_choice()[choice]
    used = (chain.weight[choice] > 0) & reached[source]
    source, target = number[source[used]], number[mdp.successor[used]]
    chance = (chain.weight[choice] * mdp.probability)[used]
    advance = sparse.csr_matrix((chance, (target, source)), shape=(states, states))

    _, component = connected_components(advance, connection="strong")
    transient = np.isin(component, component[source[component[source] != component[target]]])
    distribution = np.zeros(states)
    distribution[: len(starts)] = starts
    most_steps = min(_MOST_STEPS, _MOST_WORK // len(chance))
    for steps in range(most_steps):
        if distribution[transient].sum() <= 1 - _SHARE_SETTLED:
            return steps
        distribution = advance @ distribution
    return most_steps
