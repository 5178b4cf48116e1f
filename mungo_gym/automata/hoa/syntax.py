"""Reads the text of a HOA file (version 1) into what it literally says."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mungo_gym.automata import labels
from mungo_gym.automata.acceptance import Acceptance, Atom, MarkedAutomaton, MarkedEdge, Marks
from mungo_gym.automata.labels import Label
from mungo_gym.core.errors import LimitError, MungoError, suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>[0-9]+)|(?P<header>[A-Za-z_][\w.-]*:)|(?P<word>[A-Za-z_][\w.-]*)|(?P<alias>@[\w-]+)
    |(?P<string>"(?:[^"\\]|\\.)*")|(?P<comment>/\*)|(?P<symbol>--[A-Z]+--|\S)|(?P<end>\Z))""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_COMMENT_BRACKET = re.compile(r"/\*|\*/")
_OPEN = -9
_LONGEST_LABEL = 1_000_000


class Token(NamedTuple):
    """A token; `kind` is a group name of the pattern above."""

    kind: str
    text: str
    position: int


def parse_hoa(source: Source, limits: Limits) -> MarkedAutomaton:
    """Read a text that holds one automaton, not counting aborted ones."""
    return _Parser(source, limits).parse()


def _tokens(source: Source) -> Iterator[Token]:
    position = 0
    while match := _TOKEN.match(source.text, position):
        kind, position = str(match.lastgroup), match.end()
        if kind != "comment":
            yield Token(kind, match[kind], match.start(kind))
            continue
        depth = 1
        while depth:
            bracket = _COMMENT_BRACKET.search(source.text, position)
            if bracket is None:
                raise source.error(match.start(kind), "this comment is never closed")
            depth, position = depth + (1 if bracket[0] == "/*" else -1), bracket.end()


def _without_aborted(source: Source) -> Iterator[Token]:
    """The tokens of a stream, less each automaton that `--ABORT--` cuts short, wherever in it that stands."""
    kept: list[Token] = []
    finished, abort = 0, None
    for token in _tokens(source):
        if token.kind == "end" and abort and not kept:
            raise source.error(abort.position, "the program that wrote this automaton aborted it")
        kept.append(token)
        if token.text == "--END--":
            finished = len(kept)
        elif token.text == "--ABORT--":
            abort = token
            del kept[finished:]
        elif token.kind == "end":
            break
    return itertools.chain(kept, itertools.repeat(kept[-1]))


class _Parser:
    def __init__(self, source: Source, limits: Limits) -> None:
        self.source, self.limits = source, limits
        self.tokens = _without_aborted(source) if "--ABORT--" in source.text else _tokens(source)
        self.next = next(self.tokens)
        self.file = MarkedAutomaton(Acceptance(0, (), ()))
        self.aliases: dict[str, Label] = {}
        self.declared_states: int | None = None
        self.widest = Token("number", "-1", 0)
        """The greatest proposition number used: an alias may come before `AP:`."""

    def parse(self) -> MarkedAutomaton:
        if self.next.text != "HOA:":
            if re.search(r"\b(module|mdp|dtmc|smg)\b", self.source.text):
                cause = "this is a PRISM model, not a HOA automaton; are the two swapped?"
                raise self.source.error(self.next.position, cause)
            raise self.expected("'HOA: v1'")
        self.take()
        version = self.take("word", "a version")
        if not re.fullmatch(r"v1(\.\d+)?", version.text):
            raise self.source.error(version.position, f"HOA version '{version.text}' is not supported, only v1")
        seen = set()
        while self.next.kind == "header" and self.next.text != "State:":
            header = self.take()
            if header.text in seen and header.text in ("States:", "AP:", "Acceptance:", "HOA:"):
                raise self.source.error(header.position, f"'{header.text}' is given twice")
            seen.add(header.text)
            self.header(header)
        if self.next.text == "--BODY--" and "Acceptance:" not in seen:
            raise self.source.error(self.next.position, "the header has no 'Acceptance:'")
        self.skip("--BODY--")
        while self.accept("State:"):
            self.state()
        self.skip("--END--", "an edge, 'State:' or '--END--'")
        if self.next.text == "HOA:":
            raise self.source.error(self.next.position, "the file holds several automata; give one")
        self.take("end", "the end of the file")
        if int(self.widest.text) >= len(self.file.propositions):
            cause = f"there is no proposition {self.widest.text}: 'AP:' lists {len(self.file.propositions)}"
            raise self.source.error(self.widest.position, cause)
        return self.file

    def expected(self, what: str) -> MungoError:
        if self.next.kind == "end":
            return self.source.error(self.next.position, f"the file is truncated: it ends where {what} is expected")
        if self.next.text == '"':
            return self.source.error(self.next.position, "this string is never closed; is the file truncated?")
        return self.source.expected(self.next.position, what)

    def take(self, kind: str | None = None, what: str = "") -> Token:
        if kind and self.next.kind != kind:
            raise self.expected(what)
        token, self.next = self.next, next(self.tokens)
        return token

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.take())

    def skip(self, text: str, what: str = "") -> None:
        if not self.accept(text):
            raise self.expected(what or f"'{text}'")

    def number(self, what: str) -> int:
        token = self.take("number", what)
        if len(token.text) > 18:
            raise self.source.error(token.position, "this number is too large")
        return int(token.text)

    def string(self) -> str:
        return re.sub(r"\\(.)", r"\1", self.take("string", "a string").text[1:-1], flags=re.DOTALL)

    def need_states(self, count: int, position: int) -> None:
        if count > self.limits.max_automaton_states:
            refusal = self.limits.refusal("the number of automaton states", "max_automaton_states")
            raise self.source.error(position, refusal, LimitError)
        self.file.states = max(self.file.states, count)

    def state_number(self) -> int:
        position = self.next.position
        state = self.number("a state number")
        if self.declared_states is not None and state >= self.declared_states:
            raise self.source.error(position, f"there is no state {state}: 'States:' says {self.declared_states}")
        if self.next.text == "&":
            raise self.source.error(self.next.position, "alternating automata are not supported")
        self.need_states(state + 1, position)
        return state

    def header(self, header: Token) -> None:
        file = self.file
        if header.text == "States:":
            self.declared_states = self.number("the number of states")
            if file.states > self.declared_states:
                raise self.source.error(header.position, f"'Start:' names state {file.states - 1}, which is too large")
            self.need_states(self.declared_states, header.position)
        elif header.text == "Start:":
            file.starts.append(self.state_number())
        elif header.text == "AP:":
            count = self.number("the number of propositions")
            while self.next.kind == "string":
                file.propositions.append(self.string())
            if self.next.kind == "symbol" and self.next.text != "--BODY--":
                raise self.expected("a proposition in double quotes")
            if len(set(file.propositions)) != count or len(file.propositions) != count:
                cause = f"'AP:' announces {count} proposition(s) but lists {len(set(file.propositions))} distinct"
                raise self.source.error(header.position, cause)
        elif header.text == "Alias:":
            alias = self.take("alias", "an alias such as @a")
            if alias.text in self.aliases:
                raise self.source.error(alias.position, f"the alias {alias.text} is given twice")
            self.aliases[alias.text] = self.formula(self.proposition, negation=True)
        elif header.text == "Acceptance:":
            file.acceptance = Acceptance(self.number("the number of acceptance sets"), (), ())
            atoms: dict[Atom, int] = {}
            formula = self.formula(lambda: (atoms.setdefault(self.atom(), len(atoms)),), negation=False)
            file.acceptance = Acceptance(file.acceptance.sets, tuple(atoms), formula)
        elif header.text == "name:":
            file.name = self.string()
        elif header.text[0].isupper():
            hint = suggestion(header.text, ["States:", "Start:", "AP:", "Alias:", "Acceptance:"])
            raise self.source.error(header.position, f"unknown header '{header.text}'{hint}")
        else:
            while self.next.kind not in ("header", "end") and not self.next.text.startswith("--"):
                self.take()

    def mark(self) -> int:
        position, sets = self.next.position, self.file.acceptance.sets
        mark = self.number("an acceptance set")
        if mark >= sets:
            raise self.source.error(position, f"there is no acceptance set {mark}: 'Acceptance:' declares {sets}")
        return mark

    def atom(self) -> Atom:
        if self.next.text not in ("Inf", "Fin"):
            raise self.expected("'Inf', 'Fin', 't' or 'f'")
        infinitely = self.take().text == "Inf"
        self.skip("(")
        complemented = self.accept("!")
        mark = self.mark()
        self.skip(")")
        return Atom(infinitely, mark, complemented)

    def proposition(self) -> Label:
        token = self.next
        if token.kind == "alias":
            if token.text not in self.aliases:
                hint = suggestion(token.text, self.aliases)
                raise self.source.error(token.position, f"unknown alias {token.text}{hint}")
            return self.aliases[self.take().text]
        number = self.number("a proposition's number, an alias, 't' or 'f'")
        if number > int(self.widest.text):
            self.widest = token
        return (number,)

    def formula(self, leaf: Callable[[], Label], negation: bool) -> Label:
        """A Boolean formula, by the shunting-yard method. Operator codes fall with their precedence."""
        code: list[int] = []
        waiting: list[int] = []
        depth, position = 0, self.next.position
        while True:
            while self.next.text == "(" or (negation and self.next.text == "!"):
                waiting.append(_OPEN if self.take().text == "(" else labels.NOT)
                depth += waiting[-1] == _OPEN
                if depth > self.limits.max_nesting:
                    refusal = self.limits.refusal("the nesting of brackets", "max_nesting")
                    raise self.source.error(position, refusal, LimitError)
            if self.next.text in ("t", "f"):
                code.append(labels.TRUE if self.take().text == "t" else labels.FALSE)
            else:
                code += leaf()
            if len(code) > max(_LONGEST_LABEL, 100 * self.limits.max_nesting):
                refusal = self.limits.refusal("this label's length in hundreds, with aliases expanded,", "max_nesting")
                raise self.source.error(position, refusal, LimitError)
            while depth and self.accept(")"):
                while (operator := waiting.pop()) != _OPEN:
                    code.append(operator)
                depth -= 1
            if self.next.text not in ("&", "|"):
                if depth:
                    raise self.expected("')'")
                return (*code, *reversed(waiting))
            operator = labels.AND if self.take().text == "&" else labels.OR
            while waiting and waiting[-1] >= operator:
                code.append(waiting.pop())
            waiting.append(operator)

    def label(self) -> Label | None:
        if not self.accept("["):
            return None
        label = self.formula(self.proposition, negation=True)
        self.skip("]")
        return label

    def marks(self) -> Marks:
        marks = set()
        if self.accept("{"):
            while self.next.kind == "number":
                marks.add(self.mark())
            self.skip("}")
        return frozenset(marks)

    def state(self) -> None:
        state_label, position = self.label(), self.next.position
        state = self.state_number()
        if state in self.file.edges:
            raise self.source.error(position, f"state {state} is defined twice")
        if self.next.kind == "string":
            self.file.state_names[state] = self.string()
        state_marks = self.marks()
        written = []
        while self.next.text == "[" or self.next.kind == "number":
            written.append((self.label(), self.state_number(), self.marks() | state_marks))
        labelled, width = sum(label is not None for label, _, _ in written), len(self.file.propositions)
        if labelled and (state_label or labelled < len(written)):
            raise self.source.error(position, "either the state has a label, or all of its edges, or none")
        if written and not labelled and not state_label and len(written) != 1 << width and self.next.kind != "end":
            cause = f"implicit labels need 2^{width} edges, but state {state} has {len(written)}"
            raise self.source.error(position, cause)
        edges = self.file.edges[state] = []
        for index, (label, target, marks) in enumerate(written):
            implicit = ((bit, bool(index >> bit & 1)) for bit in range(width))
            edges.append(MarkedEdge(label or state_label or labels.cube(implicit), target, marks))
