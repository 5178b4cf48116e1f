"""How many steps the strategies of the agents that need no tuning take, as a multiple of the least.

usage: python benchmarks/pace.py CORPUS [STEPS]
"""

import sys
from pathlib import Path

import mungo_gym as mg
from mungo_gym.agents import ModelBased, QLearning

TASKS = [
    ("four-goals", {}, "F (goal1 & F (goal2 & F (goal3 & F goal4)))", "steps"),
    ("office", {"slip": 0.1}, "!plant U (a & (!plant U (b & (!plant U (c & (!plant U d))))))", "steps"),
    ("letters", {}, "!(e | f) U (a & (!(e | f) U (b & (!(e | f) U (c & (!(e | f) U d))))))", "steps"),
    ("letters", {}, "GF a & GF b & GF c & GF d & G !(e | f)", "period"),
]


def main(corpus, steps=None):
    for name, constants, formula, measure in TASKS:
        env = mg.make(Path(corpus) / "learning" / f"{name}.prism", ltl=formula, constants=constants)
        least = getattr(mg.verify(env, mg.check(env, minimise="steps").strategy), measure)
        for label, learner in (("ModelBased", ModelBased), ("automatic Q", QLearning.auto)):
            reports = [mg.verify(env, learner(env, seed).learn(steps=steps and float(steps))) for seed in (1, 2, 3)]
            ratios = " ".join(f"{getattr(report, measure) / least:.3f}" for report in reports)
            lowest = min(report.probability for report in reports)
            print(f"{name:10} least {measure} {least:7.2f}  {label:11} {ratios}  probability at least {lowest:.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
