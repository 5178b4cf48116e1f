"""LTL formulas in negation normal form, simplified as they are built.

The operators are `&`, `|`, `X`, `U` and `R`: F y is `true U y`, G y is `false R y`, x W y is `y R (x | y)`, and x M y
is `y U (x & y)`. A part without temporal operators is one BDD. The rules come in dual pairs, so each is written once,
for `U` or `&`. They rest on implication between formulas, judged by their shape, and on two classes of formulas: an
*eventual* one is equivalent to F of itself, and a *universal* one to G of itself. One that is both, such as GF a, does
not depend on any finite prefix of the word.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from mungo_gym.automata.builtin.bdd import Bdd, Bdds
from mungo_gym.automata.builtin.syntax import Item
from mungo_gym.core.unwind import Recursion, unwind

GUARD, AND, OR, NEXT, UNTIL, RELEASE = "guard", "&", "|", "X", "U", "R"
DUAL = {AND: OR, OR: AND, UNTIL: RELEASE, RELEASE: UNTIL}
DISTRIBUTES_OVER = {UNTIL: OR, RELEASE: AND}
"""F(x | y) = F x | F y, and G(x & y) = G x & G y."""
_DEEPEST_REWRITTEN = 40
"""Rules that call themselves leave deeper formulas alone, and so stay within Python's stack."""
_MOST_COMPARED = 40


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A formula. Those of the same shape are one object, numbered in the order of their making."""

    number: int
    kind: str
    operands: tuple["Node", ...]
    guard: Bdd
    """The letters on which a GUARD holds."""
    depth: int
    eventual: bool
    universal: bool
    safety: bool
    """Whether it has no U."""

    @property
    def ignores_prefix(self) -> bool:
        """Whether it is both eventual and universal."""
        return self.eventual and self.universal

    def absorbs(self, kind: str) -> bool:
        """Whether `x U self` (or `x R self`) is the same as `self`."""
        return self.eventual if kind == UNTIL else self.universal

    def parts(self, kind: str) -> tuple["Node", ...]:
        """The operands of a conjunction (or disjunction); any other formula is its own single part."""
        return self.operands if self.kind == kind else (self,)


class Formulas:
    """Makes formulas. Proposition `propositions[k]` is the BDD variable k."""

    def __init__(self, bdds: Bdds) -> None:
        self.bdds = bdds
        self.propositions: dict[str, int] = {}
        self._nodes: dict[tuple[str, tuple[Node, ...], Bdd], Node] = {}
        self._implications: dict[tuple[Node, Node], bool] = {}
        self._negations: dict[Node, Node] = {}
        self.true, self.false = self.guard(bdds.true), self.guard(bdds.false)
        self._unary_left = {UNTIL: self.true, RELEASE: self.false}

    def read(self, code: Iterable[Item]) -> Node:
        """The formula that the parser's postfix code stands for."""
        stack: list[Node] = []
        for item in code:
            if item.operator == "name":
                number = self.propositions.setdefault(item.name, len(self.propositions))
                stack.append(self.guard(self.bdds.variable(number)))
            elif item.operator in ("true", "false"):
                stack.append(self.true if item.operator == "true" else self.false)
            elif item.operator == "!":
                stack.append(self.negated(stack.pop()))
            elif item.operator in ("X", "F", "G"):
                stack.append(self._bounded(item, stack.pop()))
            else:
                right = stack.pop()
                stack.append(self._infixed(item.operator, stack.pop(), right))
        return stack[0]

    def _bounded(self, item: Item, operand: Node) -> Node:
        """F[1:3] y = X(y | X(y | X y)), and F[2:] y = X X F y."""
        self.bdds.effort.spend(0, item.high or item.low)
        kind = UNTIL if item.operator == "F" else RELEASE
        result = self.unary(kind, operand) if item.operator != "X" and item.high is None else operand
        for _ in range(item.low, item.high or 0):
            result = self.junction(DISTRIBUTES_OVER[kind], (operand, self.next(result)))
        for _ in range(item.low):
            result = self.next(result)
        return result

    def _infixed(self, operator: str, left: Node, right: Node) -> Node:
        if operator in (AND, OR):
            return self.junction(operator, (left, right))
        if operator in (UNTIL, RELEASE):
            return self.binary(operator, left, right)
        if operator == "->":
            return self.junction(OR, (self.negated(left), right))
        if operator == "W":
            return self.binary(RELEASE, right, self.junction(OR, (left, right)))
        if operator == "M":
            return self.binary(UNTIL, right, self.junction(AND, (left, right)))
        same = left, self.negated(right) if operator == "xor" else right
        return self.junction(OR, (self.junction(AND, same), self.junction(AND, map(self.negated, same))))

    def negated(self, formula: Node) -> Node:
        """!formula"""
        return unwind(self._negated(formula))

    def _negated(self, formula: Node) -> Recursion[Node]:
        if formula not in self._negations:
            operands = []
            for operand in formula.operands:
                operands.append((yield self._negated(operand)))
            if formula.kind == GUARD:
                negation = self.guard(~formula.guard)
            elif formula.kind == NEXT:
                negation = self.next(operands[0])
            elif formula.kind in (AND, OR):
                negation = self.junction(DUAL[formula.kind], operands)
            else:
                negation = self.binary(DUAL[formula.kind], *operands)
            self._negations[formula], self._negations[negation] = negation, formula
        return self._negations[formula]

    def guard(self, letters: Bdd) -> Node:
        """The formula that the first letter is one of these."""
        return self._node(GUARD, (), letters)

    def next(self, formula: Node) -> Node:
        """X formula"""
        if formula.ignores_prefix:
            return formula
        return self._without_prefix_free(self.next, formula) or self._node(NEXT, (formula,))

    def unary(self, kind: str, formula: Node) -> Node:
        """F formula (for UNTIL) or G formula (for RELEASE)."""
        if formula.absorbs(kind):
            return formula
        rewritten = self._rewritten_unary(kind, formula) if formula.depth <= _DEEPEST_REWRITTEN else None
        return rewritten or self._node(kind, (self._unary_left[kind], formula))

    def under(self, kind: str, formula: Node) -> Node | None:
        """y, if the formula is F y (for UNTIL) or G y (for RELEASE)."""
        return formula.operands[1] if formula.kind == kind and formula.operands[0] is self._unary_left[kind] else None

    def _rewritten_unary(self, kind: str, formula: Node) -> Node | None:
        dual, junction = DUAL[kind], DISTRIBUTES_OVER[kind]
        if formula.kind == NEXT:  # F X y = X F y
            return self.next(self.unary(kind, formula.operands[0]))
        if formula.kind == kind:  # F(x U y) = F y
            return self.unary(kind, formula.operands[1])
        if formula.kind == junction and any(each.eventual or each.universal for each in formula.operands):
            return self.junction(junction, [self.unary(kind, each) for each in formula.operands])
        inner = self.under(dual, formula)
        if inner and inner.kind == junction:  # FG(x | y) = FG x | FG y, if y is eventual or universal
            apart = [each for each in inner.operands if each.eventual or each.universal]
            if apart:
                rest = self.junction(junction, [each for each in inner.operands if each not in apart])
                return self.junction(junction, [self.unary(kind, self.unary(dual, each)) for each in (*apart, rest)])
        return self._without_prefix_free(lambda rest: self.unary(kind, rest), formula)

    def _without_prefix_free(self, operator: Callable[[Node], Node], formula: Node) -> Node | None:
        """X, F and G pass over a part that ignores prefixes: F(x & GF y) = F x & GF y."""
        if formula.kind not in (AND, OR) or formula.depth > _DEEPEST_REWRITTEN:
            return None
        if not (apart := [each for each in formula.operands if each.ignores_prefix]):
            return None
        rest = self.junction(formula.kind, [each for each in formula.operands if each not in apart])
        return self.junction(formula.kind, [*apart, operator(rest)])

    def binary(self, kind: str, left: Node, right: Node) -> Node:
        """`left U right` or `left R right`."""
        if left is self._unary_left[kind]:
            return self.unary(kind, right)
        junction = DISTRIBUTES_OVER[kind]
        if right.absorbs(kind) or self._redundant(junction, left, right):
            return right
        if right.kind == kind and self._redundant(junction, left, right.operands[0]):  # x U (x U y) = x U y
            return right
        if left.kind == right.kind == NEXT and max(left.depth, right.depth) <= _DEEPEST_REWRITTEN:
            return self.next(self.binary(kind, left.operands[0], right.operands[0]))
        if left.kind == right.kind == GUARD:  # !y U y = F y
            either = self.junction(junction, (left, right))
            if either is self._unary_left[kind]:
                return self.unary(kind, right)
        return self._node(kind, (left, right))

    def junction(self, kind: str, operands: Iterable[Node]) -> Node:
        """The conjunction (AND) or disjunction (OR) of any number of formulas."""
        neutral, absorbing = (self.true, self.false) if kind == AND else (self.false, self.true)
        letters, temporal = neutral.guard, []
        for part in dict.fromkeys(part for operand in operands for part in operand.parts(kind)):
            if part.kind == GUARD:
                letters = letters & part.guard if kind == AND else letters | part.guard
            else:
                temporal.append(part)
        self.bdds.effort.spend(4 + len(temporal))
        if letters is absorbing.guard:
            return absorbing
        if merged := self._merged(kind, temporal):
            return self.junction(kind, [self.guard(letters), *merged])
        parts = temporal if letters is neutral.guard else [self.guard(letters), *temporal]
        parts.sort(key=lambda part: part.number)
        for part in list(parts) if len(parts) <= _MOST_COMPARED else ():
            if any(other is not part and self._redundant(kind, part, other) for other in parts):
                parts.remove(part)
        return self._node(kind, tuple(parts)) if len(parts) > 1 else parts[0] if parts else neutral

    def _merged(self, kind: str, parts: Sequence[Node]) -> list[Node] | None:
        """The parts with some made one, by X x & X y = X(x & y), and likewise for G and FG. None if none can be."""
        always = RELEASE if kind == AND else UNTIL
        groups: dict[str, dict[Node, Node]] = {"X": {}, "G": {}, "FG": {}}
        for part in parts:
            if part.depth > _DEEPEST_REWRITTEN:
                continue
            if part.kind == NEXT:
                groups["X"][part] = part.operands[0]
            elif (inner := self.under(always, part)) and not part.ignores_prefix:
                groups["G"][part] = inner
            elif (outer := self.under(DUAL[always], part)) and (inner := self.under(always, outer)):
                groups["FG"][part] = inner
        for name, group in groups.items():
            if len(group) > 1:
                one = self.junction(kind, group.values())
                one = self.next(one) if name == "X" else self._plain_unary(always, one)
                one = self._plain_unary(DUAL[always], one) if name == "FG" else one
                if len(one.parts(kind)) < len(group):
                    return [one, *(part for part in parts if part not in group)]
        return None

    def _plain_unary(self, kind: str, formula: Node) -> Node:
        """F or G without the rules that would take the formula apart again."""
        return formula if formula.absorbs(kind) else self._node(kind, (self._unary_left[kind], formula))

    def _redundant(self, junction: str, formula: Node, other: Node) -> bool:
        """Whether `formula & other` (or `formula | other`) is the same as `other`."""
        return self.implies(other, formula) if junction == AND else self.implies(formula, other)

    def implies(self, stronger: Node, weaker: Node) -> bool:
        """True only if the first implies the second. No rule compares formulas that speak of different steps."""
        known = self._implications.get((stronger, weaker))
        return unwind(self._implies(stronger, weaker)) if known is None else known

    def _implies(self, left: Node, right: Node) -> Recursion[bool]:
        if left is right or left is self.false or right is self.true:
            return True
        if left.kind == right.kind == GUARD:
            return left.guard <= right.guard
        if (left, right) not in self._implications:
            self.bdds.effort.spend(5)
            holds = False
            for premises in _ways_to_imply(left, right):
                for premise in premises:
                    if not (holds := (yield self._implies(*premise))):
                        break
                if holds:
                    break
            self._implications[left, right] = holds
        return self._implications[left, right]

    def _node(self, kind: str, operands: tuple[Node, ...], letters: Bdd | None = None) -> Node:
        key = kind, operands, self.bdds.true if letters is None else letters
        if key not in self._nodes:
            if kind == GUARD:
                eventual = universal = letters in (self.bdds.true, self.bdds.false)
            elif kind in (UNTIL, RELEASE):
                eventual = operands[1].eventual or (kind == UNTIL and operands[0] is self.true)
                universal = operands[1].universal or (kind == RELEASE and operands[0] is self.false)
            else:
                eventual, universal = all(each.eventual for each in operands), all(each.universal for each in operands)
            depth = 1 + max((each.depth for each in operands), default=0)
            safety = kind != UNTIL and all(each.safety for each in operands)
            self._nodes[key] = Node(len(self._nodes), *key, depth, eventual, universal, safety)
        return self._nodes[key]


def _ways_to_imply(left: Node, right: Node) -> list[list[tuple[Node, Node]]]:
    """Lists of implications between smaller formulas, any one of which proves that `left` implies `right`."""
    if left.kind == OR:
        return [[(each, right) for each in left.operands]]
    if right.kind == AND:
        return [[(left, each) for each in right.operands]]
    ways = []
    if left.kind == right.kind and left.kind in (NEXT, UNTIL, RELEASE):
        ways.append(list(zip(left.operands, right.operands)))
    if left.kind == AND:
        ways += [[(each, right)] for each in left.operands]
    if right.kind == OR:
        ways += [[(left, each)] for each in right.operands]
    if right.kind == UNTIL:
        ways.append([(left, right.operands[1])])
    if left.kind == RELEASE:
        ways.append([(left.operands[1], right)])
    if left.kind == UNTIL:
        ways.append([(each, right) for each in left.operands])
    if right.kind == RELEASE:
        ways.append([(left, each) for each in right.operands])
    return ways
