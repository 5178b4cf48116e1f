"""Reads PRISM's property language: queries inside expressions, and files of them.

A query is a leaf of its expression, with the operator `query`, `filter` or `unsupported`; `multi` has queries as its
operands. What cannot be answered is read as far as its closing bracket and kept with the reason, so that the rest of
its file can still be used.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from mungo_gym.core.errors import suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions.reader import IDENTIFIER, ExpressionReader, without_comments
from mungo_gym.expressions.syntax import Constant, Definition, Expression, Name

FILTERS = ("min", "max", "avg", "sum", "count", "forall", "exists", "state", "first", "range")
OBJECTIVES = "Pmax=? [ ... ], Pmin=? [ ... ] or P=? [ ... ]"
_OTHER_FILTERS = ("argmin", "argmax", "print", "printall", "store")
_FILTER_SYMBOLS = {"+": "sum", "&": "forall", "|": "exists"}
_MOST_NESTED = 40

_HEAD = re.compile(
    r"""(?P<kind>P|R|S|T|LRA)(?P<sense>(?:min|max){0,2})\b
    (?=\s*(?:\{|(?:\(\s*\w+\s*\)\s*)?(?:min|max)*\s*(?:=\s*\?|[<>]=?
        (?![^[]*\b[FGUWR]\s*\[)  # `T>3 U[1,2] a` compares a variable
        [^\[\];&|"]+\[)))""",
    re.VERBOSE,
)
_REWARD_BOUND = re.compile(r"\b[FGUWRC]\s*\^\s*\{|\b[FGUC]\s*\{\s*\"[^\"]*\"\s*\}\s*[<>]")
_BRACKET = re.compile(r'"[^"\n]*"|[][(){}]')


class Operator(NamedTuple):
    """`<<coalition>> R{structure}sense relation threshold [ form argument ]`, of which P and S have fewer parts."""

    kind: str
    """`P`, `R`, `S`, or Storm's `T` for the number of steps."""
    coalition: Name | None
    structure: Expression | None
    sense: str
    """`min`, `max` or empty."""
    relation: str
    """Empty for `=?`."""
    threshold: Expression | None
    form: str
    """For a reward: `F`, `C`, `C<=`, `I=` or `S`."""
    argument: Expression | None


class Filter(NamedTuple):
    """`filter(operation, argument, states)`"""

    operation: str
    argument: Expression
    states: Expression


class Property(NamedTuple):
    """One entry of a file."""

    name: str | None
    text: str
    expression: Expression


@dataclass
class PropertyFile:
    """A file's declarations by kind, each kind in the file's order."""

    source: Source
    properties: list[Property] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)
    formulas: list[Definition] = field(default_factory=list)
    labels: list[Definition] = field(default_factory=list)


def parse_properties(source: Source, limits: Limits, defines: Callable[[str], bool] = lambda _: True) -> PropertyFile:
    """Read a property file. `defines` knows the names that are not to be read as operators, as `GF` might be."""
    return _Parser(source, limits, defines).file()


def parse_objective(source: Source, limits: Limits, defines: Callable[[str], bool]) -> Expression:
    """Read a text that is one query, with or without a name, and nothing else."""
    return _Parser(source, limits, defines).objective()


def leading_operator(text: str) -> str | None:
    """The kind of operator, or `filter`, with which a property starts. Any other text has none."""
    text = re.sub(r'\A\s*("[^"]*"\s*:\s*)?(<<[^>]*>>\s*)?', "", without_comments(text))
    head = _HEAD.match(text) or re.match(r"(?P<kind>filter)\s*\(", text)
    return head["kind"] if head else None


def declared_constants(source: Source) -> set[str]:
    """The names of a file's own constants. They must be told from the model's before the model can be loaded."""
    declaration = rf'"[^"\n]*"|\b(?:const\s+(?:(?:int|double|bool)\s+)?|(?:rate|prob)\s+(?=\w+\s*[=;]))({IDENTIFIER})'
    return set(re.findall(declaration, without_comments(source.text))) - {""}


class _Reader(ExpressionReader):
    """Reads expressions whose operands may be queries."""

    def __init__(self, parser: "_Parser", temporal: bool) -> None:
        super().__init__(parser.source, parser.text, parser.limits, temporal, parser.defines)
        self._parser = parser

    def _read_query(self, start: int) -> tuple[Expression, int] | None:
        return self._parser.query(start)


class _Parser:
    """Recursive descent over all but the operators of expressions. `at` is the place reached."""

    def __init__(self, source: Source, limits: Limits, defines: Callable[[str], bool]) -> None:
        self.source, self.text, self.limits = source, without_comments(source.text), limits
        declared = declared_constants(source) | set(re.findall(rf"\bformula\s+({IDENTIFIER})", self.text))
        self.defines: Callable[[str], bool] = lambda name: name in declared or defines(name)
        self.at = self._depth = 0

    def _take(self, pattern: str) -> re.Match[str] | None:
        self.at = self._here()
        if match := re.compile(pattern).match(self.text, self.at):
            self.at = match.end()
        return match

    def _need(self, pattern: str, what: str) -> re.Match[str]:
        if match := self._take(pattern):
            return match
        raise self.source.expected(self.at, what)

    def _here(self) -> int:
        visible = re.compile(r"\S").search(self.text, self.at)
        return visible.start() if visible else len(self.text)

    def _expression(self, temporal: bool = False) -> Expression:
        expression, self.at = _Reader(self, temporal).read(self.at)
        return expression

    def _name(self, quoted: bool = False) -> Name:
        match = self._need(*((r'"([^"\n]*)"', "a name in double quotes") if quoted else (f"({IDENTIFIER})", "a name")))
        return Name(match[1], match.start())

    def file(self) -> PropertyFile:
        file = PropertyFile(self.source)
        while not self._take(r"[\s;]*\Z"):
            self._take(r"[\s;]*")
            if declared := self._take(r"const\b(?:\s*(int|double|bool)\b)?|(rate|prob)(?=\s+\w+\s*[=;])"):
                name, kind = self._name(), declared[1] or ("double" if declared[2] else "int")
                file.constants.append(Constant(kind, name, self._expression() if self._take("=") else None))
            elif declared := self._take(r"(label|formula)\b"):
                name = self._name(quoted=declared[1] == "label")
                self._need("=", "'='")
                (file.labels if declared[1] == "label" else file.formulas).append(Definition(name, self._expression()))
            elif self._take(r"module\s+\w|(?:mdp|dtmc|smg)\s+(?:module|const|global|formula|player)\b"):
                raise self.source.error(self.at - 1, "this is a model, not a property file; are the two swapped?")
            else:
                file.properties.append(self._property())
        return file

    def objective(self) -> Expression:
        self._take(r'"[^"\n]*"\s*:')
        if not (found := self.query(start := self._here())):
            raise self.source.expected(start, OBJECTIVES)
        self._need(r"[\s;]*\Z", "the end of the property")
        if found[0].operator == "multi":
            cause = "multi-objective queries (multi) are not supported as an env's objective; mg.query answers them"
            return Expression("unsupported", start, value=cause)
        return found[0]

    def _property(self) -> Property:
        named = self._take(r'"([^"\n]*)"\s*:')
        start, expression = self._here(), self._expression()
        text = " ".join(self.text[start : self.at].split())
        # Two properties on one line need a semicolon, unless a bracket ends the first: `F goal` is a slip, not two.
        if not text.endswith(("]", ")")) and not re.compile(r"[ \t]*(?:[;\n]|\Z)").match(self.text, self.at):
            raise self.source.expected(self._here(), "an operator or ';'")
        return Property(named[1] if named else None, text, expression)

    def query(self, start: int) -> tuple[Expression, int] | None:
        """The query that starts here, if one does, and where it ends."""
        self.at, self._depth = start, self._depth + 1
        if self._depth > _MOST_NESTED:
            raise self.source.error(start, f"queries are nested more than {_MOST_NESTED} deep")
        found = self._query(start)
        self._depth -= 1
        return (found, self.at) if found else None

    def _query(self, start: int) -> Expression | None:
        if self._take(r"filter\s*\("):
            return self._filter(start)
        if self._take(r"multi\s*\("):
            return self._multi(start)
        if self._take(r"quantile(?=\s*\()"):
            return self._unsupported(start, "quantile queries are")
        if quantifier := self._take(r"([EA])(?=\s*\[)"):
            return self._unsupported(start, f"CTL's {quantifier[1]} operator is")
        if self._take(r"\[\[[^]]*\]\]"):
            return self._unsupported(start, "the dual coalition operator [[...]] is")
        coalition = None
        if players := self._take(r"<<([^<>]*)>>"):
            if ":" in players[1]:
                return self._unsupported(start, "equilibria between coalitions are")
            coalition = Name(players[1], players.start(1))
            if self._take(r"(?=\(|multi\b|!)"):
                return self._unsupported(start, "multi-objective queries of a coalition are")
        if head := _HEAD.match(self.text, self._here()):
            self.at = head.end()
            return self._operator(start, coalition, head["kind"].replace("LRA", "S"), head["sense"])
        if players:
            raise self.source.expected(self._here(), "a P operator after the coalition")
        return None

    def _unsupported(self, start: int, what: str, opening: str = "[(") -> Expression:
        """Pass over everything up to the end of the next bracket of the `opening` kinds."""
        depth, inside = 0, False
        for bracket in _BRACKET.finditer(self.text, self.at):
            inside |= depth == 0 and bracket[0] in opening
            depth += (bracket[0] in "[({") - (bracket[0] in "])}")
            if inside and depth == 0:
                self.at = bracket.end()
                return Expression("unsupported", start, value=f"{what} not supported")
        raise self.source.error(start, f"{what} not supported")

    def _multi(self, start: int) -> Expression:
        parts = [self._expression()]
        while self._take(","):
            parts.append(self._expression())
        self._need(r"\)", "',' or ')'")
        return Expression("multi", start, tuple(parts))

    def _filter(self, start: int) -> Expression:
        word = self._need(r"\w+|[+&|]", "a filter such as min, max or forall")
        operation = _FILTER_SYMBOLS.get(word[0], word[0])
        if operation not in FILTERS + _OTHER_FILTERS:
            raise self.source.error(word.start(), f"unknown filter '{operation}'{suggestion(operation, FILTERS)}")
        self._need(",", "','")
        argument = self._expression()
        states = self._expression() if self._take(",") else Expression("literal", start, value=True)
        self._need(r"\)", "an operator or ')'")
        if operation in _OTHER_FILTERS:
            return Expression("unsupported", word.start(), value=f"the filter '{operation}' is not supported")
        return Expression("filter", start, value=Filter(operation, argument, states))

    def _operator(self, start: int, coalition: Name | None, kind: str, sense: str) -> Expression:
        structure = threshold = None
        if modifier := self._take(r"\(\s*(\w+)\s*\)"):
            return self._unsupported(start, f"the modifier '{modifier[1]}' is", "[")
        if kind == "R" and self._take(r"\{"):
            structure = self._expression()
            self._need(r"\}", "'}'")
            if self._take(r"(?=[/{])"):
                return self._unsupported(start, "ratios of rewards and discounted rewards are", "[")
        sense = sense or self._need("(?:min|max){0,2}", "")[0]
        if sense not in ("", "min", "max"):
            return self._unsupported(start, f"'{sense}', which is for interval models, is", "[")
        relation = self._need(r"=\s*\?|([<>]=?)", "'=?' or a threshold such as '>=0.5'")[1] or ""
        if relation:
            threshold = self._expression()
        self._need(r"(?=\[)", "'['")
        if refused := self._refused_body(start, kind):
            return refused
        self.at += 1
        form, argument = self._reward() if kind in ("R", "T") else ("", self._expression(temporal=kind == "P"))
        if form == "LTL":
            found = Expression("unsupported", start, value="rewards over LTL are not supported, only over F target")
        else:
            operator = Operator(kind, coalition, structure, sense, relation, threshold, form, argument)
            found = Expression("query", start, value=operator)
        found = self._old_filter(found, is_boolean=bool(relation))
        self._need(r"\]", "an operator or ']'")
        return found

    def _refused_body(self, start: int, kind: str) -> Expression | None:
        """At an operator's `[`: pass over its body if that has a syntax of its own which is not supported."""
        opening = self.at
        depth, end = 0, len(self.text)
        for bracket in _BRACKET.finditer(self.text, opening):
            depth += (bracket[0] == "[") - (bracket[0] == "]")
            if depth == 0:
                end = bracket.start()
                break
        body = self.text[opening + 1 : end]
        if _REWARD_BOUND.search(body):
            return self._unsupported(start, "reward-bounded paths are")
        if kind == "R" and (variant := re.match(r"\s*(F0|Fc|Cdiscount)\b", body)):
            return self._unsupported(start, f"the reward operator {variant[1]} is")
        if re.match(r"\s*HOA\s*:", body):
            return self._unsupported(start, "an automaton inside a property is")
        if "||" in body:
            return self._unsupported(start, "conditional queries (||) are")
        return None

    def _reward(self) -> tuple[str, Expression | None]:
        if bounded := self._take(r"C\s*<=|I\s*="):
            return "".join(bounded[0].split()), self._expression()
        if whole := self._take(r"(C|S|LRA)(?=\s*[]{])"):
            return whole[1].replace("LRA", "S"), None
        path = self._expression(temporal=True)
        if path.operator == "F" and path.value is None and not path.operands[0].is_temporal():
            return "F", path.operands[0]
        return "LTL", None

    def _old_filter(self, query: Expression, is_boolean: bool) -> Expression:
        """`{states}{min}{max}` before an operator's closing bracket."""
        if not self._take(r"\{"):
            return query
        states, asked = self._expression(), set()
        self._need(r"\}", "an operator or '}'")
        while extreme := self._take(r"\{\s*(min|max)\s*\}"):
            asked.add(extreme[1])
        operation = "range" if len(asked) > 1 else asked.pop() if asked else "forall" if is_boolean else "state"
        return Expression("filter", query.position, value=Filter(operation, query, states))
