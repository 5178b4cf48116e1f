"""Races `multi` against Storm on models of about 100,000 states, in CPU seconds from the PRISM text to the answer.

    python benchmarks/multi.py [NAME ...]    some of corridor, scramble and field; by default all

Both are asked for a precision of 1e-4, which is Storm's default. Storm is stopped after `PATIENCE` CPU seconds.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import stormpy

import mungo_gym as mg

PATIENCE = 60
QUERY = 'multi(R{"time"}min=? [ C ], P>=0.95 [ G !"hole" ])'


def corridor(side: int) -> str:
    """At each place the walker hurries at a small risk, or takes longer. There is no way back."""
    return f"""mdp
    const int N = {side * side};
    formula risk = (1 + mod(mod(x, 1009) * mod(x, 1009), 1009)) / (1000 * N);
    formula over = hole | x = N;
    module walker x : [0..N]; hole : bool;
    [hurry] !over -> risk:(hole'=true) & (x'=0) + 1-risk:(x'=x+1);
    [walk] !over -> 0.5:(x'=x+1) + 0.5:true;
    [stay] over -> true;
    endmodule
    label "hole" = hole;
    rewards "time" !over : 1; endrewards"""


def scramble(side: int) -> str:
    """The moves jump about as in a random graph. Each may end the run, and the quicker ones may end it in a hole."""
    moves = "\n".join(
        f"[a{way}] end=0 -> {0.02 * (way + 1)}:(end'=1) & (x'=0) + {way}*risk:(end'=2) & (x'=0) + "
        f"0.5:(x'=mod({3 + 4 * way}*x+1, N)) + {0.48 - 0.02 * way}-{way}*risk:(x'=mod({5 + 6 * way}*x+{way + 2}, N));"
        for way in range(3)
    )
    return f"""mdp
    const int N = {side * side};
    formula risk = (1 + mod(x, 101)) / 10000;
    module walker x : [0..N-1]; end : [0..2];
    {moves}
    [stay] end>0 -> true;
    endmodule
    label "hole" = end=2;
    rewards "time" end=0 : 1 + mod(x, 7); endrewards"""


def field(side: int) -> str:
    """A walker crosses from one corner to the other. A run ends there, or in a hole."""
    ahead = {"e": "(x'=min(x+1,N))", "n": "(y'=min(y+1,N))", "w": "(x'=max(x-1,0))", "s": "(y'=max(y-1,0))"}
    sideways = {"e": "ns", "w": "ns", "n": "ew", "s": "ew"}
    moves = "\n".join(
        f"[{way}] !over -> 0.9:{ahead[way]} + 0.05:{ahead[left]} + 0.05:{ahead[right]};"
        for way, (left, right) in sideways.items()
    )
    return f"""mdp
    const int N = {side - 1};
    formula hole = x>2 & y>2 & mod(x*x + 3*y*y + 7*x*y + x, 23) = 0 & x+y < 2*N-4;
    formula over = hole | x+y = 2*N;
    module walker x : [0..N]; y : [0..N];
    {moves}
    [stay] over -> true;
    endmodule
    label "hole" = hole;
    rewards "time" !over : 1; endrewards"""


def by_us(text: str) -> float:
    return mg.query(text, QUERY, precision=1e-4).value


def by_storm(text: str) -> float:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(QUERY, program)
    model = stormpy.build_model(program, properties)
    return float(stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0]))


def timed(name: str, run: Callable[[str], float], text: str) -> None:
    start = time.process_time()
    value = run(text)
    print(f"{name:16} {value:16.6f} {time.process_time() - start:7.2f} s", flush=True)


def main(names: list[str]) -> None:
    by_us(field(40))  # loads the kernels, as `import stormpy` loads Storm's
    for model in (corridor, scramble, field):
        if model.__name__ in names or not names:
            timed(f"{model.__name__}, ours", by_us, model(317))
            storm = multiprocessing.Process(target=timed, args=(f"{model.__name__}, Storm", by_storm, model(317)))
            storm.start()
            storm.join()
            if storm.exitcode:
                print(f"{model.__name__}, Storm: no answer within {PATIENCE} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
