"""One view of a model, a product or an induced chain, for the writers to walk.

A model lists itself. A product extends its model's listing, and a chain its product's.
"""

import textwrap
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, Mdp
from mungo_gym.drawing.graphviz import Drawable, arrow, digraph, quoted
from mungo_gym.expressions.variables import Variable


class Choice(NamedTuple):
    """A choice, described."""

    number: int
    action: str
    """The model's name for it; `epsilon` for a step of the automaton alone."""
    priority: int | None
    weight: float
    successors: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Listing:
    """States with their variables and choices. A product adds the variable `q`, and a chain may add `memory`."""

    model_variables: tuple[Variable, ...]
    model_labels: tuple[str, ...]
    model_constants: tuple[str, ...]
    mdp: Mdp
    states: Array
    """Those that are listed."""
    starts: Floats
    """[state]: the chance that a run starts there. Only the first states are listed."""
    min_moves: Bools
    """[state]: whether Min chooses there."""
    model_state: Array
    """[state]"""
    model_valuations: Callable[[Array], Longs]
    """Gives [model state, variable] for some model states."""
    model_truths: Callable[[Sequence[str]], Bools]
    """Gives [proposition, model state] for some propositions."""
    action_name: Callable[[int], str]
    """Gives a choice's `Choice.action`."""
    added: tuple[tuple[Variable, Array], ...] = ()
    """The variables that the model lacks, each with [state]: its value."""
    priority: Ints | None = None
    """[choice], if there is an automaton."""
    is_buchi: bool = True
    weight: Floats | None = None
    """[choice]: its probability, if there is a strategy."""

    @property
    def variables(self) -> list[Variable]:
        """The model's variables, then those added."""
        return [*self.model_variables, *(variable for variable, _ in self.added)]

    def over(self, mdp: Mdp, origin: Array) -> "Listing":
        """The states of another MDP, in which state s repeats the state `origin[s]` of this one."""
        return replace(
            self,
            mdp=mdp,
            states=np.arange(mdp.states),
            min_moves=self.min_moves[origin],
            model_state=self.model_state[origin],
            added=tuple((variable, values[origin]) for variable, values in self.added),
        )

    def with_variable(self, name: str, values: Array) -> "Listing":
        """The same listing with one more variable, which has `values[state]`."""
        name = fresh(name, [*self.model_constants, *(variable.name for variable in self.variables)])
        variable = Variable(name, 0, int(values.max()))
        return replace(self, added=(*self.added, (variable, values)))

    def valuations(self, states: Array) -> Longs:
        """[state, variable]"""
        own = self.model_valuations(self.model_state[states])
        return np.column_stack([own, *(values[states] for _, values in self.added)])

    def texts(self, states: Array) -> list[list[str]]:
        """[state][variable]: its value as PRISM writes it."""
        variables, rows = self.variables, self.valuations(states).tolist()
        return [[str(variable.value(value)).lower() for variable, value in zip(variables, row)] for row in rows]

    def labels(self, more: Sequence[str] = ()) -> dict[str, Array]:
        """For each of the model's labels and the further propositions, [state]: whether it holds."""
        names = list(dict.fromkeys([*self.model_labels, *more]))
        return dict(zip(names, self.model_truths(names)[:, self.model_state]))

    def choices(self, state: int) -> Iterator[Choice]:
        """The state's choices; in a chain, those that the strategy takes."""
        mdp = self.mdp
        for number in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
            weight = 1.0 if self.weight is None else float(self.weight[number])
            if weight > 0:
                priority = None if self.priority is None else int(self.priority[number])
                span = slice(mdp.first_successor[number], mdp.first_successor[number + 1])
                successors = list(zip(mdp.successor[span].tolist(), mdp.probability[span].tolist()))
                yield Choice(number, self.action_name(number), priority, weight, successors)

    def dot(self, max_states: int | None) -> str:
        """Dot text, cut off after `max_states` states."""
        return digraph(self._dot_lines, len(self.states), max_states)

    def _dot_lines(self, limit: int) -> Iterator[str]:
        states = self.states[:limit]
        shown, holding = set(states.tolist()), self.labels()

        def node(state: int) -> str:
            return f"s{state}" if state in shown else "more"

        if len(self.starts) == 1:
            yield "start -> s0;"
        else:
            yield from (arrow("start", node(state), f"{chance:.4g}") for state, chance in enumerate(self.starts))
        for state, values in zip(states.tolist(), self.texts(states)):
            pairs = [f"{variable.name}={value}" for variable, value in zip(self.variables, values)]
            lines = textwrap.wrap(", ".join(pairs), 18, break_long_words=False, break_on_hyphens=False)
            lines += [name for name, holds in holding.items() if holds[state]]
            label = quoted("\n".join(lines))
            yield f"s{state} [shape={'house' if self.min_moves[state] else 'box'}, label={label}];"
            for number, action, priority, weight, successors in self.choices(state):
                text = action if weight == 1 else f"{action} {weight:.3g}".lstrip()
                chance = f"c{number}" if len(successors) > 1 else node(successors[0][0])
                yield arrow(node(state), chance, text, priority, self.is_buchi)
                if len(successors) > 1:
                    yield f'{chance} [shape=circle, label="", width=0.15];'
                    yield from (arrow(chance, node(target), f"{probability:.4g}") for target, probability in successors)


def fresh(name: str, taken: Iterable[str]) -> str:
    """The name, with underscores added until it is none of those taken."""
    used = set(taken)
    while name in used:
        name += "_"
    return name


class Listable(Drawable):
    """Something that is drawn from its listing."""

    @abstractmethod
    def _listing(self) -> Listing:
        """Its states and choices."""

    def _dot(self, max_states: int | None) -> str:
        return self._listing().dot(max_states)
