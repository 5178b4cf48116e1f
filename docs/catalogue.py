"""Writes catalogue.md from the entries in envs/.

usage: python docs/catalogue.py
"""

from pathlib import Path

import mungo_gym as mg

INTRODUCTION = """\
# The catalogue

These environments come with the library. Each has a model, an objective and a known optimum.

```python
import gymnasium as gym
import mungo_gym as mg

env = gym.make("Mungo/gambler-v0", constants={"p": 0.4})
print(list(mg.catalogue()))  # all the ids
```

`python docs/catalogue.py` writes this page from the entries in `envs/`."""

KINDS = {"mdp": "An MDP", "dtmc": "A Markov chain", "smg": "A game"}


def section(entry):
    model = mg.load_model(entry.options["model"], entry.options.get("constants"))
    constants = [f"| `{name}` | {model.constants[name]} | {meaning} |" for name, meaning in entry.constants.items()]
    return [
        f"## `{entry.id}`",
        f"**{entry.title}.** {entry.description}",
        f"{KINDS[model.type]} with {model.states:,} states, and the objective `{entry.formula}`. "
        f"The optimum is {entry.optimum:.6g}. {entry.optimum_source}",
        "\n".join(["| constant | default | meaning |", "|---|---|---|", *constants]),
    ]


def page():
    parts = [part for entry in mg.catalogue().values() for part in section(entry)]
    return "\n\n".join([INTRODUCTION, *parts]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
