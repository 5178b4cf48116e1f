"""The CPU time and memory of `from_function`, beside the time that the user's own functions take on the same states.

usage: python benchmarks/functions.py [STATES ...]
"""

import dataclasses
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import mungo_gym as mg

STEPS = {"north": (0, -1), "east": (1, 0), "south": (0, 1), "west": (-1, 0)}


class Named(NamedTuple):
    x: int
    y: int


@dataclasses.dataclass(frozen=True)
class Frozen:
    x: int
    y: int


def grid(kind, states):
    last = round(states**0.5) - 1

    def moves(at):
        return {
            name: [(0.8, kind(min(max(at.x + dx, 0), last), min(max(at.y + dy, 0), last))), (0.2, at)]
            for name, (dx, dy) in STEPS.items()
        }

    return kind(0, 0), moves, lambda at: {"goal": at.x == at.y == last}


def robot(states):
    """In the manual's style, with `_replace`."""
    last = round(states**0.5) - 1

    def moves(at):
        on = at._replace(y=(at.y + 1) % (last + 1))
        return {"go": [(0.5, on._replace(x=at.x + 1)), (0.5, on)], "wait": [(1, on)]} if at.x < last else {}

    return Named(0, 0), moves, lambda at: {"goal": at.x == last}


def counter(states):
    """The cheapest function there is, and so the worst ratio."""

    def moves(count):
        return {"toss": [(0.5, count + 1), (0.5, 0)]} if count < states - 1 else {}

    return 0, moves, lambda count: {"goal": count == states - 1}


WORLDS = {
    "_replace": robot,
    "NamedTuple": lambda n: grid(Named, n),
    "dataclass": lambda n: grid(Frozen, n),
    "int": counter,
}


def measure(world, size):
    start, moves, labels = WORLDS[world](size)
    from_function = mg.from_function
    memory, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    model = from_function(start, moves, labels)
    count, whole = model.states, time.process_time() - started
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) * (1 if sys.platform == "darwin" else 1024)
    states, started = [model.decode(state) for state in range(count)], time.process_time()
    for state in states:
        moves(state)
        labels(state)
    own = time.process_time() - started
    return (
        f"{world:10} {count:9,} states  {whole:6.2f} s  own functions {own:6.2f} s  "
        f"ratio {whole / own:4.2f}  {memory / count:4.0f} bytes a state"
    )


if __name__ == "__main__":
    for world in WORLDS:
        for size in sys.argv[1:] or (1e5, 1e6):
            with ProcessPoolExecutor(1) as fresh:
                print(fresh.submit(measure, world, int(float(size))).result(), flush=True)
