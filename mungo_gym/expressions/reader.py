"""Reads one PRISM expression, by operator precedence with explicit stacks.

pyparsing's own `infix_notation` recurses a dozen calls for each parenthesis and re-reads operands,
which generated models cannot afford. `grammar` plugs this reader in as a pyparsing token.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mungo_gym.core.errors import LimitError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions.syntax import TEMPORAL_BINARY, TEMPORAL_UNARY, Expression

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*"
KEYWORDS = frozenset(
    {"bool", "const", "double", "false", "formula", "global", "init", "int", "label", "module", "player"}
    | {"rewards", "system", "true", "endinit", "endmodule", "endplayer", "endrewards", "endsystem"}
)

_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]*\.)?[0-9]+(?:[eE][-+]?[0-9]+)?)|(?P<name>{IDENTIFIER})
    |(?P<label>"[^"\n]*")|(?P<symbol><=>|<<|=>|->|<=|>=|!=|\S|\Z))""",
    re.VERBOSE,
)
_CALL = re.compile(r"\s*\(")
_OLD_CALL = re.compile(rf"\s*({IDENTIFIER})\s*,")
_LEVELS = ("U W R", "X F G", "? ?:", "=>", "<=>", "|", "&", "!", "= !=", "< <= >= >", "+ -", "* /", "^", "neg")
_PRECEDENCE = {operator: level for level, row in enumerate(_LEVELS, 1) for operator in row.split()}
_PREFIX = {"neg", "!", *TEMPORAL_UNARY}
_RIGHT = {"^", "=>", "?", *TEMPORAL_BINARY}
_INFIX = set(_PRECEDENCE) - _PREFIX - set(TEMPORAL_BINARY)
_FUNCTIONS = ("min", "max", "pow", "mod", "log", "floor", "ceil", "round", "func")
_OPEN = ("(", "call", "?")


@dataclass(slots=True)
class _Pending:
    """An operator, or something in `_OPEN`, that waits for operands."""

    operator: str
    position: int
    value: Any = None
    base: int = 0


