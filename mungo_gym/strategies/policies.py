"""Turns a strategy into a weight for each choice of the product.

With π(a | o) the strategy's probability of the action a, and o(s) what the env's wrappers show in the state s,

    weight(c) = Σ π(a | o(s)), over the actions a that the wrappers turn into the choice c of s.

The weights of a state's choices sum to 1, so they make a Markov chain of the product.
"""

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Mdp, gather_rows
from mungo_gym.env.stack.reading import RunStack, Stack
from mungo_gym.strategies.answers import TOLERANCE, entries, near_best
from mungo_gym.strategies.protocol import Setting, Situations, Strategy

__all__ = ["choice_weights", "near_best", "setting_of"]

_BATCH_CELLS = 1 << 20


def setting_of(stack: Stack, tolerance: float = TOLERANCE, deterministic: bool = True) -> Setting:
    """The setting in which a strategy is verified on a stack."""
    task = stack.task
    sizes = task.size, task.product.states
    return Setting(stack.env, *stack.spaces, stack.normalises, task.base, sizes, tolerance, deterministic, task)


def choice_weights(stack: Stack, mdp: Mdp, strategy: Strategy, asked: Bools, others: Floats | None = None) -> Floats:
    """[choice of `mdp`]: its probability under the strategy in the `asked` states; elsewhere `others`, or uniform.

    `mdp` is the stack's product, unrolled by memory.
    """
    counts = np.diff(mdp.first_choice)
    weight = np.repeat(1 / counts, counts) if others is None else others.copy()
    product, batch = stack.task.product, max(1, _BATCH_CELLS // max(len(stack.actions), 1))

    def ask(indices: Array) -> None:
        observations, masks, allowed = stack.see(indices)
        if strategy.heeds == "usable":
            allowed = stack.usable(indices)
        heeded, min_moves = masks if strategy.heeds == "masks" else allowed, product.min_moves[indices % product.states]
        answer = strategy.answer(Situations(observations, heeded, indices, min_moves))
        if stack.actions:
            row, action, share = entries(answer, len(indices), stack.actions)
        else:
            row, action, share = np.arange(len(indices)), answer, np.ones(len(indices))
        weight[gather_rows(mdp.first_choice, indices)[1]] = 0
        memory = indices[row] // product.states
        np.add.at(weight, stack.choices(indices[row], action) + memory * product.mdp.choices, share)

    # A function, a network or a stack that must be run is asked only about the states that the strategy reaches.
    only_reached = not strategy.is_cheap or isinstance(stack, RunStack)
    frontier = np.arange(len(product.starts) if only_reached else mdp.states, dtype=np.int32)
    reached = np.zeros(mdp.states, np.bool_)
    while len(frontier):
        reached[frontier] = True
        wanted = frontier[asked[frontier]]
        for start in range(0, len(wanted), batch):
            ask(wanted[start : start + batch])
        choices = gather_rows(mdp.first_choice, frontier)[1]
        following = mdp.successor[gather_rows(mdp.first_successor, choices[weight[choices] > 0])[1]]
        frontier = np.unique(following[~reached[following]])
    stack.confirm()
    return weight
