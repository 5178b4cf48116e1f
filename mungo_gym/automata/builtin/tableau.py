"""From a formula to a generalised Büchi automaton, by a tableau.

A state is a set of formulas that the rest of the word must satisfy. By the laws

    x U y  =  y | (x & X(x U y))        x R y  =  y & (x | X(x R y))

it unfolds into *moves*: letters to read now, and formulas for the next step. A move that takes the second branch of a
U postpones it. There is one acceptance set for each U, of the moves that do not postpone it.

With many U, the moves would list every subset of them. Then the automaton waits for one U at a time, in a round, and
accepts when the round is complete.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from mungo_gym.automata.builtin.bdd import Bdd
from mungo_gym.automata.builtin.formulas import AND, GUARD, NEXT, OR, RELEASE, UNTIL, Formulas, Node
from mungo_gym.automata.builtin.graph import Graph, explored, shared_letters
from mungo_gym.core.unwind import Recursion, unwind

_MOST_ACCEPTANCE_SETS = 6
_State: TypeAlias = tuple[Node, ...]


class _Move(NamedTuple):
    then: _State
    postponed: int
    """A bit for each U. In a round, only that of the first U that is still to come."""


_Moves: TypeAlias = dict[_Move, Bdd]


def tableau(formula: Node, formulas: Formulas) -> tuple[Graph, int]:
    """The automaton, and the number of its acceptance sets."""
    builder = _Tableau(formula, formulas)
    return explored((builder.state([formula]), 0), builder.step, formulas.bdds), builder.sets


class _Tableau:
    def __init__(self, formula: Node, formulas: Formulas) -> None:
        self.formulas, self.bdds = formulas, formulas.bdds
        untils = [node for node in _subformulas(formula) if node.kind == UNTIL]
        self.place = {node: place for place, node in enumerate(untils)}
        self.in_rounds = len(untils) > _MOST_ACCEPTANCE_SETS
        self.sets = 1 if self.in_rounds else len(untils)
        self._moves: dict[tuple[Node, int], _Moves] = {}
        self._states: dict[frozenset[Node], _State] = {}
        self._covered: dict[tuple[Node, Node], bool] = {}

    def step(self, key: tuple[_State, int]) -> Iterator[tuple[Bdd, tuple[_State, int], int]]:
        """The arcs of a state, which is paired with the place in the round of the U that it waits for."""
        state, awaited = key
        moves = self._now(self.bdds.true)
        for formula in state:
            moves = self._both(moves, unwind(self._unfolded(formula, awaited)))
        for (then, postponed), letters in moves.items():
            if self.in_rounds:
                yield letters, (then, max(postponed.bit_length() - 1, 0)), int(not postponed)
            else:
                yield letters, (then, 0), (1 << self.sets) - 1 - postponed

    def state(self, formulas: Iterable[Node]) -> _State:
        """The conjuncts of the formulas, less those that another covers."""
        key = frozenset(part for each in formulas for part in each.parts(AND) if part is not self.formulas.true)
        if key not in self._states:
            self.bdds.effort.spend(2 + len(key) ** 2 // 4)
            kept = sorted(key, key=lambda node: node.number)
            for node in list(kept):
                if any(other is not node and self._covers(other, node) for other in kept):
                    kept.remove(node)
            self._states[key] = tuple(kept)
        return self._states[key]

    def _covers(self, stronger: Node, weaker: Node) -> bool:
        """Whether a state that holds the first can do without the second.

        Implication is not enough where the second has a U, whose postponement must still be seen. It is seen if every
        unfolding of the first unfolds the second too, as GF a does F a.
        """
        if (stronger, weaker) not in self._covered:
            if weaker.safety:
                covered = self.formulas.implies(stronger, weaker)
            else:
                covered = weaker in _subformulas(stronger, unfolded_now=True)
            self._covered[stronger, weaker] = covered
        return self._covered[stronger, weaker]

    def _unfolded(self, formula: Node, awaited: int) -> Recursion[_Moves]:
        if (formula, awaited) in self._moves:
            return self._moves[formula, awaited]
        operands = []
        for operand in formula.operands if formula.kind != NEXT else ():
            operands.append((yield self._unfolded(operand, awaited)))
        if formula.kind == GUARD:
            moves = self._now(formula.guard)
        elif formula.kind == NEXT:
            moves = self._later(formula.operands[0])
        elif formula.kind == UNTIL:
            postponed = 1 << self.place[formula] if self.place[formula] >= awaited else 0
            moves = self._either(operands[1], self._both(operands[0], self._later(formula, postponed)))
        elif formula.kind == RELEASE:
            moves = self._both(operands[1], self._either(operands[0], self._later(formula)))
        else:
            moves = operands[0]
            for operand_moves in operands[1:]:
                moves = (self._either if formula.kind == OR else self._both)(moves, operand_moves)
        self._moves[formula, awaited] = moves
        return moves

    def _now(self, letters: Bdd) -> _Moves:
        return {_Move((), 0): letters} if letters else {}

    def _later(self, formula: Node, postponed: int = 0) -> _Moves:
        return {_Move(self.state([formula]), postponed): self.bdds.true}

    def _either(self, first: _Moves, second: _Moves) -> _Moves:
        return self._best([*first.items(), *second.items()])

    def _both(self, first: _Moves, second: _Moves) -> _Moves:
        moves = []
        for one, letters in first.items():
            self.bdds.effort.spend(6 * len(second))
            for other, others in second.items():
                if common := letters & others:
                    postponed = one.postponed | other.postponed
                    if self.in_rounds:
                        postponed &= -postponed
                    moves.append((_Move(self.state(one.then + other.then), postponed), common))
        return self._best(moves)

    def _best(self, options: Iterable[tuple[_Move, Bdd]]) -> _Moves:
        """Each move keeps the letters on which no other asks for less. This removes much nondeterminism."""
        moves: _Moves = {}
        for move, letters in options:
            moves[move] = moves[move] | letters if move in moves else letters
        if shared := shared_letters(moves.values(), self.bdds):
            rivals = [move for move, letters in moves.items() if letters & shared]
            for move in rivals:
                self.bdds.effort.spend(len(rivals))
                for other in rivals:
                    if other is not move and self._asks_less(other, move):
                        moves[move] &= ~moves[other]
        return {move: letters for move, letters in moves.items() if letters}

    def _asks_less(self, move: _Move, other: _Move) -> bool:
        if self.in_rounds:
            postpones_less = not move.postponed or 0 < other.postponed <= move.postponed
        else:
            postpones_less = not move.postponed & ~other.postponed
        return postpones_less and all(
            node in other.then or any(self._covers(each, node) for each in other.then) for node in move.then
        )


def _subformulas(formula: Node, unfolded_now: bool = False) -> list[Node]:
    """The formula and its parts; or only those that each of its unfoldings unfolds."""
    found, seen = [formula], {formula}
    for node in found:
        operands = node.operands
        if unfolded_now and node.kind != AND:
            operands = operands[1:] if node.kind == RELEASE else ()
        found += [each for each in dict.fromkeys(operands) if each not in seen]
        seen.update(operands)
    return found
