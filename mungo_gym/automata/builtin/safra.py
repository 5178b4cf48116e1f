"""From Büchi to deterministic parity: Safra's trees, with Piterman's numbering of the nodes by age.

A tree sorts the states that the Büchi automaton may be in by the history of their runs. Each state belongs to one
node. After an accepting arc it moves to a new, youngest child of that node. A state that several runs reach stays with
the first in post-order, older siblings first. A node that keeps no state of its own, but has some below it, *succeeds*:
all its runs have accepted once more. It then takes back the states of its descendants. A word is accepted exactly if
some node lives for ever and succeeds infinitely often. So the oldest node to succeed or die sets an arc's priority.
"""

import functools
from collections.abc import Iterator
from typing import TypeAlias

from mungo_gym.automata.bits import by_successors, members
from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.graph import Graph, explored
from mungo_gym.automata.builtin.nondeterministic import pruned, simulating

_Tree: TypeAlias = tuple[tuple[int, int], ...]
"""[node, oldest first]: its parent, and its own states as bits. The root is node 0 and its own parent."""


def safra(buchi: Graph, bdds: Bdds) -> Graph:
    """A deterministic parity automaton with the same language."""
    marked = pruned(buchi, 1, bdds, mark_passages=True)
    # If all arcs can accept, as for safety, the root always succeeds: that is the subset construction.
    builder = _Safra(marked if all(marks for arcs in marked for _, _, marks in arcs) else buchi, bdds)
    root: _Tree = ((0, builder.below[0]),)
    return explored(root, builder.step, bdds)


class _Safra:
    def __init__(self, buchi: Graph, bdds: Bdds) -> None:
        self.buchi, self.bdds = buchi, bdds
        self.below = [0] * len(buchi)
        """[state]: those that it simulates. Taking them along keeps the language, and makes more trees equal."""
        for state, above in enumerate(simulating(buchi, bdds)):
            for other in members(above):
                self.below[other] |= 1 << state
        self.successors = functools.cache(self._successors)

    def _successors(self, states: int) -> dict[tuple[int, int], Bdd]:
        """The letters in groups, by the states that they lead to on any arc, and on accepting ones."""
        moves: dict[tuple[int, int], Bdd] = {}
        for state in members(states):
            for letters, target, accepting in self.buchi[state]:
                moves[target, accepting] = moves.get((target, accepting), self.bdds.false) | letters
        arcs = [(letters, self.below[target], accepting) for (target, accepting), letters in moves.items()]
        return by_successors(arcs, self.bdds.true, self.bdds.effort.spend)

    def step(self, tree: _Tree) -> Iterator[tuple[Bdd, _Tree, int]]:
        order = _post_order(tree)
        # For each node so far, the states of its new child and its own; and all those together.
        groups: dict[tuple[tuple[tuple[int, int], ...], int], Bdd] = {((), 0): self.bdds.true}
        for node in order:
            successors, finer = self.successors(tree[node][1]), dict[tuple[tuple[tuple[int, int], ...], int], Bdd]()
            for (shares, taken), letters in groups.items():
                self.bdds.effort.spend(2 * len(successors))
                for (reached, good), others in successors.items():
                    if common := letters & others:
                        key = (*shares, (good & ~taken, reached & ~good & ~taken)), taken | reached
                        finer[key] = finer[key] | common if key in finer else common
            groups = finer
        for (shares, taken), letters in groups.items():
            if taken:
                self.bdds.effort.spend(4 * len(tree))
                yield letters, *self._settled(tree, dict(zip(order, shares)))

    def _settled(self, tree: _Tree, shares: dict[int, tuple[int, int]]) -> tuple[_Tree, int]:
        """The next tree, without dead nodes and the descendants of those that succeed, and the priority."""
        nodes = [(parent, shares[node][1]) for node, (parent, _) in enumerate(tree)]
        nodes += [(node, shares[node][0]) for node in range(len(tree)) if shares[node][0]]
        subtree = [own for _, own in nodes]
        for node in range(len(nodes) - 1, 0, -1):
            subtree[nodes[node][0]] |= subtree[node]
        kept: list[tuple[int, int]] = []
        priority, number = 0, {0: 0}
        for node, (parent, own) in enumerate(nodes):
            death = 2 * (len(self.buchi) - node)
            if parent not in number or not subtree[node]:
                priority = max(priority, death if node < len(tree) else 0)
            elif own:
                number[node] = len(kept)
                kept.append((number[parent], own))
            else:
                priority = max(priority, death - 1)
                kept.append((number[parent], subtree[node]))
                number.pop(node, None)
        return tuple(kept), priority


def _post_order(tree: _Tree) -> list[int]:
    """Each node after its children, and after its older siblings."""
    order = [0]
    for node in range(1, len(tree)):
        order.insert(order.index(tree[node][0]), node)
    return order
