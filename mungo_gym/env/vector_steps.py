"""The kernels that step many runs of one task together."""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Longs
from mungo_gym.core.kernels.jit import inlined, kernel
from mungo_gym.core.kernels.sampling import Sampler, draws, sample
from mungo_gym.env.simulator import Simulator, event_of, pay, start_of
from mungo_gym.rewards.scheme import END

MOST_REPLIES = 1_000
"""After so many moves of Min in a row, Max is shown the state."""


class Runs(NamedTuple):
    """[env]: where each copy stands."""

    state: Longs
    memory: Longs
    clock: Longs
    """Steps towards `episode_length`, which an accepting step may restart."""
    elapsed: Longs
    """Steps towards `max_episode_steps`, which nothing restarts."""
    over: Bools


class Steps(NamedTuple):
    """[env]: what each copy's step gave."""

    reward: Floats
    discount: Floats
    event: Longs
    terminated: Bools
    truncated: Bools


def no_steps(count: int) -> Steps:
    return Steps(np.zeros(count), np.ones(count), np.zeros(count, np.int64), *np.zeros((2, count), np.bool_))


class Rules(NamedTuple):
    """How actions become choices, and when a run is cut."""

    first_choice: Ints
    action: Ints
    """[choice]"""
    substitute: Ints
    """[choice]: the one that a shield makes for it."""
    length: int
    most_steps: int


class MinPlay(NamedTuple):
    """Min's fixed play."""

    moves: Bools
    """[state]: whether it is her turn."""
    play: Sampler
    opening: Steps
    """What her moves before Max's first gave. Max's first step adds to it."""


@inlined
def _move(
    simulator: Simulator, rules: Rules, runs: Runs, steps: Steps, env: int, choice: int, drawn: tuple[int, int]
) -> None:
    """Make one choice, and add what it gives to the copy's step."""
    state = runs.state[env] = simulator.successor[sample(simulator.transitions, choice, drawn[0])]
    reward, discount, memory, restart = pay(simulator, runs.memory[env], choice, state, drawn[1])
    steps.reward[env] += steps.discount[env] * reward
    steps.discount[env] *= discount
    runs.memory[env] = runs.memory[env] if memory == END else memory
    runs.clock[env] = 0 if restart else runs.clock[env] + 1
    steps.event[env], steps.terminated[env] = event_of(simulator, choice, state), memory == END
    steps.truncated[env] = (memory != END) & (runs.clock[env] >= rules.length)


@inlined
def _reply(
    simulator: Simulator, rules: Rules, opponent: MinPlay, seed: int, runs: Runs, steps: Steps, env: int
) -> None:
    """Let Min move for as long as it is her turn."""
    for reply in range(1, MOST_REPLIES + 1):
        if steps.terminated[env] or steps.truncated[env] or not opponent.moves[runs.state[env]]:
            return
        counter = 2 * (reply * len(runs.state) + env)
        choice = sample(opponent.play, runs.state[env], draws(seed, counter)[0])
        _move(simulator, rules, runs, steps, env, choice, draws(seed, counter + 1))


@kernel
def open_runs(simulator: Simulator, rules: Rules, opponent: MinPlay, seed: int, runs: Runs, envs: Longs) -> None:
    """Let Min move in the runs that have just started."""
    for env in envs:
        _reply(simulator, rules, opponent, seed, runs, opponent.opening, env)


@kernel
def step_runs(
    simulator: Simulator,
    rules: Rules,
    opponent: MinPlay | None,
    seed: int,
    actions: Longs,
    runs: Runs,
    steps: Steps,
    shielded: Bools,
) -> None:
    """A copy whose run is over starts again instead of stepping."""
    for env in range(len(actions)):
        if runs.over[env]:
            runs.state[env] = start_of(simulator, seed, env)
            runs.memory[env] = runs.clock[env] = runs.elapsed[env] = 0
            runs.over[env] = False
            continue
        acts = True
        if opponent is not None:
            acts = not (opponent.moves[runs.state[env]] or steps.terminated[env] or steps.truncated[env])
        if acts:
            first, end = rules.first_choice[runs.state[env]], rules.first_choice[runs.state[env] + 1]
            not_above = 0
            for choice in range(first, end):
                not_above += rules.action[choice] <= actions[env]
            choice = first + not_above - 1 if not_above else end - 1
            shielded[env] = rules.substitute[choice] != choice
            _move(simulator, rules, runs, steps, env, rules.substitute[choice], draws(seed, env))
        if opponent is not None:
            _reply(simulator, rules, opponent, seed, runs, steps, env)
        runs.elapsed[env] += 1
        steps.truncated[env] |= runs.elapsed[env] >= rules.most_steps
        runs.over[env] = steps.terminated[env] | steps.truncated[env]
