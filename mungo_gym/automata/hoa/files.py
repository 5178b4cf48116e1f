"""Automata from and to the Hanoi Omega-Automata format."""

import re
from collections.abc import Iterable, Sequence

from mungo_gym.automata import labels, spot_process
from mungo_gym.automata.acceptance import MarkedAutomaton, priorities
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.builtin.translator import with_parity_acceptance
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.hoa.syntax import parse_hoa
from mungo_gym.automata.labels import Label
from mungo_gym.core.errors import LimitError, ParseError
from mungo_gym.core.limits import DEFAULT_LIMITS, Limits
from mungo_gym.core.text import PathLike, Source, as_source

EPSILON = "epsilon"


def load_automaton(source: PathLike | Source, *, limits: Limits = DEFAULT_LIMITS) -> Automaton:
    """Read an automaton from a HOA file, or from a string of several lines."""
    text = as_source(source, "automaton")
    file = parse_hoa(text, limits)
    epsilon = file.propositions.index(EPSILON) if EPSILON in file.propositions else None
    if len(file.starts) != 1:
        # Several start states, or none, become a fresh one that has all their edges.
        file.edges[file.states] = [edge for start in file.starts for edge in file.edges.get(start, [])]
        file.starts, file.states = [file.states], file.states + 1
    rows = [file.edges.get(state, []) for state in range(file.states)]
    read = [edge for row in rows for edge in row if edge.label != (epsilon,)]
    priority = priorities(file.acceptance, (edge.marks for edge in read))
    if priority is None:
        if len(read) < sum(map(len, rows)):
            raise ParseError(f"{text.name}: epsilon edges need Büchi or parity acceptance")
        if not spot_process.available():
            return with_parity_acceptance(file, file.name or text.name, Effort(limits))
        converted = spot_process.run("to_parity", _marked_text(file), limits=limits)
        return from_spot(converted, file.name or text.name, limits)
    return Automaton(
        propositions=tuple(name for name in file.propositions if name != EPSILON),
        edges=tuple(
            tuple(
                Edge(None, target, 0)
                if label == (epsilon,)
                else Edge(_without(label, epsilon), target, priority[marks])
                for label, target, marks in row
            )
            for row in rows
        ),
        start=file.starts[0],
        name=file.name or text.name,
        state_names=tuple(file.state_names.get(state, "") for state in range(file.states)) if file.state_names else (),
    )


def from_spot(text: str, name: str, limits: Limits) -> Automaton:
    """An automaton that Spot wrote."""
    states = re.search(r"^States: (\d+)", text, re.MULTILINE)
    if states and int(states[1]) > limits.max_automaton_states:
        raise LimitError(limits.refusal("the number of automaton states", "max_automaton_states"))
    return load_automaton(Source("Spot's automaton", text), limits=limits).named(name)


def to_hoa(automaton: Automaton) -> str:
    """The automaton as HOA text, with Büchi or coloured max-odd parity acceptance."""
    if automaton.is_buchi:
        acceptance = "acc-name: Buchi\nAcceptance: 1 Inf(0)"
    else:
        condition = "Fin(0)"
        for priority in range(1, automaton.top_priority + 1):
            inner = condition if priority == 1 else f"({condition})"
            condition = f"Inf({priority}) | {inner}" if priority % 2 else f"Fin({priority}) & {inner}"
        sets = automaton.top_priority + 1
        acceptance = f"acc-name: parity max odd {sets}\nAcceptance: {sets} {condition}"

    def marks(edge: Edge) -> list[int]:
        return [0] * edge.priority if automaton.is_buchi else [edge.priority]

    epsilon = (len(automaton.propositions),)
    return _text(
        f"name: {_quoted(automaton.name)}\n" * bool(automaton.name) + acceptance,
        [*automaton.propositions, *[EPSILON] * automaton.has_epsilon],
        automaton.start,
        [[(edge.label or epsilon, edge.target, marks(edge)) for edge in edges] for edges in automaton.edges],
        automaton.state_names,
    )


def _marked_text(file: MarkedAutomaton) -> str:
    """The file written plainly, without the claims that Spot would hold against it."""
    rows = [file.edges.get(state, []) for state in range(file.states)]
    return _text(f"Acceptance: {file.acceptance.to_text()}", file.propositions, file.starts[0], rows, ())


def _text(
    headers: str,
    propositions: Sequence[str],
    start: int,
    rows: Sequence[Sequence[tuple[Label, int, Iterable[int]]]],
    names: Sequence[str],
) -> str:
    listed = " ".join([str(len(propositions)), *map(_quoted, propositions)])
    lines = ["HOA: v1", f"States: {len(rows)}", f"Start: {start}", f"AP: {listed}", headers]
    lines += ["properties: trans-labels explicit-labels trans-acc", "--BODY--"]
    for state, row in enumerate(rows):
        lines.append(f"State: {state} {_quoted(names[state])}" if names and names[state] else f"State: {state}")
        for label, target, marks in row:
            sets = " ".join(map(str, sorted(marks)))
            lines.append(f"[{labels.to_text(label)}] {target}" + f" {{{sets}}}" * bool(sets))
    return "\n".join([*lines, "--END--", ""])


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _without(label: Label, proposition: int | None) -> Label:
    """The label with every mention of the proposition left out, and later ones renumbered."""
    if proposition is None:
        return label
    code: list[int] = []
    present: list[bool] = []
    for item in label:
        if item >= labels.FALSE:
            present.append(item != proposition)
            keep = present[-1]
        elif item == labels.NOT:
            keep = present[-1]
        else:
            right = present.pop()
            keep, present[-1] = present[-1] and right, present[-1] or right
        if keep:
            code.append(item - (item > proposition))
    return tuple(code) or labels.ALWAYS
