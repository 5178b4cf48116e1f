"""Says in a few words what is still to be done in each state of an automaton.

The words summarise: they give a shortest way to acceptance and what loses at once, over the letters that the model has.
"""

from collections.abc import Collection
from functools import lru_cache
from itertools import count

import numpy as np

from mungo_gym.automata.automaton import plain_graph
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.model.model import Model
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.objectives.probability import NO_OBJECTIVE
from mungo_gym.product.product import distinct_columns

_MOST_STEPS, _MOST_ROWS, _LONG = 4, 20_000, 70
Steps = dict[tuple[int, int], set[int]]
"""By (target, priority), the letters that lead there."""


@lru_cache(8)
def titles_of(model: Model, monitor: Monitor) -> list[str]:
    """[state of the monitor]: words such as `reach a, then b; avoid c`.

    A phrase that names the state in its file replaces them, and a single word goes before them.
    """
    propositions = monitor.automaton.propositions
    if monitor.automaton == NO_OBJECTIVE.automaton:
        return [""] * monitor.states
    if model.is_explored:
        letters = distinct_columns(model.truths(propositions))[0]
    else:
        letters = np.eye(len(propositions) + 1, len(propositions), dtype=np.bool_)
    names = monitor.automaton.state_names
    if len(letters) * monitor.states > _MOST_ROWS:
        titles = [f"q={state}" for state in range(monitor.states)]
    else:
        reader = _Reader(monitor, [tuple(letter) for letter in letters.tolist()])
        titles = [reader.title(state) for state in range(monitor.states)]
    for state, name in enumerate(names):
        if any(map(str.isalpha, name)):
            titles[state] = name if monitor.decided[state] or " " in name else f"{name}: {titles[state]}"
    stages = np.flatnonzero(~monitor.decided)
    if len(stages) == 1 and len(titles[stages[0]]) > _LONG and monitor.automaton.name:
        titles[stages[0]] = monitor.automaton.name  # all is still to be done
    return titles


def moves_on(monitor: Monitor, state: int, letter: tuple[bool, ...]) -> list[tuple[int, int]]:
    """The (target, priority) of each move. Where a machine pays, paying is accepting, and ending unpaid is losing."""
    edges, jumps = monitor.row(state, letter)
    moves = [(target, monitor.events[event]) for target, event in edges + jumps]
    if not any(event.reward > 0 for event in monitor.events):
        return [(target, event.priority) for target, event in moves]
    return [
        (monitor.rejecting if event.sink and event.reward <= 0 else to, int(event.reward > 0)) for to, event in moves
    ]


