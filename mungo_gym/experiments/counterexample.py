"""Searches small random products for one on which a scheme is unfaithful in the limit."""

import dataclasses
import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.hoa.files import to_hoa
from mungo_gym.checking.audit import Audit, audit_scheme
from mungo_gym.core.errors import OptionError, muted, require_count
from mungo_gym.core.files import write_text
from mungo_gym.core.text import PathLike
from mungo_gym.env.task import task_of
from mungo_gym.factory.make import make
from mungo_gym.rewards.catalogue import Reward, scheme_of
from mungo_gym.rewards.scheme import Scheme

TRIES = 1_000
_MARGIN = 0.05
_SLACKS = (1e-2, 1e-3, 1e-4)
"""The values of 1 − ζ at which the margin must hold."""


class _State(NamedTuple):
    priority: int
    min_moves: bool
    choices: tuple[dict[int, int], ...]
    """Each maps successors to weights."""


_Case = tuple[_State, ...]


@dataclass(frozen=True)
class Counterexample:
    """A model and an automaton on which the scheme stays unfaithful as ζ and γ near 1."""

    prism: str = field(repr=False)
    hoa: str = field(repr=False)
    audit: Audit
    """At the parameters nearest to 1."""
    states: int
    tries: int
    """How many cases were tried to find it."""

    def save(self, stem: PathLike) -> None:
        """Write `stem.prism` and `stem.hoa`."""
        for suffix, text in ((".prism", self.prism), (".hoa", self.hoa)):
            write_text(f"{Path(stem)}{suffix}", text)


def find_counterexample(reward: Reward, tries: int = TRIES, seed: int = 0, game: bool = False) -> Counterexample | None:
    """Audit seeded random products until one fails by 0.05 however near 1 the parameters are; then shrink it.

    None means that none was found, which proves nothing.
    """
    scheme, generator = scheme_of(reward, "parity" if game else "zeta-reach", {}), random.Random(seed)
    if scheme.pays_model_rewards:
        raise OptionError(f"the scheme '{scheme.name}' pays no objective, so it has no counterexample")
    top = 1 if scheme.needs_buchi else 2
    with muted():
        for attempt in range(1, require_count("tries", tries) + 1):
            case = _random_case(generator, top, game)
            if failure := _failure(case, scheme, top):
                while found := next(
                    ((each, audit) for each in _smaller(case) if (audit := _failure(each, scheme, top))), None
                ):
                    case, failure = found
                return Counterexample(_prism(case, top), to_hoa(_automaton(top)), failure, len(case), attempt)
    return None


def _random_case(generator: random.Random, top: int, game: bool) -> _Case:
    """A few states that choose and gamble, and then rings: schemes fail by preferring the wrong end component."""
    sizes = [generator.randint(1, 2), *(generator.choice([1, 1, 2, 3]) for _ in range(generator.randint(3, 4)))]
    starts, states = [0, *itertools.accumulate(sizes)], []

    def gamble() -> dict[int, int]:
        targets = generator.choices([*range(sizes[0]), *starts[1:-1]], k=generator.randint(1, 2))
        return {target: generator.choice([1, 1, 2, 3, 6]) for target in targets}

    for start, size in zip(starts, sizes):
        for place in range(size):
            if start == 0:
                choices = [gamble() for _ in range(generator.randint(2, 4))]
            else:
                choices = [{start + (place + 1) % size: 1}, *([gamble()] if generator.random() < 0.15 else [])]
            states.append(_State(generator.randint(0, top), game and generator.random() < 0.3, tuple(choices)))
    return tuple(states)


def _failure(case: _Case, scheme: Scheme, top: int) -> Audit | None:
    task, gaps = task_of(make(_prism(case, top), _automaton(top), reward=scheme)), []
    for slack in _SLACKS:
        # γ must near 1 faster than ζ does.
        near = dataclasses.replace(scheme, gamma=1 - max(1e-3 * slack**top, 1e-11)).with_patience(1 - slack)
        result = audit_scheme(task, near)
        gaps.append(result.optimum - result.probability)
        if gaps[-1] < _MARGIN or result.doubt:
            return None
    return result if gaps[-1] > 0.9 * gaps[-2] else None


def _smaller(case: _Case) -> Iterator[_Case]:
    """The case less a state, a choice, a successor or a weight."""
    for gone in range(1, len(case)):
        for heir in (state for state in range(len(case)) if state != gone):
            number = {old: new - (new > gone) for old in range(len(case)) for new in [heir if old == gone else old]}
            yield tuple(
                state._replace(
                    choices=tuple({number[to]: weight for to, weight in choice.items()} for choice in state.choices)
                )
                for index, state in enumerate(case)
                if index != gone
            )
    for index, state in enumerate(case):
        for at, choice in enumerate(state.choices):
            simpler = [
                ({to: weight for to, weight in choice.items() if to != gone},) for gone in choice if len(choice) > 1
            ]
            even = [(dict.fromkeys(choice, 1),)] * (max(choice.values()) > 1)
            for instead in [()] * (len(state.choices) > 1) + [*simpler, *even]:
                changed = state._replace(choices=(*state.choices[:at], *instead, *state.choices[at + 1 :]))
                yield (*case[:index], changed, *case[index + 1 :])


def _prism(case: _Case, top: int) -> str:
    commands, owned = [], (set[str](), set[str]())
    for index, state in enumerate(case):
        for at, choice in enumerate(state.choices):
            action = f"[{'ab'[state.min_moves]}{at}]"
            owned[state.min_moves].add(action)
            updates = (
                f"{weight}/{sum(choice.values())} : " * (len(choice) > 1) + f"(s'={to})"
                for to, weight in choice.items()
            )
            commands.append(f"  {action} s={index} -> {' + '.join(updates)};")
    players = [f"player {name} {', '.join(sorted(own))} endplayer" for name, own in zip(("Max", "Min"), owned)]
    lines = [
        *(["smg", *players] if owned[1] else ["mdp"]),
        "module counterexample",
        f"  s : [0..{len(case) - 1}];",
        *commands,
        "endmodule",
    ]
    for priority in range(1, top + 1):
        states = [f"s={index}" for index, state in enumerate(case) if state.priority == priority]
        lines.append(f'label "p{priority}" = {" | ".join(states) or "false"};')
    return "\n".join([*lines, ""])


def _automaton(top: int) -> Automaton:
    """One state; a step has the priority that its label names, or 0."""
    edges = (
        Edge(labels.cube((at, at + 1 == priority) for at in range(max(priority - 1, 0), top)), 0, priority)
        for priority in range(top + 1)
    )
    return Automaton(
        tuple(f"p{priority}" for priority in range(1, top + 1)), (tuple(edges),), name="the priority of the label"
    )
