"""Policy iteration in decimal arithmetic of any precision, for small problems that doubles cannot solve.

A choice has weights `w` to other nodes, a weight `leaving` of ending the run, and a `payment`. A policy's values solve

    x[i] (leaving + sum w) = payment + sum w[j] x[j].

Nodes are eliminated without subtraction (Grassmann, Taksar and Heyman 1985), so with payments of one sign every
value keeps nearly all its digits, however long the runs are. The caller's decimal context sets the precision.
"""

import decimal
import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

ZERO = Decimal(0)
_FILL, _FILL_PER_NODE = 30_000, 10


class Choice(NamedTuple):
    """One choice of a node. A step back to the same node changes no value, and is left out."""

    weights: dict[int, Decimal]
    leaving: Decimal
    payment: Decimal

    def value(self, values: Sequence[Decimal]) -> Decimal:
        """What the node is worth if it takes this choice."""
        total, weight = self.payment, self.leaving
        for node, share in self.weights.items():
            total, weight = total + share * values[node], weight + share
        return total / weight


class OutOfWork(Exception):
    """The problem is too large for this method."""


@dataclass
class Work:
    """How many more operations on short decimals may be spent. Longer ones count as several."""

    left: float = 2e7

    def spend(self, operations: float) -> None:
        """Raise `OutOfWork` if there are not this many left."""
        self.left -= operations * (1 + (decimal.getcontext().prec / 200) ** 2)
        if self.left < 0:
            raise OutOfWork


def context(digits: int) -> decimal.Context:
    """Arithmetic with this many digits, in which nothing underflows."""
    return decimal.Context(prec=digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


def evaluate(policy: Sequence[Choice], work: Work, most_fill: float = math.inf) -> list[Decimal]:
    """[node]: its value, if each takes its choice in `policy`. Every run must end.

    It raises `OutOfWork` rather than compute more than `most_fill` weights.
    """
    rows = [Choice(dict(choice.weights), choice.leaving, choice.payment) for choice in policy]
    predecessors: list[set[int]] = [set() for _ in rows]
    for node, row in enumerate(rows):
        for successor in row.weights:
            predecessors[successor].add(node)

    def fill(node: int) -> int:
        return len(predecessors[node]) * len(rows[node].weights)

    # The node that adds the fewest new weights goes first (Markowitz's rule).
    queue, order = sorted((fill(node), node) for node in range(len(rows))), []
    while queue:
        queued_fill, node = heapq.heappop(queue)
        if fill(node) > queued_fill:
            heapq.heappush(queue, (fill(node), node))
        else:
            if (most_fill := most_fill - fill(node)) < 0:
                raise OutOfWork
            work.spend(fill(node) + 10 * len(predecessors[node]) + 20)
            _bypass(node, rows, predecessors)
            order.append(node)
    values = [ZERO] * len(rows)
    for node in reversed(order):
        values[node] = rows[node].value(values)
    return values


def _bypass(node: int, rows: list[Choice], predecessors: list[set[int]]) -> None:
    """Let every step into the node go straight on to where the node leads."""
    onward, leaving, payment = rows[node]
    total = sum(onward.values(), leaving)
    for successor in onward:
        predecessors[successor].discard(node)
    for before in predecessors[node]:
        weights = rows[before].weights
        share = weights.pop(node) / total
        for successor, weight in onward.items():
            if successor != before:
                weights[successor] = weights.get(successor, ZERO) + share * weight
                predecessors[successor].add(before)
        rows[before] = Choice(weights, rows[before].leaving + share * leaving, rows[before].payment + share * payment)


def optimise(
    choices: Sequence[Sequence[Choice]],
    policy: list[int],
    minimising: Sequence[bool],
    least_gain: Callable[[Decimal], Decimal],
    work: Work,
) -> list[Decimal]:
    """The values once `policy[node]`, a place in `choices[node]`, is improved until no gain is `least_gain(value)`.

    Minimising nodes answer fully before the others move again (Hoffman and Karp 1966); moving both at once can cycle.
    """
    size = sum(len(choice.weights) + 4 for offered in choices for choice in offered)
    # It takes many rounds, so a problem in which one round is costly is given up at once.
    most_fill = _FILL + _FILL_PER_NODE * len(policy)
    while True:
        values = evaluate([offered[place] for offered, place in zip(choices, policy)], work, most_fill)
        work.spend(2 * size)
        for sign in (-1, 1):
            nodes = [node for node, low in enumerate(minimising) if low == (sign < 0)]
            if _improve(choices, policy, nodes, sign, list(values), least_gain):
                break
        else:
            return values


def _improve(
    choices: Sequence[Sequence[Choice]],
    policy: list[int],
    nodes: list[int],
    sign: int,
    values: list[Decimal],
    least_gain: Callable[[Decimal], Decimal],
) -> bool:
    """Sweep one player's nodes both ways, so that a gain travels far. Returns whether any choice changed."""
    before = list(policy)
    for node in [*reversed(nodes), *nodes]:
        for place, choice in enumerate(choices[node]):
            value = choice.value(values)
            if sign * (value - values[node]) > least_gain(value):
                policy[node], values[node] = place, value
    return policy != before
