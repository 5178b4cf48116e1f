"""CPU time and memory of `from_arrays`, beside the PRISM explorer on the same model: a walk on a torus.

usage: python benchmarks/arrays.py [TRANSITIONS ...]
"""

import math
import sys
import time
import tracemalloc

import numpy as np
from scipy import sparse

import mungo_gym as mg

AIMS = (1, 0), (0, 1), (-1, 0), (0, -1)


def outcomes(action):
    """The aim, or a slip to either side."""
    return zip((0.8, 0.1, 0.1), (AIMS[action], AIMS[action - 1], AIMS[action - 3]))


def matrices(side):
    """One for each action."""
    state = np.arange(side * side)

    def shift(dx, dy):
        to = (state // side + dy) % side * side + (state + dx) % side
        return sparse.csr_array((np.ones(len(state)), (state, to)))

    return [sum(chance * shift(*aim) for chance, aim in outcomes(action)) for action in range(4)]


def text(side):
    """The same in the PRISM language."""
    update = "{0}:(x'=mod(x+{3}+({1}),{3}))&(y'=mod(y+{3}+({2}),{3}))"
    commands = [
        f"[a{action}] true -> "
        + " + ".join(update.format(chance, *aim, side) for chance, aim in outcomes(action))
        + ";"
        for action in range(4)
    ]
    return "\n".join(["mdp", f"module m x:[0..{side - 1}]; y:[0..{side - 1}];", *commands, "endmodule"])


def seconds(work):
    """The least CPU time of three calls."""
    times = []
    for _ in range(3):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def race(transitions):
    """Print one line. A start other than state 0 makes `from_arrays` renumber the states."""
    side = math.ceil(math.sqrt(transitions / 12))
    given = matrices(side)
    first, other = (seconds(lambda start=start: mg.from_arrays(given, {"goal": [1]}, start)) for start in (0, side))
    explorer = seconds(lambda: mg.load_model(text(side)).explore())
    tracemalloc.start()
    count = len(mg.from_arrays(given, {"goal": [1]}, side).mdp.successor)
    peak = tracemalloc.get_traced_memory()[1] / count
    tracemalloc.stop()
    print(
        f"{count:12,} transitions: {first:.2f} s, from another start {other:.2f} s, explorer {explorer:.2f} s; "
        f"{peak:.0f} bytes each at the peak"
    )


if __name__ == "__main__":
    for size in sys.argv[1:] or ("1e6", "1e7"):
        race(float(size))
