"""Reduced ordered binary decision diagrams (BDDs): sets of letters without a list of all 2^n."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeAlias, TypeVar

from mungo_gym.automata import labels
from mungo_gym.automata.effort import Effort
from mungo_gym.core.unwind import Recursion, unwind

T = TypeVar("T")
_Cubes: TypeAlias = list[tuple[tuple[int, bool], ...]]
_LEAF = 1 << 60
"""The variable of the two constants, which comes after every other."""
_AND, _OR, _XOR = range(3)


class Bdd:
    """The Boolean function `high if variable else low`. Equal functions are one object; only false is falsy."""

    __slots__ = ("high", "low", "owner", "variable")
    low: "Bdd"
    high: "Bdd"

    def __init__(self, owner: "Bdds", variable: int, branches: "tuple[Bdd, Bdd] | None" = None) -> None:
        self.owner, self.variable = owner, variable
        self.low, self.high = branches or (self, self)

    def __bool__(self) -> bool:
        return self is not self.owner.false

    def __and__(self, other: "Bdd") -> "Bdd":
        return self.owner.apply(_AND, self, other)

    def __or__(self, other: "Bdd") -> "Bdd":
        return self.owner.apply(_OR, self, other)

    def __xor__(self, other: "Bdd") -> "Bdd":
        return self.owner.apply(_XOR, self, other)

    def __invert__(self) -> "Bdd":
        return self.owner.apply(_XOR, self, self.owner.true)

    def __le__(self, other: "Bdd") -> bool:
        return self.owner.apply(_AND, self, other) is self

    def fold(self, leaf: Callable[[bool], T], branch: Callable[[int, T, T], T]) -> T:
        """Evaluate bottom-up, each node once. `branch` gets the variable and the values of low and high."""
        done = {self.owner.false: leaf(False), self.owner.true: leaf(True)}
        stack = [self]
        while stack:
            node = stack.pop()
            if node in done:
                continue
            if node.low in done and node.high in done:
                done[node] = branch(node.variable, done[node.low], done[node.high])
            else:
                stack += (node, node.low, node.high)
        return done[self]

    def holds(self, true_variables: int) -> bool:
        """The value where the variables with these bits are true."""
        node = self
        while node.variable != _LEAF:
            node = node.high if true_variables >> node.variable & 1 else node.low
        return bool(node)

    def cofactors(self, variable: int) -> "tuple[Bdd, Bdd]":
        """The function where a variable that is not below its own is false, and where it is true."""
        return (self.low, self.high) if self.variable == variable else (self, self)


class Bdds:
    """The owner of BDDs that can be combined. Their work counts against `effort`."""

    def __init__(self, effort: Effort) -> None:
        self.effort = effort
        self.false, self.true = Bdd(self, _LEAF), Bdd(self, _LEAF)
        self._nodes: dict[tuple[int, Bdd, Bdd], Bdd] = {}
        self._results: dict[tuple[int, Bdd, Bdd], Bdd] = {}
        self._covers: dict[tuple[Bdd, Bdd], tuple[_Cubes, Bdd]] = {}

    def variable(self, number: int) -> Bdd:
        """The function that is true where this variable is."""
        return self._node(number, self.false, self.true)

    def union(self, sets: Iterable[Bdd]) -> Bdd:
        """The disjunction of any number of functions."""
        return functools.reduce(Bdd.__or__, sets, self.false)

    def of_label(self, label: labels.Label) -> Bdd:
        """An edge's label, with proposition k as variable k."""
        result: Bdd = labels.evaluate(label, {code: self.variable(code) for code in label if code >= 0}, self.true)
        return result

    def label(self, function: Bdd) -> labels.Label:
        """The function as an irredundant sum of products."""
        return labels.joined(labels.OR, map(labels.cube, unwind(self._cover(function, function))[0]))

    def apply(self, operator: int, left: Bdd, right: Bdd) -> Bdd:
        """Shannon expansion on the first variable, with a stack of its own so that any depth will do."""
        results, goal = self._results, (operator, left, right)
        if (known := results.get(goal)) is not None:
            return known
        stack = [goal]
        while stack:
            _, left, right = task = stack[-1]
            result = self._at_once(operator, left, right)
            if result is None:
                variable = min(left.variable, right.variable)
                (left_low, left_high), (right_low, right_high) = left.cofactors(variable), right.cofactors(variable)
                low, high = (operator, left_low, right_low), (operator, left_high, right_high)
                if low not in results or high not in results:
                    stack.append(high if low in results else low)
                    continue
                result = self._node(variable, results[low], results[high])
            results[stack.pop()] = result
            if not len(results) % 256:
                self.effort.spend(512)
        return results[task]

    def _at_once(self, operator: int, left: Bdd, right: Bdd) -> Bdd | None:
        if left is right:
            return self.false if operator == _XOR else left
        neutral = self.true if operator == _AND else self.false
        if left is neutral or right is neutral:
            return right if left is neutral else left
        if operator != _XOR and _LEAF in (left.variable, right.variable):
            return left if left.variable == _LEAF else right
        return None

    def _node(self, variable: int, low: Bdd, high: Bdd) -> Bdd:
        if low is high:
            return low
        if (variable, low, high) not in self._nodes:
            self._nodes[variable, low, high] = Bdd(self, variable, (low, high))
        return self._nodes[variable, low, high]

    def _cover(self, lower: Bdd, upper: Bdd) -> Recursion[tuple[_Cubes, Bdd]]:
        """Cubes whose union lies between the two bounds, and that union (the Minato-Morreale algorithm)."""
        if not lower:
            return [], lower
        if upper is self.true:
            return [()], upper
        if (lower, upper) not in self._covers:
            variable = min(lower.variable, upper.variable)
            (lower_0, lower_1), (upper_0, upper_1) = lower.cofactors(variable), upper.cofactors(variable)
            cubes_0, union_0 = yield self._cover(lower_0 & ~upper_1, upper_0)
            cubes_1, union_1 = yield self._cover(lower_1 & ~upper_0, upper_1)
            shared, union = yield self._cover((lower_0 & ~union_0) | (lower_1 & ~union_1), upper_0 & upper_1)
            cubes = [((variable, value), *cube) for value, own in ((False, cubes_0), (True, cubes_1)) for cube in own]
            self.effort.spend(len(cubes) + len(shared))
            self._covers[lower, upper] = cubes + shared, self._node(variable, union_0, union_1) | union
        return self._covers[lower, upper]
