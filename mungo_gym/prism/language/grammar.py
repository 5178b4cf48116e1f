"""The pyparsing grammar of a PRISM file: text in, syntax tree out."""

import re
from collections.abc import Callable
from typing import Any

import pyparsing as pp

from mungo_gym.core.errors import MungoError, ParseError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions import syntax
from mungo_gym.expressions.reader import IDENTIFIER, KEYWORDS, ExpressionReader, without_comments

MODEL_TYPES = {name: name for name in ("mdp", "dtmc", "smg", "bdp")} | {
    "nondeterministic": "mdp",
    "probabilistic": "dtmc",
}
_OTHER_TYPES = "ctmc stochastic ctmdp pta pomdp popta csg tptg lts idtmc imdp ipomdp ma stpg"


class _Read(pp.Token):
    """As one token, whatever a function reads from a position."""

    def __init__(self, read: Callable[[int], tuple[Any, int]]) -> None:
        super().__init__()
        self.read = read
        self.mayIndexError = False

    def parseImpl(self, instring: str, loc: int, do_actions: bool = True) -> tuple[int, Any]:
        found, end = self.read(loc)
        return end, [found]


def _built(element: pp.ParserElement, build: Callable[..., Any]) -> pp.ParserElement:
    """Replace what `element` matches with `build(position, *tokens)`."""
    return element.add_parse_action(lambda _, position, tokens: [build(position, *tokens)])


def _symbol(text: str) -> pp.ParserElement:
    return pp.Suppress(text).set_name(f"'{text}'")


def _keyword(text: str) -> pp.ParserElement:
    return pp.Keyword(text).suppress().set_name(f"'{text}'")


def _tuple(element: pp.ParserElement) -> pp.ParserElement:
    return _built(element, lambda _, *items: items)


