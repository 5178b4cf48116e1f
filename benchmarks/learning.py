"""How often each learner gets within 0.01 of the optimum on a corpus's learning sets, with no tuning.

usage: python benchmarks/learning.py CORPUS [--set small|large] [--learners MB:2e6,auto:1e7,Q:1.3e6] [--seeds 1,2,3]
                                            [--reward auto] [--part development|held-out] [--only TEXT] [--jobs N]

A learner with no number of steps is given no budget. The learner `audit` learns nothing: it is the strategy that earns
most. Constants are chosen on the development rows, which are every other row from the first.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from corpus import arguments_of, large_learning_rows, rows_of

import mungo_gym as mg
from mungo_gym.agents.learners import LEARNERS

NEAR = 0.01
PARTS = ("development", "held-out")


def learned(row, learner, seeds, reward):
    """For each seed: the verified probability, the steps and the seconds."""
    warnings.simplefilter("ignore", mg.MungoWarning)
    env = mg.make(**arguments_of(row), reward=reward)
    if learner == "audit":
        return [(mg.audit(env).probability, 0, 0)]
    name, _, steps = learner.partition(":")
    agents = (LEARNERS[name](env, seed).learn(steps=float(steps) if steps else None) for seed in seeds)
    return [(mg.verify(env, agent).probability, agent.steps, agent.seconds) for agent in agents]


def is_near(row, probability):
    return probability is not None and abs(probability - row["probability"]) <= NEAR


def summary(rows, probabilities):
    """The share of good runs, on all rows and on each part."""
    shares = []
    for part in ("all", *PARTS):
        chosen = [(row, each) for row, each in zip(rows, probabilities) if part in ("all", row["part"])]
        if marks := [is_near(row, found) for row, each in chosen for found in each]:
            shares.append(f"{part} {sum(marks)} of {len(marks)} ({sum(marks) / len(marks):.1%})")
    return ", ".join(shares)


def chosen_rows(options):
    if options.set == "large":
        rows = large_learning_rows(options.corpus)
    else:
        rows = [row for row in rows_of(options.corpus) if "baseline_learned" in row]
    rows = [row | {"part": PARTS[place % 2]} for place, row in enumerate(rows)]
    return [row for row in rows if options.only in row["name"] and options.part in (None, row["part"])]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("corpus", help="a folder with cases.json and learning.json files in it or below it")
    parser.add_argument("--set", choices=("small", "large"), default="small")
    parser.add_argument("--learners", default="MB:2e6,auto:1e7,Q:1.3e6")
    parser.add_argument("--seeds", default="1,2,3")
    parser.add_argument("--reward", help="the scheme; by default each env's own")
    parser.add_argument("--part", choices=PARTS)
    parser.add_argument("--only", default="", help="only the rows whose name contains this")
    parser.add_argument("--jobs", type=int, help="the number of processes; by default one for each core")
    options = parser.parse_args()
    rows, seeds = chosen_rows(options), [int(seed) for seed in options.seeds.split(",")]
    if options.set == "small":
        print(f"Mungojerrie 1.0, as the corpus records it: {summary(rows, [row['baseline_learned'] for row in rows])}")
    with ProcessPoolExecutor(options.jobs) as pool:
        for learner in options.learners.split(","):
            started, probabilities = time.perf_counter(), []
            work = partial(learned, learner=learner, seeds=seeds, reward=options.reward)
            for row, runs in zip(rows, pool.map(work, rows)):
                probabilities.append([found for found, _, _ in runs])
                is_good = all(is_near(row, found) for found in probabilities[-1])
                if options.set == "large" or not is_good:
                    shown = ", ".join(f"{found:.3f} ({steps:.1e} steps, {took:.0f} s)" for found, steps, took in runs)
                    print(
                        f"  {'ok  ' if is_good else 'MISS'} {row['name'][:50]}: {row['probability']:.3f}; {shown}",
                        flush=True,
                    )
            print(f"{learner}, {time.perf_counter() - started:.0f} s: {summary(rows, probabilities)}", flush=True)


if __name__ == "__main__":
    main()
