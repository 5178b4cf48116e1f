"""Reads plain LTL as Spot writes it, into postfix code.

From loosest to tightest: `->` and `<->` (to the right), `|`, `xor`, `&`, then `U R W M` (to the right), then the
prefix operators. An operator-precedence parser with a stack of its own reads any depth of nesting.
"""

import re
from typing import NamedTuple

_PREFIX = {"!": "! ~ ¬", "X": "X () ○ ◯ Ⓧ", "F": "F <> ◇ ⋄ ♢", "G": "G [] □ ⬜ ◻"}
_INFIX = {
    "->": "-> --> => → ⟶ ⇒ ⟹",
    "<->": "<-> <--> <=> ↔ ⇔",
    "|": "| || + \\/ ∨ ∪",
    "xor": "xor ^ ⊕",
    "&": "& && * /\\ ∧ ∩",
    "U": "U",
    "R": "R V",
    "W": "W",
    "M": "M",
}
_BINDING = {"(": 0, "->": 1, "<->": 1, "|": 2, "xor": 3, "&": 4, "U": 5, "R": 5, "W": 5, "M": 5}
_TIGHTEST = 6
_AN_OPERATOR = "an operator such as & or U"
_TO_THE_LEFT = ("|", "xor", "&")
_NAMES = {"U": "until", "R": "release", "W": "weak until", "M": "strong release", "&": "and", "|": "or", "!": "not"}
_NAMES |= {"->": "implication", "<->": "equivalence", "xor": "xor", "X": "next", "F": "eventually", "G": "always"}
_OPERATOR_OF = {spelling: operator for operator, text in (_PREFIX | _INFIX).items() for spelling in text.split()}


def _any_of(table: dict[str, str]) -> str:
    return "|".join(map(re.escape, sorted(" ".join(table.values()).split(), key=len, reverse=True)))


_BLANK = re.compile(r"\s*")
_PREFIX_OPERATOR = re.compile(_any_of(_PREFIX))
# After an operand, `Ub` is `U b`, but `xorb` is a name.
_INFIX_OPERATOR = re.compile(rf"(?!xor[\w.])(?:{_any_of(_INFIX)})", re.ASCII)
_CONSTANT = re.compile(r"[01]|F(?i:alse)|(?i:true|false)(?![\w.])", re.ASCII)
# F, G and X are operators at the start of a word, unless a digit follows.
_NAME = re.compile(
    r'"(?P<quoted>(?:[^"\\]|\\.)*)"|(?:[FGX][0-9]|(?![FGX]|(?:[URWMV]|xor)(?![\w.]))[A-Za-z_.])[\w.]*', re.ASCII
)
WEAK_NEXT = re.compile(r"WX(?=(?:WX|[FGX])*(?![\w.]))", re.ASCII)
"""An operator on finite traces alone."""
_SUFFIX = re.compile("=[01]|[\u0304\u0305]")
_OPENS_BOUNDS = re.compile(r"\s*\[(?!\])")
_STEPS = re.compile(r"\s*\[\s*(?P<low>[0-9]{1,9})?\s*!?\]")
_RANGE = re.compile(r"\s*\[\s*(?P<low>[0-9]{1,9})\s*(?:\.\.|:|,|to)\s*(?:(?P<high>[0-9]{1,9})|\$|inf)?\s*!?\]")


class Item(NamedTuple):
    """An operator, after its operands; or `name`, `true` or `false`."""

    operator: str
    name: str = ""
    low: int = 0
    high: int | None = None
    """X takes `low` steps. F and G speak of the steps from `low` to `high`, where None is no end."""


class SyntaxFault(Exception):
    """The column and the cause of a formula's first fault."""

    def __init__(self, column: int, cause: str) -> None:
        super().__init__(cause)
        self.column, self.cause = column, cause


class NotPlainLtl(SyntaxFault):
    """A regular expression of PSL begins at this column."""


def parse(text: str, finite: bool = False) -> list[Item]:
    """The formula in postfix order. One on `finite` traces may have `WX`."""
    return _Parser(text, finite).parse()


