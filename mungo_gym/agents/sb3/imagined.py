"""The steps that an env would have made in the other states of its automaton, for a replay buffer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mungo_gym.agents.base.counterfactual import Counterfactuals, counterfactual_successor, counterfactuals_of, group_of
from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Longs, ints, offsets
from mungo_gym.core.errors import OptionError
from mungo_gym.core.jit import kernel
from mungo_gym.core.sampling import draws
from mungo_gym.env.simulator import Simulator, pay, simulator_of
from mungo_gym.env.stack.layers import is_sb3, needs_no_run, vector_layers
from mungo_gym.env.stack.remote import single_envs
from mungo_gym.env.task import Task, layers, task_of
from mungo_gym.rewards.scheme import END


class Batch(NamedTuple):
    """[step]"""

    observation: Array
    action: Array
    reward: Floats
    discount: Floats
    next_observation: Array
    ended: Bools


Imaginer = Callable[[Batch, list[Any], int], Batch]
"""From real steps, their infos and a seed, to the steps of all automaton states."""


def imaginer_for(env: Any) -> Imaginer:
    """The imaginer of a single env or a `VecEnv`."""
    vector = vector_layers(env)
    single = single_envs(vector[-1])[0] if vector else env
    outer = [layer for layer in vector[:-1] if not is_sb3(layer, "VecNormalize")]
    for layer in [*outer, *layers(single)]:
        if hasattr(type(layer), "action_masks") and "payments" in vars(layer):
            break
        if not needs_no_run(layer):
            raise OptionError(
                f"counterfactual steps cannot be made under {type(layer).__name__}, which may change what a step "
                "shows or pays; use DiscountReplayBuffer"
            )
    task = task_of(single)
    for layer in task.foreign:
        if not needs_no_run(layer):
            raise OptionError(f"counterfactual steps cannot be made under {type(layer).__name__}")
    return _OnProduct(task)


class _Pairs(NamedTuple):
    """The actions that make each choice. A learner that ignores masks must also learn the disabled ones."""

    first: Ints
    """[choice]"""
    action: Ints
    source: Ints
    """[choice]"""


class _OnProduct:
    def __init__(self, task: Task) -> None:
        product = task.product
        state, action = np.divmod(np.arange(product.states * product.actions.count), product.actions.count)
        choice = product.choice_of(state, action)
        counts = np.bincount(choice, minlength=product.mdp.choices)
        self.pairs = _Pairs(
            offsets(counts), ints(action[np.argsort(choice, kind="stable")]), product.mdp.state_of_choice()
        )
        self.task, self.simulator, self.groups = task, simulator_of(task), counterfactuals_of(task)
        self.memories = task.size // product.states
        self.most = self.memories * int(np.bincount(self.groups.group, counts).max())

    def __call__(self, steps: Batch, infos: list[Any], seed: int) -> Batch:
        task, count = self.task, len(steps.reward)
        before, after = (
            task.indices(np.reshape(seen, (count, *task.observation_space.shape))) % task.product.states
            for seen in (steps.observation, steps.next_observation)
        )
        choices = task.product.choice_of(before, np.ravel(steps.action))
        room = count * self.most
        index, action, following = np.empty((3, room), np.int64)
        found = Batch(index, action, np.empty(room), np.empty(room), following, np.empty(room, np.bool_))
        filled = _imagine(
            self.simulator, self.groups, self.pairs, self.memories, choices, after.astype(np.int64), seed, found
        )
        found = Batch(*(column[:filled] for column in found))
        return found._replace(
            observation=task.observations(found.observation), next_observation=task.observations(found.next_observation)
        )


@kernel
def _imagine(
    simulator: Simulator,
    groups: Counterfactuals,
    pairs: _Pairs,
    memories: int,
    choices: Longs,
    arrivals: Longs,
    seed: int,
    found: Batch,
) -> int:
    """Fill `found`, with indices in place of observations. Returns the number of steps."""
    count, first = 0, simulator.transitions.first
    for lane, choice in enumerate(choices):
        transition = first[choice]
        while transition + 1 < first[choice + 1] and simulator.successor[transition] != arrivals[lane]:
            transition += 1
        for member in group_of(groups, choice):
            other = groups.choice[member]
            reached = counterfactual_successor(simulator, choice, transition, other)
            for memory in range(memories):
                for pair in range(pairs.first[other], pairs.first[other + 1]):
                    reward, discount, following, _ = pay(simulator, memory, other, reached, draws(seed, count)[0])
                    found.observation[count], found.action[count] = (
                        memory * simulator.states + pairs.source[other],
                        pairs.action[pair],
                    )
                    found.reward[count], found.discount[count], found.ended[count] = reward, discount, following == END
                    found.next_observation[count] = (
                        memory if following == END else following
                    ) * simulator.states + reached
                    count += 1
    return count
