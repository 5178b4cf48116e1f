"""One view of a model, a product or an induced chain, for the writers to walk."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.core.arrays import Array, Longs
from mungo_gym.env.task import task_of
from mungo_gym.prism.model import Model
from mungo_gym.prism.program import MIN, Variable
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.product import Product


class Choice(NamedTuple):
    """A choice, described."""

    number: int
    action: str
    """The model's name for it; `epsilon` for a step of the automaton alone."""
    priority: int | None
    weight: float
    successors: list[tuple[int, float]]


class Listing:
    """States with their variables and choices. A product adds the variable `q`, and a chain may add `memory`.

    Args:
        subject: a `Model`, a `Product`, a `Chain`, the result of `check` or `verify`, or an env.
        everywhere: for a chain, also list the states that its strategy does not reach.
    """

    def __init__(self, subject: Any, everywhere: bool = False) -> None:
        subject = getattr(subject, "chain", subject)
        self.chain = subject if isinstance(subject, Chain) else None
        self.product: Product | None = None
        if not isinstance(subject, Model):
            self.product = subject if isinstance(subject, Product) else (self.chain or task_of(subject)).product
        self.model: Model = self.product.model if self.product else subject
        self.mdp = (self.chain or self.product or self.model).mdp
        self.states: Array = self.chain.reached() if self.chain and not everywhere else np.arange(self.mdp.states)
        self.starts = self.product.starts if self.product else np.ones(1)
        """[state]: the chance that a run starts there. Only the first states are listed."""
        self.variables = list(self.model.program.variables)
        self.model_state: Array = np.arange(self.mdp.states)
        self.min_moves = self.model.explored.owner == MIN
        self._added: list[Array] = []
        if self.product:
            memory, states = np.divmod(np.arange(self.mdp.states), self.product.states)
            self.model_state, self.min_moves = self.product.model_state[states], self.product.min_moves[states]
            self._add("q", self.product.automaton_state[states])
            if memory.any():
                self._add("memory", memory)

    def _add(self, name: str, values: Array) -> None:
        name = fresh(name, [*self.model.constants, *(variable.name for variable in self.variables)])
        self.variables.append(Variable(name, 0, int(values.max()), int(values[0]), False))
        self._added.append(values)

    def valuations(self, states: Array) -> Longs:
        """[state, variable]"""
        own = self.model.valuations(self.model_state[states])
        return np.column_stack([own, *(values[states] for values in self._added)])

    def texts(self, states: Array) -> list[list[str]]:
        """[state][variable]: its value as PRISM writes it."""
        rows = self.valuations(states).tolist()
        return [[str(variable.value(value)).lower() for variable, value in zip(self.variables, row)] for row in rows]

    def labels(self, more: Sequence[str] = ()) -> dict[str, Array]:
        """For each of the model's labels and the further propositions, [state]: whether it holds."""
        names = list(dict.fromkeys([*self.model.labels, *more]))
        return dict(zip(names, self.model.truths(names)[:, self.model_state]))

    def choices(self, state: int) -> Iterator[Choice]:
        """The state's choices; in a chain, those that the strategy takes."""
        mdp, product = self.mdp, self.product
        for number in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
            weight = float(self.chain.weight[number]) if self.chain else 1.0
            if weight > 0:
                own = product.model_choice[number % product.mdp.choices] if product else number
                action = "epsilon" if own == JUMP else self.model.action_name(self.model.explored.action[own])
                priority = int(product.priority[number % product.mdp.choices]) if product else None
                span = slice(mdp.first_successor[number], mdp.first_successor[number + 1])
                successors = list(zip(mdp.successor[span].tolist(), mdp.probability[span].tolist()))
                yield Choice(number, action, priority, weight, successors)


def fresh(name: str, taken: Iterable[str]) -> str:
    """The name, with underscores added until it is none of those taken."""
    used = set(taken)
    while name in used:
        name += "_"
    return name
