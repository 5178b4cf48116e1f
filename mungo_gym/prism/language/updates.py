"""Reads what follows a command's arrow.

Most of a generated model's text is updates, and pyparsing takes several times longer over them than this does.
`grammar` plugs it in as a token.
"""

import re

from mungo_gym.expressions import syntax
from mungo_gym.expressions.reader import IDENTIFIER, ExpressionReader

_SYMBOL = re.compile(r"\s*(\S?)")
_NOTHING = re.compile(r"\s*true\b(?!\s*[?&|=])")
_TARGET = re.compile(rf"\s*\(\s*({IDENTIFIER})\s*'\s*=")
_AN_UPDATE = "an update such as (x'=1)"


def read_branches(reader: ExpressionReader, position: int) -> tuple[tuple[syntax.Branch, ...], int]:
    """`probability : update + ...`, where a probability may be left out, and where that ends."""
    branches = []
    while True:
        weight = None
        if interval := _after(reader, position, "["):
            raise reader.source.error(interval - 1, "interval probabilities, [low,high], are not supported")
        if not (_TARGET.match(reader.text, position) or _NOTHING.match(reader.text, position)):
            weight, position = reader.read(position)
            position = _required(reader, position, ":", f"':' after a probability, or {_AN_UPDATE}")
        assignments, position = _read_update(reader, position)
        branches.append(syntax.Branch(weight, assignments))
        if not (following := _after(reader, position, "+")):
            return tuple(branches), position
        position = following


def _read_update(reader: ExpressionReader, position: int) -> tuple[tuple[syntax.Definition, ...], int]:
    if nothing := _NOTHING.match(reader.text, position):
        return (), nothing.end()
    assignments: list[syntax.Definition] = []
    while target := _TARGET.match(reader.text, position):
        value, position = reader.read(target.end())
        assignments.append(syntax.Definition(syntax.Name(target[1], target.start(1)), value))
        position = _required(reader, position, ")", "')'")
        if not (following := _after(reader, position, "&")):
            return tuple(assignments), position
        position = following
    raise _expected(reader, position, _AN_UPDATE + ", or 'true'" * (not assignments))


def _after(reader: ExpressionReader, position: int, symbol: str) -> int:
    """Where the symbol ends if it comes next, else 0."""
    match = _SYMBOL.match(reader.text, position)
    return match.end() if match and match[1] == symbol else 0


def _required(reader: ExpressionReader, position: int, symbol: str, wanted: str) -> int:
    if end := _after(reader, position, symbol):
        return end
    raise _expected(reader, position, wanted)


def _expected(reader: ExpressionReader, position: int, wanted: str) -> Exception:
    return reader.source.expected(len(reader.text) - len(reader.text[position:].lstrip()), wanted)
