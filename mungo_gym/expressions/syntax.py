"""The syntax tree of a PRISM file. A position is an offset into the file's text."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

TEMPORAL_UNARY, TEMPORAL_BINARY = ("X", "F", "G"), ("U", "W", "R")
TEMPORAL = (*TEMPORAL_UNARY, *TEMPORAL_BINARY)


@dataclass(slots=True, eq=False, repr=False)
class Expression:
    """An operator or function with its operands, or a leaf: `literal`, `name` or `label`."""

    operator: str
    position: int
    operands: tuple["Expression", ...] = ()
    value: Any = None
    """A leaf's value or name, or the step bounds of a temporal operator."""

    def find(self, *operators: str) -> "Expression | None":
        """Itself or an operand, at any depth, that has one of these operators."""
        stack, seen = [self], {self}
        while stack:
            top = stack.pop()
            if top.operator in operators:
                return top
            stack.extend(fresh := set(top.operands) - seen)
            seen |= fresh
        return None

    def contains(self, *operators: str) -> bool:
        """Whether `find` finds one."""
        return self.find(*operators) is not None

    def is_temporal(self) -> bool:
        """Whether it speaks of a path, and not just of a state."""
        return self.contains(*TEMPORAL)


class Name(NamedTuple):
    """An identifier, or the text of a quoted name."""

    text: str
    position: int


class Constant(NamedTuple):
    """`const type name = value;`, where the value may be left open."""

    type: str
    name: Name
    value: Expression | None


class Definition(NamedTuple):
    """A formula or a label."""

    name: Name
    value: Expression


class Variable(NamedTuple):
    """A variable; a `bool` has no bounds, and an `int` need have none."""

    name: Name
    type: str
    bounds: tuple[Expression, Expression] | None
    initial: Expression | None


class Branch(NamedTuple):
    """`probability : (name' = value) & ...`"""

    probability: Expression | None
    assignments: tuple[Definition, ...]


class Command(NamedTuple):
    """`[action] guard -> branches;`"""

    position: int
    action: str
    guard: Expression
    branches: tuple[Branch, ...]


class Module(NamedTuple):
    """A module written out."""

    name: Name
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]


class RenamedModule(NamedTuple):
    """`module name = base [old = new, ...] endmodule`"""

    name: Name
    base: Name
    renaming: tuple[tuple[Name, Name], ...]


class RewardItem(NamedTuple):
    """A state reward (no action) or an action reward."""

    action: Name | None
    guard: Expression
    value: Expression


class Rewards(NamedTuple):
    """A reward structure; an unnamed one has the empty name."""

    name: Name
    items: tuple[RewardItem, ...]


class Player(NamedTuple):
    """A player with the actions and modules that it owns."""

    name: Name
    actions: tuple[Name, ...]
    modules: tuple[Name, ...]


@dataclass
class ModelFile:
    """A file's declarations by kind, each kind in the file's order."""

    types: list[Name] = field(default_factory=list)
    constants: list[Constant] = field(default_factory=list)
    formulas: list[Definition] = field(default_factory=list)
    labels: list[Definition] = field(default_factory=list)
    globals: list[Variable] = field(default_factory=list)
    modules: list[Module | RenamedModule] = field(default_factory=list)
    rewards: list[Rewards] = field(default_factory=list)
    players: list[Player] = field(default_factory=list)
    inits: list[Expression] = field(default_factory=list)
