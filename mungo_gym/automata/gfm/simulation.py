"""Proves a Büchi automaton good for MDPs: it must simulate one that is known to be (Hahn et al., TACAS 2020).

Spoiler moves in the known automaton, and Duplicator answers on the same letter in the other. An
answer has colour 2 if Duplicator accepts, else 1 if Spoiler does, else 0. Duplicator wins a play
whose greatest recurring colour is even.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mungo_gym.automata.automaton import plain_graph
from mungo_gym.automata.bits import members
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm.arcs import JUMP, Buchi, split
from mungo_gym.core.arrays import Bools, Ints, Mdp, ints, offsets
from mungo_gym.drawing.graphviz import Drawable, arrow, digraph, quoted
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.parity import almost_sure

_DEAD = -1


@dataclass(frozen=True, eq=False, repr=False)
class SimulationGame(Drawable):
    """A parity game with three colours on its edges. Play starts in position 0."""

    arena: Mdp
    """Each choice is an edge."""
    colour: Ints
    """[edge]"""
    spoiler_moves: Bools
    """[position]"""
    positions: list[tuple[int, ...]]
    """Spoiler's state first. The stronger game repeats these for each edge that she may name."""
    accepting_edges: list[tuple[int, ...]]
    """For each accepting edge of Spoiler's automaton, the game's edges that answer it."""

    def duplicator_wins(self) -> bool:
        """By McNaughton's algorithm, with Duplicator as the player who wants odd."""
        everything = np.ones(self.arena.choices, np.bool_)
        return bool(almost_sure(graph_of(self.arena), self.colour + np.int32(1), self.spoiler_moves, everything)[0][0])

    def stronger(self, effort: Effort) -> "SimulationGame":
        """The game in which Spoiler must at some time name an accepting edge, and only that one counts for her."""
        arena, named = self.arena, len(self.accepting_edges)
        effort.spend(arena.choices * (named + 1))
        copies = np.arange(named + 1)[:, None] * arena.states
        colour = np.tile(self.colour & 2, (named + 1, 1))
        for copy, edges in enumerate(self.accepting_edges, 1):
            colour[copy, list(edges)] = self.colour[list(edges)].clip(1)
        naming = np.flatnonzero(self.spoiler_moves)
        source = np.append(copies + arena.state_of_choice(), np.tile(naming, named))
        order = np.argsort(source, kind="stable")
        target = ints(np.append(copies + arena.successor, copies[1:] + naming)[order])
        larger = Mdp(offsets(np.bincount(source)), ints(np.arange(len(target) + 1)), target, np.ones(len(target)))
        colours = ints(np.append(colour, np.zeros(named * len(naming)))[order])
        return SimulationGame(larger, colours, np.tile(self.spoiler_moves, named + 1), self.positions, [])

    def _dot(self, max_states: int | None) -> str:
        return digraph(self._dot_lines, self.arena.states, max_states)

    def _dot_lines(self, limit: int) -> Iterator[str]:
        """Duplicator's positions are boxes and Spoiler's are houses. An edge shows its colour."""
        arena = self.arena
        yield "start -> s0;"
        for position in range(min(limit, arena.states)):
            named, place = divmod(position, len(self.positions))
            hers, his = self.positions[place][:2]
            text = f"{hers}, {'stuck' if his < 0 else his}" if self.spoiler_moves[position] else f"{hers}, ?"
            label = quoted(f"{text}\nedge {named} named" if named else text)
            yield f"s{position} [shape={'house' if self.spoiler_moves[position] else 'box'}, label={label}];"
            for edge in range(arena.first_choice[position], arena.first_choice[position + 1]):
                target = f"s{arena.successor[edge]}" if arena.successor[edge] < limit else "more"
                yield arrow(f"s{position}", target, str(self.colour[edge]))


def simulation_game(spoiler: Buchi, duplicator: Buchi, everything: int, effort: Effort) -> SimulationGame:
    """Spoiler's positions are (her state, his). His are (her new state, whether she accepted, his answers)."""
    answers = {state: split(arcs, everything) for state, arcs in enumerate(duplicator.arcs)} | {
        _DEAD: [(everything, 0, 0)]
    }
    positions: list[tuple[int, ...]] = [(0, 0)]
    number = {positions[0]: 0}
    rows: list[list[tuple[int, int]]] = []
    after_accepting: dict[tuple[int, int], set[int]] = defaultdict(set)

    def place(*position: int) -> int:
        if position not in number:
            number[position] = len(positions)
            positions.append(position)
        return number[position]

    for here, (state, *rest) in enumerate(positions):
        if len(rest) == 1:
            row = []
            for letters, target, accepting in spoiler.arcs[state]:
                if letters == JUMP:
                    row.append((place(target, rest[0]), 0))
                for others, targets, good in answers[rest[0]]:
                    if letters & others:
                        # An accepting move keeps its source and letters, so that the stronger game can tell it apart.
                        origin = (state, letters & others) if accepting else ()
                        row.append((place(target, accepting, targets, good, *origin), 0))
        else:
            accepting, targets, good, *source = rest
            row = [(place(state, to), 2 if good >> to & 1 else accepting) for to in members(targets)]
            row = row or [(place(state, _DEAD), accepting)]
            for letter in members(source[1] if source else 0):
                after_accepting[source[0], letter].add(here)
            effort.spend(source[1].bit_count() // 4 if source else 0)
        rows.append(row or [(here, 0)])
        effort.spend(2 + len(row))
    arena, colour = plain_graph(rows)
    first = arena.first_choice.tolist()
    distinct = dict.fromkeys(map(frozenset, after_accepting.values()))
    edges = [tuple(edge for at in group for edge in range(first[at], first[at + 1])) for group in distinct]
    return SimulationGame(arena, colour, np.array([len(position) == 2 for position in positions]), positions, edges)
