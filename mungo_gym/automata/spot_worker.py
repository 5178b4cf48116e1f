"""The only code that uses Spot. It runs as a program of its own and answers requests line by line.

Spot cannot be interrupted, and a translation may take exponential time and memory; a separate
process can be stopped at a limit or by Ctrl-C. Only text crosses the border.
"""

import contextlib
import importlib
import json
import os
import sys
from typing import Any

MEMORY = 8 << 30
"""The most bytes that this process may use. Only Linux enforces that; elsewhere `spot_process` watches it."""
MOST_LETTERS = 4096
"""The most classes of valuations in an alphabet, whether Spot's BDDs or ours find them."""


def to_parity(spot: Any, hoa: str) -> str:
    """A parity automaton with the same branching, so a deterministic one stays deterministic."""
    try:
        parity = spot.acd_transform(spot.automaton(hoa), True)
    except RuntimeError:
        # Spot fails on some automata with false edges. Trimming the others too would renumber their states, on
        # which saved tables depend.
        parity = spot.acd_transform(_trimmed(spot.automaton(hoa)), True)
    # The transformation drops what no run uses but keeps the input's flags, such as "not complete". Spot would
    # refuse to print a flag that is no longer true.
    parity.prop_reset()
    return str(parity.to_str("hoa"))


def _trimmed(automaton: Any) -> Any:
    """The automaton, less its false edges and unreachable states."""
    import buddy

    for state in range(automaton.num_states()):
        edges = automaton.out_iteraser(state)
        while edges:
            if edges.current().cond == buddy.bddfalse:
                edges.erase()
            else:
                edges.advance()
    automaton.purge_unreachable_states()
    return automaton


def syntax_fault(spot: Any, formula: str) -> tuple[int, str] | None:
    """The column and cause of a formula's first fault."""
    try:
        spot.formula(formula)
    except SyntaxError as error:
        # Spot echoes the formula after ">>> ", underlines the place, and then gives the cause.
        marks, cause = str(error).strip().splitlines()[1:3]
        return max(marks.find("^") - 4, 0), cause.removeprefix("syntax error, ")
    return None


def translate(spot: Any, formula: str, deterministic: bool) -> str:
    """A small Büchi automaton, or a deterministic parity one."""
    wishes = ("parity", "deterministic") if deterministic else ("Buchi", "small")
    return _fewest_priorities(spot, spot.translate(formula, *wishes))


def determinise(spot: Any, hoa: str) -> str:
    """A deterministic parity automaton with the same language."""
    return _fewest_priorities(spot, spot.postprocess(spot.automaton(hoa), "parity", "deterministic"))


def _fewest_priorities(spot: Any, automaton: Any) -> str:
    if automaton.num_sets() > 1 or automaton.acc().is_co_buchi():
        # As max odd, an automaton that can do with Büchi acceptance comes out with priorities 0 and 1.
        automaton = spot.reduce_parity(spot.change_parity(automaton, spot.parity_kind_max, spot.parity_style_odd), True)
    return str(automaton.to_str("hoa"))


def _partition(spot: Any, labels: list[list[int]]) -> tuple[list[Any], list[Any]] | None:
    """The labels as BDDs, and the classes of valuations that they do not tell apart."""
    import buddy

    # In a dictionary of its own, proposition k is variable k.
    owner = spot.make_twa_graph(spot.make_bdd_dict())
    for number in range(1 + max((code for label in labels for code in label), default=0)):
        owner.register_ap(f"p{number}")
    sets, classes = [], [buddy.bddtrue]
    for label in labels:
        stack = []
        for code in label:  # the postfix code of labels.py
            if code >= -2:
                stack.append(buddy.bdd_ithvar(code) if code >= 0 else buddy.bddtrue if code == -1 else buddy.bddfalse)
            elif code == -3:
                stack.append(buddy.bdd_not(stack.pop()))
            else:
                stack.append(stack.pop() & stack.pop() if code == -4 else stack.pop() | stack.pop())
        sets.append(stack[0])
        classes = [part for each in classes for part in (each & stack[0], each - stack[0]) if part != buddy.bddfalse]
        if len(classes) > MOST_LETTERS:
            return None
    return sets, classes


def letters(spot: Any, labels: list[list[int]]) -> tuple[int, list[str]] | None:
    """The number of classes, and for each label the classes where it holds, as hexadecimal bits."""
    import buddy

    if not (partition := _partition(spot, labels)):
        return None
    sets, classes = partition
    bits = (sum(1 << at for at, each in enumerate(classes) if buddy.bdd_implies(each, holds)) for holds in sets)
    return len(classes), list(map(hex, bits))


def unions(spot: Any, labels: list[list[int]], wanted: list[str]) -> list[list[list[tuple[int, bool]]]]:
    """For each set of classes, an irredundant sum of products, each a list of (proposition, value)."""
    import buddy

    partition = _partition(spot, labels)
    assert partition
    sums = []
    for bits in (int(each, 16) for each in wanted):
        union = buddy.bddfalse
        for at, each in enumerate(partition[1]):
            union = union | each if bits >> at & 1 else union
        products, cubes = spot.minato_isop(union), []
        while (cube := products.next()) != buddy.bddfalse:
            literals = []
            while cube != buddy.bddtrue:
                value = buddy.bdd_low(cube) == buddy.bddfalse
                literals.append((buddy.bdd_var(cube), value))
                cube = buddy.bdd_high(cube) if value else buddy.bdd_low(cube)
            cubes.append(literals)
        sums.append(cubes)
    return sums


TASKS: dict[str, Any] = {
    task.__name__: task for task in (to_parity, syntax_fault, translate, determinise, letters, unions)
}


def _spot() -> Any:
    spot = importlib.import_module("spot")
    if not hasattr(spot, "translate"):
        raise ImportError("the installed package called spot is not Spot")
    return spot


def main() -> None:
    """Serve requests `[task, argument, ...]` with replies `[status, result]`."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError):  # a lower limit holds already
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, resource.getrlimit(resource.RLIMIT_AS)[1]))
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)

    for line in sys.stdin:
        task, *arguments = json.loads(line)
        try:
            reply = ["done", TASKS[task](_spot(), *arguments)]
        except ImportError as error:
            reply = ["missing", str(error)]
        except MemoryError:
            reply = ["memory", ""]
        except Exception as error:
            reply = ["refused", str(error)]
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