def _grammar(source: Source, reader: ExpressionReader, file: syntax.ModelFile) -> pp.ParserElement:
    """A grammar that adds each declaration to `file`. After `-` there is no backtracking."""
    expression, branches = _Read(reader.read), _Read(lambda position: read_branches(reader, position))
    word = rf"(?!(?:{'|'.join(sorted(KEYWORDS))})\b){IDENTIFIER}"
    name = _built(pp.Regex(word).set_name("a name"), lambda at, text: syntax.Name(text, at))
    quoted = _built(
        pp.Regex(r'"[^"\n]*"').set_name("a name in double quotes"), lambda at, text: syntax.Name(text[1:-1], at)
    )
    end, equals, colon = _symbol(";"), _symbol("="), _symbol(":")
    no_name = syntax.Name("", 0)

    bounds = _tuple(_symbol("[") - expression - _symbol("..") - expression - _symbol("]"))
    ranged = _built(bounds, lambda _, ends: ("int", ends))
    unranged = _built(pp.Regex(r"(bool|int)\b"), lambda _, kind: (kind, None))
    domain = (ranged | unranged).set_name("a range [low..high], 'bool' or 'int'")
    variable = _built(
        name + colon - domain - pp.Opt(_keyword("init") - expression, None) - end,
        lambda _, title, values, initial: syntax.Variable(title, values[0], values[1], initial),
    )

    action = _symbol("[") - pp.Opt(name, no_name) - _symbol("]")
    command = _built(
        action - expression - _symbol("->") - branches - end,
        lambda at, label, *parts: syntax.Command(at, label.text, *parts),
    )

    pairs = _tuple(pp.DelimitedList(_tuple(name - equals - name)))
    renamed = _built(
        name + equals - name - _symbol("[") - pairs - _symbol("]") - _keyword("endmodule"),
        lambda _, *parts: syntax.RenamedModule(*parts),
    )
    module_end = _keyword("endmodule").set_name("a variable, a command or 'endmodule'")
    written = _built(
        name - pp.ZeroOrMore(command | variable) - module_end,
        lambda _, title, *items: syntax.Module(
            title,
            tuple(item for item in items if isinstance(item, syntax.Variable)),
            tuple(item for item in items if isinstance(item, syntax.Command)),
        ),
    )

    constant_type = pp.Opt(pp.Regex(r"(int|double|bool)\b"), "int")
    old_constant = _built(pp.Regex(r"(rate|prob)\b"), lambda _, __: "double")
    constant = _built(
        (_keyword("const") - constant_type | old_constant) - name - pp.Opt(equals - expression, None) - end,
        lambda _, *parts: syntax.Constant(*parts),
    )

    def definition(title: pp.ParserElement) -> pp.ParserElement:
        return _built(title - equals - expression - end, lambda _, *parts: syntax.Definition(*parts))

    not_keyword = ~pp.Regex(rf"(?!true\b|false\b)(?:{'|'.join(sorted(KEYWORDS))})\b|\Z")
    reward_item = _built(
        not_keyword + pp.Opt(action, None) + expression - colon - expression - end,
        lambda _, *parts: syntax.RewardItem(*parts),
    )
    rewards = _built(
        pp.Opt(quoted, no_name) - pp.ZeroOrMore(reward_item) - _keyword("endrewards"),
        lambda _, title, *items: syntax.Rewards(title, items),
    )
    owned = _built(_symbol("[") - name - _symbol("]"), lambda _, label: [label]) | name
    player = _built(
        name - pp.Opt(pp.DelimitedList(owned)) - _keyword("endplayer"),
        lambda _, title, *items: syntax.Player(
            title,
            tuple(item[0] for item in items if not isinstance(item, syntax.Name)),
            tuple(item for item in items if isinstance(item, syntax.Name)),
        ),
    )

    def refuse(position: int, token: str) -> None:
        if token == "system":
            raise source.error(position, "'system ... endsystem' is not supported")
        raise source.error(position, f"the model type '{token}' is not supported; use mdp, dtmc, smg or bdp")

    def into(declarations: list[Any], element: pp.ParserElement) -> pp.ParserElement:
        return _built(element, lambda _, item: declarations.append(item))

    model_type = _built(pp.one_of(list(MODEL_TYPES), as_keyword=True), lambda at, text: syntax.Name(text, at))
    declaration = (
        into(file.constants, constant)
        | into(file.formulas, _keyword("formula") - definition(name))
        | into(file.labels, _keyword("label") - definition(quoted))
        | into(file.modules, _keyword("module") - (renamed | written).set_name("a name"))
        | into(file.globals, _keyword("global") - variable)
        | into(file.rewards, _keyword("rewards") - rewards)
        | into(file.players, _keyword("player") - player)
        | into(file.inits, _keyword("init") - expression - _keyword("endinit"))
        | into(file.types, model_type)
        | _built(pp.one_of(f"system {_OTHER_TYPES}", as_keyword=True), refuse)
    )
    last = pp.StringEnd().set_name("a declaration such as 'module', 'const', 'formula' or 'label'")
    return (pp.ZeroOrMore(declaration) + last).parse_with_tabs()


def parse_model(source: Source, limits: Limits) -> syntax.ModelFile:
    """Read a PRISM file's declarations."""
    text = without_comments(source.text)
    if text.lstrip().startswith("HOA:"):
        raise ParseError(f"{source.name}: this is a HOA automaton, not a PRISM model; are the two swapped?")
    file = syntax.ModelFile()
    try:
        _grammar(source, ExpressionReader(source, text, limits), file).parse_string(text)
    except pp.ParseBaseException as error:
        raise _explained(source, text, error) from None
    return file


def _explained(source: Source, text: str, error: pp.ParseBaseException) -> MungoError:
    wanted = re.sub(r"^Expected |, keyword .*", "", error.msg)
    position = len(text) - len(text[error.loc :].lstrip())
    if wanted == "';'" and text[position : position + 1].isascii():
        # The fault is where the statement ends, which may be lines above what follows.
        return source.error(len(text[:position].rstrip()), f"expected ';' before {source.found(position)}")
    return source.expected(position, wanted)


# Reads what follows a command's arrow.
# Most of a generated model's text is updates, and pyparsing takes several times longer over them than this does.
# The grammar plugs it in as a token.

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
