"""Random formulas, and the truth of a formula or an automaton on a word that ends in a loop."""

import pytest

from mungo_gym.automata import labels, spot_process
from mungo_gym.automata.automaton import nonempty

needs_spot = pytest.mark.skipif(not spot_process.available(), reason="Spot is absent")
PREFIX = ["!", "X", "F", "G", "F", "G", "X[2]", "F[1:2]", "G[0:2]"]
INFIX = ["&", "|", "&", "|", "U", "R", "W", "M", "->", "<->", "xor"]


def random_tree(rng, size, names="abc"):
    """A name, or a tuple of an operator and its operands."""
    if size <= 1:
        return rng.choice(names) if rng.random() < 0.97 else rng.choice("01")
    if size == 2 or rng.random() < 0.45:
        return rng.choice(PREFIX), random_tree(rng, size - 1, names)
    left = rng.randint(1, size - 2)
    return rng.choice(INFIX), random_tree(rng, left, names), random_tree(rng, size - 1 - left, names)


def text_of(tree):
    if isinstance(tree, str):
        return tree
    operator, *operands = tree
    return (
        f"{operator}({text_of(tree[1])})" if len(operands) == 1 else f"({f' {operator} '.join(map(text_of, operands))})"
    )


def random_formula(rng, size):
    return text_of(random_tree(rng, size))


def random_lasso(rng, names="abc"):
    """The sets of names that hold, and the place to which the word returns after the last."""
    often = rng.choice([0.2, 0.5, 0.8])
    word = [{name for name in names if rng.random() < often} for _ in range(rng.randint(1, 6))]
    return word, rng.randrange(len(word))


def truth(tree, word, loop):
    """[place]: whether the formula holds there, straight from the operators' definitions."""
    if isinstance(tree, str):
        return [tree == "1" or tree in letter for letter in word]
    operator, *operands = tree
    values = [truth(operand, word, loop) for operand in operands]
    ahead = [*range(len(word)), *list(range(loop, len(word))) * 3]

    def until(hold, goal):
        return any(goal) and all(hold[: goal.index(True)])

    meaning = {
        "!": lambda x: not x[0],
        "X": lambda x: x[1],
        "X[2]": lambda x: x[2],
        "F": any,
        "G": all,
        "F[1:2]": lambda x: any(x[1:3]),
        "G[0:2]": lambda x: all(x[:3]),
        "&": lambda x, y: x[0] and y[0],
        "|": lambda x, y: x[0] or y[0],
        "->": lambda x, y: x[0] <= y[0],
        "<->": lambda x, y: x[0] == y[0],
        "xor": lambda x, y: x[0] != y[0],
        "U": until,
        "W": lambda x, y: until(x, y) or all(x),
        "M": lambda x, y: any(x) and all(y[: x.index(True) + 1]),
        "R": lambda x, y: all(y[: x.index(True) + 1] if any(x) else y),
    }[operator]
    return [meaning(*([each[at] for at in ahead[place:]] for each in values)) for place in range(len(word))]


def accepts(automaton, word, loop):
    """Whether some run on the word is accepted."""
    rows = []
    for place, letter in enumerate(word):
        values = [int(name in letter) for name in automaton.propositions]
        after = place + 1 if place + 1 < len(word) else loop
        rows += [
            [
                ((place if label is None else after) * automaton.states + target, priority)
                for label, target, priority in edges
                if label is None or labels.evaluate(label, values, 1)
            ]
            for edges in automaton.edges
        ]
    return bool(nonempty(rows)[automaton.start])
