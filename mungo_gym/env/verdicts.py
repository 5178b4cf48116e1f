"""What is certain of an automaton's run, given the letter that it reads next."""

import enum
from functools import lru_cache

from mungo_gym.automata.automaton import nonempty
from mungo_gym.product.monitor import Monitor


class Verdict(enum.IntEnum):
    """What is known of the automaton's run."""

    OPEN = 0
    ACCEPTED = 1
    REJECTED = 2


@lru_cache(maxsize=4096)
def verdict_on(monitor: Monitor, state: int, letter: tuple[bool, ...], for_ever: bool) -> Verdict:
    """The verdict in an automaton state that reads this letter next, and with `for_ever` in every later step too."""

    def moves(source: int) -> list[tuple[int, int]]:
        edges, jumps = monitor.row(source, letter)
        return [(target, monitor.events[event].priority) for target, event in (*edges, *jumps)]

    if for_ever:
        graph = [moves(source) for source in range(monitor.states)]
        complement = [[(target, priority + 1) for target, priority in row] for row in graph]
        may_accept, may_reject = nonempty(graph)[state], nonempty(complement)[state]
    else:
        targets = [target for target, _ in moves(state)]
        may_accept, may_reject = not monitor.trap[targets].all(), not monitor.sink[targets].all()
    return Verdict.REJECTED if not may_accept else Verdict.OPEN if may_reject else Verdict.ACCEPTED
