"""Graphviz dot text, and its picture as SVG."""

from typing import Any

from mungo_gym.drawing.graphviz import MAX_STATES, Drawable, svg_of
from mungo_gym.export.parts import parts_of


def to_dot(subject: Any, max_states: int | None = None) -> str:
    """A model, automaton, simulation game, product, chain or env as dot text, cut off after `max_states` states."""
    if isinstance(subject, Drawable):
        return subject._dot(max_states)
    return parts_of(subject).listing().dot(max_states)


def to_svg(subject: Any, max_states: int | None = MAX_STATES) -> str:
    """A picture of whatever `to_dot` takes, cut off after `max_states` states."""
    return svg_of(to_dot(subject, max_states))