class _Reader:
    """The automaton as a graph over the given letters."""

    def __init__(self, monitor: Monitor, letters: list[tuple[bool, ...]]) -> None:
        self.monitor, self.letters = monitor, letters
        self.steps: list[Steps] = [{} for _ in range(monitor.states)]
        for state, steps in enumerate(self.steps):
            for number, letter in enumerate(letters):
                for move in moves_on(monitor, state, letter):
                    steps.setdefault(move, set()).add(number)
        mdp, priority = plain_graph([list(steps) for steps in self.steps])
        recurrent = accepting_components(graph_of(mdp), priority, np.ones(mdp.choices, np.bool_))[0]
        recurrent = recurrent | (not monitor.needs_recurrence)
        self.accepting = [
            [move for move in steps if monitor.sink[move[0]] or (move[1] % 2 and recurrent[[state, move[0]]].all())]
            for state, steps in enumerate(self.steps)
        ]
        """[state]: the moves that accept for good, or may do so again and again."""
        self.distance = {state: 0 for state, moves in enumerate(self.accepting) if moves}
        """By state, the fewest steps to a state with such a move."""
        for distance in count(1):
            near = [state for state, steps in enumerate(self.steps) if any(to in self.distance for to, _ in steps)]
            if len(set(near) | set(self.distance)) == len(self.distance):
                break
            self.distance = dict.fromkeys(near, distance) | self.distance

    def title(self, state: int) -> str:
        if self.monitor.sink[state]:
            return "done"
        if state not in self.distance:
            return "failed" if self.monitor.trap[state] else "nothing more to gain"
        fatal = set(range(len(self.letters))) - self._letters(state, range(self.monitor.states))
        goal = self._goal(state, fatal)
        if goal.startswith("stay") and self._staying(state) == self._letters(state, range(self.monitor.states)):
            return goal
        spoilers = set() if goal.startswith("stay") else self._spoilers(state)
        avoided = {"in the end avoid": spoilers, "avoid": fatal}
        parts = [
            goal,
            *(f"{how} {self._words(letters, fatal - letters)}" for how, letters in avoided.items() if letters),
        ]
        return "; ".join(filter(None, parts)) or "any move"

    def _goal(self, state: int, fatal: set[int]) -> str:
        """The letters along a shortest way to an accepting move. Steps that need no label are left out."""
        way, here = [], state
        while self.distance[here]:
            nearer = [to for to, _ in self.steps[here] if self.distance.get(to) == self.distance[here] - 1]
            way.append(self._letters(here, nearer[:1] if self.distance[here] > 1 else nearer))
            here = nearer[0]
        last = set().union(*(self.steps[here][move] for move in self.accepting[here]))
        if self._staying(here) and self.monitor.needs_recurrence:
            places = {self._words(letters) for each in self._ahead(state) if (letters := self._staying(each))}
            return "stay in " + " or in ".join(sorted(places))
        is_final = not any(here in self._ahead(target) for target, _ in self.accepting[here])
        way = [letters for letters in way if not self._is_idle(letters)]
        is_needed = not self._is_idle(last) or last != self._letters(here, range(self.monitor.states))
        words = [self._words(letters, fatal) for letters in way + [last] * is_needed]
        text = ", then ".join(words[:_MOST_STEPS] + ["..."] * (len(words) > _MOST_STEPS))
        return text and f"reach {text}" + ", and repeat" * (is_needed and not is_final)

    def _spoilers(self, state: int) -> set[int]:
        """The letters of loops that outweigh every accepting move, so that they may be read only finitely often."""
        best = max((priority for each in self._ahead(state) for _, priority in self.accepting[each]), default=0)
        loops = (letters for (to, priority), letters in self.steps[state].items() if to == state and priority > best)
        return set().union(*loops)

    def _staying(self, state: int) -> set[int]:
        """The letters of an accepting loop, if all others lose or outweigh it, and it asks for more than safety."""
        steps = self.steps[state]
        loops = [move for move in self.accepting[state] if move[0] == state]
        letters = set().union(*(steps[move] for move in loops))
        others = [move for move in steps if not steps[move] <= letters and move[0] in self.distance]
        if not loops or (self._is_idle(letters) and not others):
            return set()
        return letters if all(priority > max(loops)[1] and priority % 2 == 0 for _, priority in others) else set()

    def _ahead(self, state: int) -> set[int]:
        found, waiting = {state}, [state]
        while waiting:
            fresh = {target for target, _ in self.steps[waiting.pop()]} - found
            found |= fresh
            waiting += fresh
        return found

    def _letters(self, state: int, targets: Collection[int]) -> set[int]:
        """Those that lead to one of the targets, unless it is a trap."""
        steps = self.steps[state].items()
        return set().union(*(each for (to, _), each in steps if to in targets and not self.monitor.trap[to]))

    def _is_idle(self, letters: set[int]) -> bool:
        return any(not any(self.letters[letter]) for letter in letters)

    def _words(self, wanted: set[int], indifferent: Collection[int] = ()) -> str:
        """A short disjunction that holds for the wanted letters, and for no other unless it is indifferent."""
        others = [each for at, each in enumerate(self.letters) if at not in wanted and at not in indifferent]
        cubes: list[dict[int, bool]] = []
        for letter in sorted((self.letters[at] for at in wanted), key=lambda each: (sum(each), each[::-1])):
            if any(_holds(cube, letter) for cube in cubes):
                continue
            cube = dict(enumerate(letter))
            for dropped in sorted(cube, key=letter.__getitem__):
                smaller = {at: value for at, value in cube.items() if at != dropped}
                if smaller and not any(_holds(smaller, other) for other in others):
                    cube = smaller
            cubes.append(cube)
        names = self.monitor.automaton.propositions
        terms = (" & ".join("!" * (not value) + names[at] for at, value in cube.items()) for cube in cubes)
        return " or ".join(sorted(terms))


def _holds(cube: dict[int, bool], letter: tuple[bool, ...]) -> bool:
    return all(letter[at] == value for at, value in cube.items())
