"""The verified probability of the last network of a script in agents/, with and without each aid.

usage: python benchmarks/deep.py dqn|maskable_ppo [--without none,shaping,counterfactual,shaping+counterfactual]
                                 [--envs A,B] [--seeds 0,1,2] [--jobs N] [-- further arguments of the script]

The scripts' constants were chosen on other seeds, from 10 up.
"""

import argparse
import itertools
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

SCRIPTS = Path(__file__).parent.parent / "agents"
TRIALS = {
    "dqn": ("absorbing,nursery,office-patrol,letters", 500_000, 0.05),
    "maskable_ppo": (
        "bridge,craps,deferred-gratification,forgiveness,frozen-lake-4x4,frozen-lake-8x8,gambler,harbour,patrol,"
        "risk-reward,secretary",
        200_000,
        0.02,
    ),
}
"""The envs, the steps, and how far below the optimum a good run may be."""


def trained(script, name, seed, arguments):
    """The verified probability and the optimum."""
    command = [sys.executable, SCRIPTS / f"{script}.py", f"Mungo/{name}-v0", "--seed", seed, *arguments]
    last = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1]
    return tuple(map(float, re.findall(r"\d\.\d+", last)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("script", choices=TRIALS)
    parser.add_argument("--without", default="none")
    parser.add_argument("--envs")
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--jobs", type=int, default=1)
    options, further = parser.parse_known_args()
    envs, steps, near = TRIALS[options.script]
    envs, seeds = (options.envs or envs).split(","), options.seeds.split(",")
    with ThreadPoolExecutor(options.jobs) as pool:
        for aids in options.without.split(","):
            arguments = ["--steps", str(steps), *(each for each in further if each != "--")]
            arguments += [] if aids == "none" else ["--without", *aids.split("+")]
            runs = [pool.submit(trained, options.script, *run, arguments) for run in itertools.product(envs, seeds)]
            for at, name in enumerate(envs):
                results = [run.result() for run in runs[at * len(seeds) : (at + 1) * len(seeds)]]
                print(
                    f"without {aids}, {name}:",
                    *(f"{found:.3f}" for found, _ in results),
                    f"of {results[0][1]:.3f}",
                    flush=True,
                )
            good = sum(optimum - found <= near for found, optimum in (run.result() for run in runs))
            print(f"without {aids}: {good} of {len(runs)} within {near}", flush=True)


if __name__ == "__main__":
    main()