class ExpressionReader:
    """Reads expressions from `text`, which is the source's text with its comments blanked."""

    def __init__(
        self,
        source: Source,
        text: str,
        limits: Limits,
        temporal: bool = False,
        defines: Callable[[str], bool] = lambda _: True,
    ) -> None:
        """`GF` and the like are temporal operators written together, unless `defines` knows the name."""
        self.source, self.text, self.limits, self.temporal, self.defines = source, text, limits, temporal, defines
        self._operands: list[Expression] = []
        self._pending: list[_Pending] = []
        self._depth = 0

    def read(self, position: int) -> tuple[Expression, int]:
        """The longest expression that starts at `position`, and where it ends."""
        more = True
        while more:
            position, more = self._read_operator(self._read_operand(position))
        self._reduce(0)
        if self._pending:
            missing = "':'" if self._pending[-1].operator == "?" else "')'"
            raise self.source.expected(self._token(position)[2], missing)
        return self._operands.pop(), position

    def _token(self, position: int) -> tuple[str, str, int, int]:
        match: Any = _TOKEN.match(self.text, position)
        kind = match.lastgroup
        return kind, match[kind], match.start(kind), match.end()

    def _read_operand(self, position: int) -> int:
        """Read prefix operators and opening brackets up to and including a leaf."""
        while True:
            kind, token, start, position = self._token(position)
            if (kind == "name" or token in ("<<", "[")) and (query := self._read_query(start)):
                self._operands.append(query[0])
                return query[1]
            if self.temporal and kind == "name" and not token.strip("XFG") and not self.defines(token):
                token, position = token[0], start + 1
            if token in ("-", "!"):
                self._pending.append(_Pending("neg" if token == "-" else token, start))
            elif self.temporal and token in TEMPORAL_UNARY:
                bounds, position = self._read_bounds(position)
                self._pending.append(_Pending(token, start, bounds))
                self._require_shallow(len(self._pending), start, "temporal operators")
            elif token == "(":
                self._open(_Pending("(", start))
            elif kind == "name" and token not in KEYWORDS and (call := _CALL.match(self.text, position)):
                position = call.end()
                if token == "func" and (old := _OLD_CALL.match(self.text, position)):
                    token, position = old[1], old.end()
                self._open(_Pending("call", start, token, len(self._operands)))
            else:
                self._operands.append(self._leaf(kind, token, start))
                return position

    def _leaf(self, kind: str, token: str, start: int) -> Expression:
        if kind == "number":
            if token.isdigit() and len(token) > 300:
                raise self.source.error(start, "this number is too large")
            return Expression("literal", start, value=int(token) if token.isdigit() else float(token))
        if token in ("true", "false"):
            return Expression("literal", start, value=token == "true")
        if kind == "label":
            return Expression("label", start, value=token[1:-1])
        if kind == "name" and token not in KEYWORDS:
            return Expression("name", start, value=token)
        raise self.source.expected(start, "an expression")

    def _read_operator(self, position: int) -> tuple[int, bool]:
        """Read closing brackets and then an infix operator, if the expression goes on."""
        while True:
            _, token, start, end = self._token(position)
            if token in _INFIX or (self.temporal and token in TEMPORAL_BINARY):
                bounds, end = self._read_bounds(end) if token in TEMPORAL_BINARY else (None, end)
                self._reduce(_PRECEDENCE[token] + (token in _RIGHT))
                self._pending.append(_Pending(token, start, bounds))
                return end, True
            if token not in (")", ",", ":"):
                return position, False
            self._reduce(0)
            inside = self._pending[-1].operator if self._pending else ""
            if (inside, token) == ("?", ":"):
                self._pending[-1].operator = "?:"
                return end, True
            if (inside, token) == ("call", ","):
                return end, True
            if token != ")" or inside not in ("(", "call"):
                return position, False
            opened, position = self._pending.pop(), end
            self._depth -= 1
            if inside == "call":
                self._apply(opened, len(self._operands) - opened.base)

    def _open(self, bracket: _Pending) -> None:
        self._depth += 1
        self._require_shallow(self._depth, bracket.position, "brackets")
        self._pending.append(bracket)

    def _require_shallow(self, depth: int, position: int, what: str) -> None:
        if depth > self.limits.max_nesting:
            raise self.source.error(position, self.limits.refusal(f"the nesting of {what}", "max_nesting"), LimitError)

    def _reduce(self, level: int) -> None:
        """Apply the waiting operators that bind at least as tightly as `level`."""
        pending = self._pending
        while pending and pending[-1].operator not in _OPEN and _PRECEDENCE[pending[-1].operator] >= level:
            top = pending.pop()
            self._apply(top, 1 if top.operator in _PREFIX else 3 if top.operator == "?:" else 2)

    def _apply(self, pending: _Pending, count: int) -> None:
        operands = tuple(self._operands[-count:])
        self._operands[-count:] = [Expression(pending.operator, pending.position, operands, pending.value)]

    def _read_query(self, start: int) -> tuple[Expression, int] | None:
        """The P, R or S operator that starts here, and where it ends. Only the reader of properties takes one."""
        return None

    def _read_bounds(self, position: int) -> tuple[tuple[str, tuple[Expression, ...]] | None, int]:
        """The step bounds after a temporal operator, as a relation and its numbers."""
        _, relation, _, end = self._token(position)
        plain = ExpressionReader(self.source, self.text, self.limits)
        if relation == "[":
            low, end = plain.read(end)
            high, end = plain.read(self._skip(end, ","))
            return (relation, (low, high)), self._skip(end, "]")
        if relation not in ("<=", "<", ">=", ">", "="):
            return None, position
        # The bound is read on the text up to where its arithmetic ends: in `F<=k (a)` there is no call.
        start = end
        end = self._end_of_term(end)
        while (following := self._token(end))[1] in ("+", "-", "*", "/", "^"):
            end = self._end_of_term(following[3])
        bound, end = ExpressionReader(self.source, self.text[:end], self.limits).read(start)
        return (relation, (bound,)), end

    def _end_of_term(self, position: int) -> int:
        """Where a leaf, a bracketed expression or a call of a built-in function ends."""
        _, token, _, end = self._token(position)
        if token in _FUNCTIONS and (call := _CALL.match(self.text, end)):
            token, end = "(", call.end()
        depth = int(token == "(")
        while depth and token:
            _, token, _, end = self._token(end)
            depth += (token == "(") - (token == ")")
        return end

    def _skip(self, position: int, symbol: str) -> int:
        _, token, start, end = self._token(position)
        if token != symbol:
            raise self.source.expected(start, f"'{symbol}'")
        return end


def without_comments(text: str) -> str:
    """The text with spaces in place of its comments, so that every position stays what it was."""
    return re.sub(
        r'"[^"\n]*"|//[^\n]*|/\*.*?(?:\*/|(?P<unclosed>\Z))',
        lambda match: match[0] if match[0][0] == '"' or match.lastgroup else " " * len(match[0]),
        text,
        flags=re.DOTALL,
    )


def read_expression(source: Source, limits: Limits) -> Expression:
    """A text that is one expression and nothing else."""
    expression, end = ExpressionReader(source, source.text, limits).read(0)
    if rest := source.text[end:].lstrip():
        raise source.expected(len(source.text) - len(rest), "an operator or the end")
    return expression
