"""CSV cells in which text stays text, for a spreadsheet and when they are read back.

Text that would be taken for a formula, a number or a truth value gets an apostrophe in front.
"""

import csv
import io
import numbers
import re
from collections.abc import Iterable
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
_REAL = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_WORDS = {"": None, "true": True, "false": False}


class Cell(str):
    """A cell as it was read. It is written back as it is, unless a spreadsheet would run it."""


def value_of(cell: str) -> Any:
    """None, a truth value, a number or text."""
    bare = cell.strip()
    if _REAL.fullmatch(bare):
        return int(bare) if _INTEGER.fullmatch(bare) else float(bare)
    return _WORDS[bare.lower()] if bare.lower() in _WORDS else text_of(cell)


def text_of(cell: str) -> str:
    """The text that was written, without the apostrophe that guarded it."""
    return str(cell.removeprefix("'") if _needs_guard(cell) else cell)


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of values, a line each."""
    lines = []
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(map(_cell, row))  # with its own line end, it quotes both \r and \n
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, numbers.Number):
        return value
    text = str(value)
    if isinstance(value, Cell):
        return f"'{text}" if _FORMULA.match(text) and isinstance(value_of(text), str) else text
    return f"'{text}" if _needs_guard(text) else text


def _needs_guard(text: str) -> bool:
    """Apostrophes that are there already do not count, so that taking one off always gives the text back."""
    text = text.lstrip("'")
    return bool(_FORMULA.match(text) or _REAL.fullmatch(text.strip())) or text.strip().lower() in _WORDS
