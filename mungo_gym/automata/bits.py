"""Sets of small numbers as ints, with a bit for each."""

from collections.abc import Iterator


def members(bits: int) -> Iterator[int]:
    """The places of the set bits."""
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1
