"""Sets of small numbers as ints, with a bit for each, and the grouping of letters by the sets that they reach."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Letters = TypeVar("Letters", bound=Any)
"""A set of letters, with the operators `&`, `|` and `~`: an int or a BDD."""


def members(bits: int) -> Iterator[int]:
    """The places of the set bits."""
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1


def by_successors(
    arcs: Iterable[tuple[Letters, int, int]], everything: Letters, spend: Callable[[int], None] | None = None
) -> dict[tuple[int, int], Letters]:
    """The letters in groups that the arcs treat alike, by their targets and the targets of accepting arcs, as bits.

    An arc is (letters, its targets as bits, 1 if accepting else 0). `spend` is told of the work for each.
    """
    groups = {(0, 0): everything}
    for letters, targets, accepting in arcs:
        if spend:
            spend(3 * len(groups))
        finer: dict[tuple[int, int], Letters] = {}
        for (reached, good), group in groups.items():
            taken = reached | targets, good | targets * accepting
            for key, part in ((taken, group & letters), ((reached, good), group & ~letters)):
                if part:
                    finer[key] = finer[key] | part if key in finer else part
        groups = finer
    return groups
