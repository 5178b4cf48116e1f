"""Graphviz dot: boxes for Max, houses for Min, circles for chance."""

import textwrap
from collections.abc import Iterator
from typing import Any

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.simulation import SimulationGame
from mungo_gym.export.listing import Listing

_ACCEPTING = 'color="#1a7f37", fontcolor="#1a7f37", penwidth=2'
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


def to_dot(subject: Any, max_states: int | None = None) -> str:
    """A model, automaton, simulation game, product, chain or env as dot text, cut off after `max_states` states."""
    if isinstance(subject, Automaton):
        total, lines = subject.states, _automaton(subject, max_states or subject.states)
    elif isinstance(subject, SimulationGame):
        total, lines = subject.arena.states, _game(subject, max_states or subject.arena.states)
    else:
        listing = Listing(subject)
        total, lines = len(listing.states), _listing(listing, max_states or len(listing.states))
    head = ["digraph {", 'rankdir=LR; nodesep=0.4; fontname="Helvetica"; start [shape=point, style=invis];']
    head += [f'{kind} [fontname="Helvetica", fontsize=11];' for kind in ("node", "edge")]
    if max_states and total > max_states:
        head.append(f'more [shape=plaintext, label="{total - max_states:,} more states"];')
    return "\n".join([*head, *lines, "}", ""])


def quoted(text: str) -> str:
    """A dot string that shows exactly this text."""
    return '"' + "".join(c for c in text if c.isprintable() or c == "\n").translate(_ESCAPES) + '"'


def _edge(source: str, target: str, text: str, priority: int | None = None, buchi: bool = True) -> str:
    """Odd priorities are green. Under parity acceptance each also shows its number."""
    shown = text if priority is None or (buchi and not priority) else f"{text} ({priority})".lstrip()
    return f"{source} -> {target} [label={quoted(shown)}{f', {_ACCEPTING}' * ((priority or 0) % 2)}];"


def _automaton(automaton: Automaton, limit: int) -> Iterator[str]:
    def node(state: int) -> str:
        return f"s{state}" if state < limit else "more"

    yield f"nodesep=0.6; start -> {node(automaton.start)};"
    for state, edges in enumerate(automaton.edges[:limit]):
        name = automaton.state_names[state] if automaton.state_names else ""
        yield f"s{state} [shape=box, style=rounded, label={quoted(f'{state}: {name}' if name else str(state))}];"
        for index, (label, target, priority) in enumerate(edges):
            text = "ε" if label is None else labels.to_text(label, automaton.propositions)
            # Graphviz stacks the loops of one side on top of each other's labels, so they take turns.
            side = ("", ":s")[sum(edge.target == state for edge in edges[:index]) % 2] * (target == state)
            yield _edge(
                node(state) + side, node(target) + side, text, None if label is None else priority, automaton.is_buchi
            )


def _game(game: SimulationGame, limit: int) -> Iterator[str]:
    """Duplicator's positions are boxes and Spoiler's are houses. An edge shows its colour."""
    arena = game.arena
    yield "start -> s0;"
    for position in range(min(limit, arena.states)):
        named, place = divmod(position, len(game.positions))
        hers, his = game.positions[place][:2]
        text = f"{hers}, {'stuck' if his < 0 else his}" if game.spoiler_moves[position] else f"{hers}, ?"
        label = quoted(text + f"\nedge {named} named" * bool(named))
        yield f"s{position} [shape={'house' if game.spoiler_moves[position] else 'box'}, label={label}];"
        for edge in range(arena.first_choice[position], arena.first_choice[position + 1]):
            target = f"s{arena.successor[edge]}" if arena.successor[edge] < limit else "more"
            yield _edge(f"s{position}", target, str(game.colour[edge]))


def _listing(listing: Listing, limit: int) -> Iterator[str]:
    states = listing.states[:limit]
    shown, holding = set(states.tolist()), listing.labels()
    buchi = not listing.product or listing.product.automaton.is_buchi

    def node(state: int) -> str:
        return f"s{state}" if state in shown else "more"

    if len(listing.starts) == 1:
        yield "start -> s0;"
    else:
        yield from (_edge("start", node(state), f"{chance:.4g}") for state, chance in enumerate(listing.starts))
    for state, values in zip(states.tolist(), listing.texts(states)):
        pairs = [f"{variable.name}={value}" for variable, value in zip(listing.variables, values)]
        lines = textwrap.wrap(", ".join(pairs), 18, break_long_words=False, break_on_hyphens=False)
        lines += [name for name, holds in holding.items() if holds[state]]
        label = quoted("\n".join(lines))
        yield f"s{state} [shape={'house' if listing.min_moves[state] else 'box'}, label={label}];"
        for number, action, priority, weight, successors in listing.choices(state):
            text = action if weight == 1 else f"{action} {weight:.3g}".lstrip()
            chance = f"c{number}" if len(successors) > 1 else node(successors[0][0])
            yield _edge(node(state), chance, text, priority, buchi)
            if len(successors) > 1:
                yield f'{chance} [shape=circle, label="", width=0.15];'
                yield from (_edge(chance, node(target), f"{probability:.4g}") for target, probability in successors)
