"""Writes a property file's own constants, formulas, labels and named properties into the places that use them."""

from collections.abc import Mapping
from typing import Any

from mungo_gym.core.errors import ModelError
from mungo_gym.core.unwind import Recursion, unwind
from mungo_gym.expressions import terms
from mungo_gym.expressions.properties import PropertyFile
from mungo_gym.expressions.scope import Names, Scope
from mungo_gym.expressions.syntax import TEMPORAL, Constant, Expression, Name
from mungo_gym.model.model import BUILT_IN_LABELS, Model


class Definitions:
    """What a file adds to its model's names. A constant needs a value only if a property uses it."""

    def __init__(self, file: PropertyFile, model: Model, constants: Mapping[str, object]) -> None:
        """`constants` are values for the file's own."""
        self._scope = Scope(model.names, source=file.source)
        self._meaning: dict[tuple[str, str], Expression | Constant] = {}
        """By the operator and value of the leaf that refers to it."""
        self._done: dict[tuple[str, str], Expression] = {}
        self._open: list[tuple[str, str]] = []
        names, labels = model.names, (*model.labels, *BUILT_IN_LABELS)
        taken = {*names.variables, *names.constants, *names.formulas}
        for constant in file.constants:
            self._declare("name", constant.name, constant, constant.name.text in taken)
        for name, body in file.formulas:
            self._declare("name", name, body, name.text in taken)
        for name, body in file.labels:
            self._declare("label", name, body, name.text in labels)
        for title, _, body in file.properties:
            # A label wins over a property of its name.
            if title is not None and title not in labels:
                self._meaning.setdefault(("label", title), body)
        self._given = Names(file.source, False, {constant.name.text: constant for constant in file.constants})
        self._given.define(constants)

    def _declare(self, kind: str, name: Name, meaning: Expression | Constant, is_taken: bool) -> None:
        if is_taken or (kind, name.text) in self._meaning:
            where = "by the model" if is_taken else "above"
            raise self._scope.error(name.position, f"the {kind} '{name.text}' is already defined {where}")
        self._meaning[kind, name.text] = meaning

    def expanded(self, expression: Expression) -> Expression:
        """The expression in the model's names alone. It is refused if a part of it is not supported."""
        self._open.clear()
        return unwind(self._expanded(expression))

    def _expanded(self, expression: Expression) -> Recursion[Expression]:
        operator, value = expression.operator, expression.value
        if operator == "unsupported":
            raise self._scope.source.error(expression.position, value, ModelError)
        if operator in ("name", "label") and (operator, value) in self._meaning:
            return (yield from self._definition(expression))
        if operator in ("query", "filter"):
            for part, inner in value._asdict().items():
                # In R{"time"}, the quotes name a reward structure.
                if isinstance(inner, Expression) and (part, inner.operator) != ("structure", "label"):
                    value = value._replace(**{part: (yield self._expanded(inner))})
        elif operator in TEMPORAL and value:
            value = value[0], (yield from self._each(value[1]))
        return Expression(operator, expression.position, (yield from self._each(expression.operands)), value)

    def _each(self, expressions: tuple[Expression, ...]) -> Recursion[Any]:
        found = []
        for expression in expressions:
            found.append((yield self._expanded(expression)))
        return tuple(found)

    def _definition(self, use: Expression) -> Recursion[Expression]:
        key = use.operator, use.value
        if key in self._open:
            cycle = " -> ".join(name for _, name in [*self._open[self._open.index(key) :], key])
            raise self._scope.error(use.position, f"cyclic definition: {cycle}")
        if key not in self._done:
            self._open.append(key)
            meaning = self._meaning[key]
            expansion = self._constant(meaning) if isinstance(meaning, Constant) else self._expanded(meaning)
            self._done[key] = yield expansion
            self._open.pop()
        return self._done[key]

    def _constant(self, constant: Constant) -> Recursion[Expression]:
        name, position = constant.name
        if name in self._given.values:
            value = self._given.values[name].value
        elif constant.value is None:
            raise self._scope.error(position, self._given.lack_of_value(name))
        else:
            body = yield self._expanded(constant.value)
            value = self._scope.value(body, constant.type, f"the value of '{name}'")
        return Expression("literal", position, value=terms.PYTHON_TYPES[constant.type](value))
