"""Lets an object draw itself: it writes dot text, which Graphviz lays out as SVG."""

from abc import ABC, abstractmethod

from mungo_gym.core.errors import MissingDependencyError, optional_import

MAX_STATES = 30
_MOST_EDGES = 250
"""Laying out more can take minutes."""


def svg_of(dot: str) -> str:
    """The picture that dot text describes."""
    graph = optional_import("pygraphviz", "viz").AGraph(dot)
    graph.graph_attr["size"] = "11,11"
    return str(graph.draw(format="svg", prog="dot").decode())


class Drawable(ABC):
    """Something with states and edges. Users draw it in a notebook, or with `mungo_gym.export`."""

    @abstractmethod
    def _dot(self, max_states: int | None) -> str:
        """Its dot text, cut off after `max_states` states."""

    def _repr_svg_(self) -> str | None:
        """A picture that is quick to make, or None to let the notebook show text."""
        for states in (MAX_STATES, 12, 4, 1):
            dot = self._dot(states)
            if dot.count(" -> ") <= _MOST_EDGES:
                try:
                    return svg_of(dot)
                except MissingDependencyError:
                    break
        return None
