"""The restriction of an MDP to some of its nodes, with bounds on their values.

A successor outside those nodes becomes an *exit*, which keeps its bounds and has no choices. The nodes' Bellman
equations are unchanged, so bounds proved for the copy hold in the whole MDP. Nodes are renumbered in the order in
which they are swept, so that memory is read in order.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Floats, Ints, Mdp, gather_rows, ints
from mungo_gym.core.jit import kernel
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
        bounds.value[nodes], bounds.policy[nodes] = self.bounds.value[: len(nodes)], self.bounds.policy + self.shift


@kernel
def _renumber(successor: Ints, number: Ints, old_node: Ints, count: int) -> int:
    """`number[old node]` is the new one plus 1, or 0 for an exit that has not turned up yet."""
    for transition in range(len(successor)):
        if number[successor[transition]] == 0:
            old_node[count] = successor[transition]
            count += 1
            number[successor[transition]] = count
        successor[transition] = number[successor[transition]] - 1
    return count


def sub_mdp(mdp: Mdp, nodes: Ints, bounds: Bounds, floor: float) -> SubMdp:
    """The nodes as an MDP of their own."""
    first_choice, choices = gather_rows(mdp.first_choice, nodes)
    first_successor, transitions = gather_rows(mdp.first_successor, choices)
    part = Mdp(first_choice, first_successor, mdp.successor[transitions], mdp.probability[transitions])
    number, old_node = np.zeros(mdp.states, np.int32), np.empty(len(nodes) + len(transitions), np.int32)
    number[nodes], old_node[: len(nodes)] = np.arange(1, len(nodes) + 1), nodes
    old_node = old_node[: _renumber(part.successor, number, old_node, len(nodes))]
    shift = mdp.first_choice[nodes] - first_choice[:-1]
    reward = bounds.reward[choices] if len(bounds.reward) else bounds.reward
    copied = Bounds(bounds.value.take(old_node, axis=0), bounds.policy[nodes] - shift, reward)
    return SubMdp(part, copied, old_node, shift, floor)
