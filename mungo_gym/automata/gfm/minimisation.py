"""Five reductions of a limit-deterministic Büchi automaton. Each keeps its language, and keeps it good for MDPs.

Such an automaton has an initial part, from which it jumps to a deterministic final part.

- `empty` removes the states whose language is empty.
- `final-bisimulation` and `initial-bisimulation` merge the bisimilar states of one part, by partition refinement.
- `final-language` redirects arcs to an equivalent final state in a lower strongly connected component (Schewe 2010).
- `initial-language` makes a state jump at once if the jump's target has the same language.

As a final state q is deterministic, L(p) ⊆ L(q) is an emptiness check on pairs of states: no word may be accepted
infinitely often from p and only finitely often from q.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice, permutations

import numpy as np

from mungo_gym.automata.automaton import nonempty, plain_graph
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm.arcs import JUMP, Arc, Buchi, reachable, rewired, without_empty
from mungo_gym.core.arrays import ints, row_of
from mungo_gym.graphs.components import strong_components

_MOST_PAIRS = 100_000
"""The language tests look at this many pairs of states, and take any other pair to differ."""
_DEAD = -1


def _refined(buchi: Buchi, block: list[int], effort: Effort, acceptance: bool = True) -> list[int]:
    """The coarsest refinement in which the states of a block reach the same blocks on the same letters."""
    while True:
        signatures: dict[Hashable, int] = {}
        finer = []
        for state, arcs in enumerate(buchi.arcs):
            moves: dict[Hashable, int] = defaultdict(int)
            for letters, target, accepting in arcs:
                moves[block[target], accepting and acceptance, letters == JUMP] |= letters
            finer.append(signatures.setdefault((block[state], frozenset(moves.items())), len(signatures)))
        effort.spend(sum(map(len, buchi.arcs)) // 2 + len(finer))
        if len(signatures) == len(set(block)):
            return finer
        block = finer


def bisimulation(buchi: Buchi, effort: Effort, final: bool = False) -> Buchi:
    """Merge the strongly bisimilar states of one part, by their signatures."""
    block = _refined(buchi, [-1 if part == final else state for state, part in enumerate(buchi.final)], effort)
    leader = {own: state for state, own in reversed(list(enumerate(block)))}
    return rewired(buchi, lambda state: ((letters, leader[block[to]], good) for letters, to, good in buchi.arcs[state]))


def _included(buchi: Buchi, pairs: Sequence[tuple[int, int]], effort: Effort) -> set[tuple[int, int]]:
    """The pairs (p, q) for which every word accepted from p is accepted from q, a final state."""
    root, unknown, budget = (_DEAD, 0), (_DEAD, 1), iter(range(_MOST_PAIRS))

    def step(pair: tuple[int, int]) -> Iterator[tuple[int, tuple[int, int], int]]:
        """A word that separates the two is a run on which priority 1 recurs and 2 does not."""
        if pair == root:
            yield from ((1, each, 0) for each in pairs)
        elif pair == unknown or next(budget, None) is None:
            yield 1, unknown, 1
        elif pair[0] != pair[1]:
            answers = [] if pair[1] == _DEAD else buchi.arcs[pair[1]]
            effort.spend(len(buchi.arcs[pair[0]]) * (2 + len(answers) // 4))
            for letters, target, accepting in buchi.arcs[pair[0]]:
                unanswered = letters
                for others, answer, good in answers:
                    if letters & others:
                        unanswered &= ~others
                        yield 1, (target, answer), 2 if good else accepting
                if letters == JUMP or unanswered:
                    yield 1, (target, pair[1] if letters == JUMP else _DEAD), accepting

    rows, keys = reachable(root, step)
    return {pair for pair, differs in zip(keys, nonempty([[arc[1:] for arc in row] for row in rows])) if not differs}


def final_language(buchi: Buchi, effort: Effort) -> Buchi:
    """Of final states with one language, enter only the one that lies deepest.

    Merging them outright could change the language. An arc is redirected only if it then descends
    to a lower component, which a run can do only finitely often (Schewe 2010).
    """
    buchi = without_empty(buchi)
    alike = defaultdict(list)
    for state, block in enumerate(_refined(buchi, list(map(int, buchi.final)), effort, acceptance=False)):
        if buchi.final[state]:
            alike[block].append(state)
    candidates = (pair for states in sorted(alike.values(), key=len) for pair in permutations(states, 2))
    included = _included(buchi, list(islice(candidates, _MOST_PAIRS // 2)), effort)
    mdp, _ = plain_graph([[arc[1:] for arc in arcs] for arcs in buchi.arcs])
    order, first = strong_components(mdp, np.ones(mdp.choices, np.bool_), ints([0]))
    depth = dict(zip(order.tolist(), row_of(first).tolist()))
    deepest = list(range(len(buchi.arcs)))
    for state, other in included:
        if (other, state) in included and (depth[other], other) < (depth[deepest[state]], deepest[state]):
            deepest[state] = other

    def step(state: int) -> Iterator[Arc]:
        for letters, target, accepting in buchi.arcs[state]:
            descends = not buchi.final[state] or depth[deepest[target]] < depth[state]
            yield letters, deepest[target] if descends else target, accepting

    return rewired(buchi, step)


def initial_language(buchi: Buchi, effort: Effort) -> Buchi:
    """An initial state that can jump to a final one with its own language does only that."""
    jumps = [(state, target) for state, arcs in enumerate(buchi.arcs) for letters, target, _ in arcs if letters == JUMP]
    included = _included(buchi, jumps, effort)
    same = {state: target for state, target in jumps if (state, target) in included}

    def step(state: int) -> list[Arc]:
        return [(JUMP, same[state], 0)] if state in same else buchi.arcs[state]

    return rewired(buchi, step, same.get(0, 0))


MINIMISATIONS: dict[str, Callable[[Buchi, Effort], Buchi]] = {
    "empty": lambda buchi, _: without_empty(buchi),
    "final-bisimulation": lambda buchi, effort: bisimulation(buchi, effort, final=True),
    "final-language": final_language,
    "initial-language": initial_language,
    "initial-bisimulation": bisimulation,
}
"""In the default order."""


def minimised(buchi: Buchi, names: Sequence[str], effort: Effort) -> Buchi:
    """Apply the named minimisations in order."""
    for name in names:
        buchi = MINIMISATIONS[name](buchi, effort)
    return buchi
