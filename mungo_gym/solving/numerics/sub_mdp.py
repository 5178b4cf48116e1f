"""The restriction of an MDP to some of its nodes, with bounds on their values.

A successor outside those nodes becomes an *exit*, which keeps its bounds and has no choices. The nodes' Bellman
equations are unchanged, so bounds proved for the copy hold in the whole MDP. Nodes are renumbered in the order in
which they are swept, so that memory is read in order.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Mdp, ints
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.solving.numerics.iteration import LOWER, UPPER, Bounds, Schedule


class SubMdp(NamedTuple):
    """The nodes of `mdp` are followed by their exits, which have values but no choices."""

    mdp: Mdp
    bounds: Bounds
    old_node: Ints
    shift: Ints
    """[node]: what its choices' old numbers exceed their new ones by."""
    floor: float
    """A gap is relative to the value's size plus this."""

    def schedule(self, allowed_gap: float) -> Schedule:
        """All its nodes as one component."""
        size = self.mdp.states
        return Schedule(np.arange(size, dtype=np.int32), ints([0, size]), np.array([allowed_gap]), self.floor)

    def gaps(self) -> Floats:
        """[node or exit]: the relative gap between its bounds."""
        return self._gaps(*self.bounds.value.T)

    def _gaps(self, lower: Floats, upper: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            gaps = (upper - lower) / (np.maximum(np.abs(lower), np.abs(upper)) + self.floor)
        return np.where(np.isnan(gaps), np.inf, gaps)

    def is_bounded(self) -> bool:
        """Whether all its bounds are finite."""
        return bool(np.isfinite(self.bounds.value).all())

    def adopt(self, policy: Ints, lower: Floats) -> None:
        """Take over a policy and what it achieves, if that is tighter on the whole.

        It is all or nothing: a patchwork of two policies could enter a loop that neither has.
        """
        known = self.bounds.value[: len(policy)]
        if self.bounds.reward.min(initial=0) == 0:
            lower = np.maximum(lower, self.bounds.value[len(policy) :, LOWER].min())
        if self._gaps(lower, known[:, UPPER]).sum() < self._gaps(*known.T).sum():
            self.bounds.policy[:], known[:, LOWER] = policy, lower

    def tighten_upper(self, upper: Floats) -> None:
        """Take in another upper bound on the nodes' values."""
        known = self.bounds.value[: len(upper), UPPER]
        np.minimum(known, upper, out=known)

    def write_back(self, bounds: Bounds) -> None:
        """Copy what is known into the whole MDP's bounds."""
        nodes = self.old_node[: self.mdp.states]
        for side in (LOWER, UPPER):  # NumPy scatters a column several times faster than rows
            bounds.value[:, side][nodes] = self.bounds.value[: len(nodes), side]
        bounds.policy[nodes] = self.bounds.policy + self.shift


@kernel
def _count(mdp: Mdp, nodes: Ints, number: Ints) -> tuple[int, int]:
    """The nodes' choices and transitions. `number[old node]` becomes the new one plus 1."""
    choices = transitions = 0
    for new in range(len(nodes)):
        first, end = mdp.first_choice[nodes[new]], mdp.first_choice[nodes[new] + 1]
        choices, transitions = (
            choices + end - first,
            transitions + mdp.first_successor[end] - mdp.first_successor[first],
        )
        number[nodes[new]] = new + 1
    return choices, transitions


@kernel
def _copy(mdp: Mdp, reward: Floats, number: Ints, part: Mdp, new_reward: Floats, old_node: Ints) -> int:
    """Fill the part, numbering the exits as they turn up. Returns the number of its nodes and exits."""
    count, choices, transitions = len(part.first_choice) - 1, 0, 0
    for new in range(len(part.first_choice) - 1):
        for choice in range(index(mdp.first_choice[old_node[new]]), index(mdp.first_choice[old_node[new] + 1])):
            for at in range(index(mdp.first_successor[choice]), index(mdp.first_successor[choice + 1])):
                reached = index(mdp.successor[at])
                if number[reached] == 0:
                    old_node[count], number[reached] = reached, count + 1
                    count += 1
                part.successor[transitions], part.probability[transitions] = number[reached] - 1, mdp.probability[at]
                transitions += 1
            if len(reward):
                new_reward[choices] = reward[choice]
            choices += 1
            part.first_successor[choices] = transitions
        part.first_choice[new + 1] = choices
    return count


def sub_mdp(mdp: Mdp, nodes: Ints, bounds: Bounds, floor: float) -> SubMdp:
    """The nodes as an MDP of their own."""
    number = np.zeros(mdp.states, np.int32)
    choices, transitions = _count(mdp, nodes, number)
    first_choice, first_successor = np.zeros(len(nodes) + 1, np.int32), np.zeros(choices + 1, np.int32)
    part = Mdp(first_choice, first_successor, np.empty(transitions, np.int32), np.empty(transitions))
    reward, old_node = np.empty(choices if len(bounds.reward) else 0), np.empty(len(nodes) + transitions, np.int32)
    old_node[: len(nodes)] = nodes
    old_node = old_node[: _copy(mdp, bounds.reward, number, part, reward, old_node)]
    shift = mdp.first_choice[nodes] - first_choice[:-1]
    copied = Bounds(bounds.value.take(old_node, axis=0), bounds.policy[nodes] - shift, reward)
    return SubMdp(part, copied, old_node, shift, floor)