class _Parser:
    def __init__(self, text: str, finite: bool) -> None:
        self.text, self.finite, self.position = text, finite, 0
        self.output: list[Item] = []
        self.waiting: list[tuple[Item, int]] = []
        """Operators and open parentheses whose operands are not yet complete, and their columns."""

    def parse(self) -> list[Item]:
        while True:
            self._operand()
            while self._next() == ")":
                self._finish(1)
                if not self.waiting:
                    raise SyntaxFault(self.position, "unexpected closing parenthesis")
                self.waiting.pop()
                self.position += 1
            if not self._next():
                break
            if not (infix := self._take(_INFIX_OPERATOR)):
                raise self._unexpected(_AN_OPERATOR)
            operator = _OPERATOR_OF[infix[0]]
            self._finish(_BINDING[operator] + (operator not in _TO_THE_LEFT))
            self.waiting.append((Item(operator), infix.start()))
        self._finish(1)
        if self.waiting:
            raise SyntaxFault(self.waiting[-1][1], "missing closing parenthesis")
        return self.output

    def _next(self) -> str:
        """The next character that is not blank."""
        self._take(_BLANK)
        return self.text[self.position : self.position + 1]

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.position):
            self.position = match.end()
        return match

    def _finish(self, binding: int) -> None:
        """Put out the waiting operators that bind at least so tightly."""
        while self.waiting and _BINDING.get(self.waiting[-1][0].operator, _TIGHTEST) >= binding:
            self.output.append(self.waiting.pop()[0])

    def _operand(self) -> None:
        """Read prefix operators and open parentheses, up to and with a name or constant."""
        while True:
            character, start = self._next(), self.position
            if constant := self._take(_CONSTANT):
                self.output.append(Item("true" if constant[0].lower() in ("1", "true") else "false"))
                if self._next() and _NAME.match(self.text, self.position):
                    raise self._unexpected(_AN_OPERATOR)  # Spot reads `a Ub` as `a U b`, but not `1 Ub`.
                return
            if self.finite and self._take(WEAK_NEXT):
                self.waiting.append((self._with_bounds("X")._replace(operator="WX"), start))
                continue
            if name := self._take(_NAME):
                quoted = name["quoted"]
                self.output.append(Item("name", name[0] if quoted is None else re.sub(r"\\(.)", r"\1", quoted)))
                if (suffix := self._take(_SUFFIX)) and suffix[0] != "=1":
                    self.output.append(Item("!"))
                return
            if prefix := self._take(_PREFIX_OPERATOR):
                self.waiting.append((self._with_bounds(prefix[0]), start))
            elif character == "(":
                self.waiting.append((Item("("), start))
                self.position += 1
            elif character == "{":
                raise NotPlainLtl(start, "a regular expression in braces is PSL, which needs Spot")
            else:
                raise self._unexpected("a proposition or a formula")

    def _with_bounds(self, spelling: str) -> Item:
        operator = _OPERATOR_OF[spelling]
        if spelling not in ("X", "F", "G") or not _OPENS_BOUNDS.match(self.text, self.position):
            return Item(operator, low=int(operator == "X"))
        if not (bounds := self._take(_STEPS if operator == "X" else _RANGE)):
            wanted = "a number of steps, as in X[2]" if operator == "X" else f"two bounds, as in {operator}[1:3]"
            raise SyntaxFault(self.text.index("[", self.position), f"expected {wanted}")
        low = int(bounds["low"] or 1)
        if operator == "X" or bounds["high"] is None:
            return Item(operator, low=low)
        low, high = sorted((low, int(bounds["high"])))
        return Item(operator, low=low, high=high)

    def _unexpected(self, wanted: str) -> SyntaxFault:
        character = self._next()
        start = self.position
        if word := self._take(_CONSTANT) or self._take(_NAME):
            found = f"'{word[0][:40]}'"
        elif character == '"':
            return SyntaxFault(start, "unclosed string")
        elif operator := self._take(_INFIX_OPERATOR) or self._take(_PREFIX_OPERATOR):
            found = f"{_NAMES[_OPERATOR_OF[operator[0]]]} operator"
        else:
            found = f"'{character}'" if character else "end of formula"
        return SyntaxFault(start, f"unexpected {found}, expected {wanted}")
