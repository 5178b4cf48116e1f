"""Warns where the rewards of a cost objective do not lead a learner to the property's optimum."""

import numpy as np

from mungo_gym.core.errors import warn
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reachable
from mungo_gym.product.product import Product


def warn_of_cycles(product: Product) -> None:
    """Look for end components that a run can enter before it arrives: free ones for `Rmin`, and any for `Rmax`."""
    cost, mdp = product.objective.cost, product.mdp
    assert cost
    reward = product.model_rewards(cost.structure)
    under_way = reachable(mdp, np.arange(len(product.starts)), ~product.arrived)[0] & ~product.arrived
    source = mdp.state_of_choice()
    _, cycling = end_components(graph_of(mdp), under_way[source] & ((reward == 0) | (not cost.minimise)))
    if not cycling.any():
        return
    place = product.model.describe(product.model_state[source[np.argmax(cycling)]])
    if cost.minimise:
        warn(
            f"a run can go on for ever at no cost, as from the state ({place}), so never arriving may earn most, "
            "although the property counts it as infinite. ModelBased and QLearning.auto allow for that; "
            "for other learners give every step some cost"
        )
    else:
        warn(f"a strategy may miss the target, as from the state ({place}), so Rmax is infinite")
