"""Lets an object draw itself: it writes dot text, which Graphviz lays out as SVG.

Boxes are for Max, houses for Min, and circles for chance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from mungo_gym.core.errors import MissingDependencyError, optional_import

MAX_STATES = 30
_MOST_EDGES = 250
"""Laying out more can take minutes."""
_ACCEPTING = 'color="#1a7f37", fontcolor="#1a7f37", penwidth=2'
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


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


def digraph(lines: Callable[[int], Iterable[str]], states: int, max_states: int | None) -> str:
    """A whole graph. `lines(n)` writes its first n states, and points at the node `more` for the others."""
    head = ["digraph {", 'rankdir=LR; nodesep=0.4; fontname="Helvetica"; start [shape=point, style=invis];']
    head += [f'{kind} [fontname="Helvetica", fontsize=11];' for kind in ("node", "edge")]
    if max_states and states > max_states:
        head.append(f'more [shape=plaintext, label="{states - max_states:,} more states"];')
    return "\n".join([*head, *lines(max_states or states), "}", ""])


def quoted(text: str) -> str:
    """A dot string that shows exactly this text."""
    return '"' + "".join(c for c in text if c.isprintable() or c == "\n").translate(_ESCAPES) + '"'


def arrow(source: str, target: str, text: str, priority: int | None = None, buchi: bool = True) -> str:
    """An edge. Odd priorities are green. Under parity acceptance each also shows its number."""
    shown = text if priority is None or (buchi and not priority) else f"{text} ({priority})".lstrip()
    style = f", {_ACCEPTING}" if priority is not None and priority % 2 else ""
    return f"{source} -> {target} [label={quoted(shown)}{style}];"
