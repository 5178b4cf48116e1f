"""Graphviz dot text: boxes for Max, houses for Min, circles for chance."""

from collections.abc import Callable, Iterable

_ACCEPTING = 'color="#1a7f37", fontcolor="#1a7f37", penwidth=2'
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})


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
