"""How likely a given strategy is to meet the objective."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import PRECISION, check, reported, request_for
from mungo_gym.checking.policies import choice_weights
from mungo_gym.checking.unrolled import unroll
from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp
from mungo_gym.core.errors import OptionError, require_choice, require_range
from mungo_gym.env.stack.reading import RunStack, Stack, read_stack
from mungo_gym.env.task import Task
from mungo_gym.rewards.schemes import PriorityTracker
from mungo_gym.rewards.table import tabulate
from mungo_gym.solving.discounted import solve_returns
from mungo_gym.solving.induced import against_best_answer

TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Report:
    """The strategy's probability lies between `lower` and `upper`; `optimum` is the best of any strategy.

    Under the scheme `prism`, `reward` and `optimal_reward` are expected discounted rewards.
    """

    probability: float
    lower: float
    upper: float
    optimum: float
    chain: Chain = field(repr=False)
    reward: float | None = None
    optimal_reward: float | None = None


def verify(
    env: Any,
    strategy: Any,
    *,
    tolerance: float = TOLERANCE,
    deterministic: bool = True,
    opponent: Any = "optimal",
    tracker_epsilon: float | None = None,
    precision: float = PRECISION,
) -> Report:
    """The exact probability that a strategy meets the env's objective, on runs that never end.

    Args:
        env: the env that the strategy was made for, with its wrappers: a single env, a vector env or an SB3 `VecEnv`.
            A copy of the wrappers is run to find out what they do, and those with memory or chance are refused.
        strategy: one of our agents; an SB3 model; a function from an observation to an action or
            a distribution; or an array, by discrete observation, of actions, distributions or Q-values.
        tolerance: actions whose Q-value is within this times the best one's size are mixed uniformly.
        deterministic: whether a network takes its best action or samples.
        opponent: in a game, Min's play: her `"optimal"` answer, what the strategy `"learned"` for her,
            `"random"`, or a strategy of her own.
        tracker_epsilon: the chance that `pri-tracker` leaves level 0; by default the env's own, 1 − ζ.
        precision: the widest gap between the bounds that draws no warning.
    """
    require_range("tolerance", tolerance, 0)
    how = opponent if isinstance(opponent, str) else "random"
    require_choice("opponent", how, ("optimal", "learned", "random"))
    stack = read_stack(env)
    task = stack.task
    product, wrapper = task.product, task.wrapper
    optimum = check(product, precision=precision).probability
    mdp, priority, min_moves = _arena(task, tracker_epsilon)
    free = min_moves & (how == "optimal")
    pays_model = wrapper is not None and wrapper.reward_structure is not None
    # Once the automaton has decided, no action matters, and the agent may never have been there.
    settled = np.resize(product.monitor.decided[product.automaton_state], mdp.states) & (not pays_model)
    asked = (~min_moves | (how == "learned")) & ~settled
    of_min = None
    if how != "learned" and min_moves.any():
        # Her best answer is sought among the choices that her random play takes.
        of_min = _weights_of_min(stack, "random" if how == "optimal" else opponent)
    weight = choice_weights(stack, mdp, strategy, asked, tolerance, deterministic, of_min)
    request = request_for(product, precision)
    solution, answered = against_best_answer(mdp, priority, weight, free, request, product.starts)
    rewards: list[float] = []
    if pays_model:
        if (free[mdp.state_of_choice()] & (weight == 0)).any():
            raise OptionError(
                "the wrappers take choices from Min, so her best answer's reward is unknown; give opponent="
            )
        unrolled = unroll(product, task.paying.payments, task.model_rewards)
        starts = len(product.starts)
        both = solve_returns(unrolled, weight, free, starts), solve_returns(unrolled, starts=starts)
        rewards = [float(returns.value[:starts] @ product.starts) for returns in both]
    probability = reported(product, solution, precision, "the strategy's probability")
    if not product.objective.is_given:
        probability, optimum = (np.nan,) * 3, np.nan
    return Report(*probability, optimum, Chain(product, mdp, answered), *rewards)


def opponent_weights(task: Task, opponent: Any) -> Floats:
    """[choice, for each memory state]: in Min's states, its probability under `optimal`, `random` or a strategy."""
    mdp, _, min_moves = _arena(task, None)
    if isinstance(opponent, str):
        require_choice("opponent", opponent, ("optimal", "random"))
        if opponent == "optimal":
            return np.resize(check(task.product).chain.weight, mdp.choices)
        return 1 / np.diff(mdp.first_choice)[mdp.state_of_choice()]
    return choice_weights(read_stack(task.env), mdp, opponent, min_moves, TOLERANCE, deterministic=True)


def _weights_of_min(stack: Stack, opponent: Any) -> Floats:
    """The same under wrappers, for `random` or a strategy. Under an `Opponent` she meets only those within."""
    layer = stack.task.opponent
    if layer is not None and (isinstance(opponent, str) or opponent is layer.opponent):
        stack = read_stack(layer.env)
    product = stack.task.product
    mdp, _, min_moves = _arena(stack.task, None)
    if not isinstance(opponent, str):
        return choice_weights(stack, mdp, opponent, min_moves, TOLERANCE, deterministic=True)
    source = mdp.state_of_choice()
    offered = np.ones(mdp.choices, np.bool_)
    if isinstance(stack, RunStack):
        if not stack.actions:
            raise OptionError(f"Min's choices among {stack.action_space} cannot all be tried; give her a strategy")
        hers = np.flatnonzero(min_moves)
        row, column = np.nonzero(stack.see(hers).allowed)
        choices = stack.choices(hers[row], stack.actions.start + column)
        offered[min_moves[source]] = False
        offered[choices + hers[row] // product.states * product.mdp.choices] = True
        stack.confirm()
    return offered / np.bincount(source, offered)[source]


def _arena(task: Task, tracker_epsilon: float | None) -> tuple[Mdp, Ints, Bools]:
    """The product, with the scheme's memory if it has any."""
    product = task.product
    if tracker_epsilon is not None:
        require_range("tracker_epsilon (--pri-epsilon)", tracker_epsilon, 0, 1, ends="()")
    if task.size == product.states:
        return product.mdp, product.priority, product.min_moves
    payments, scheme = task.paying.payments, task.paying.scheme
    if tracker_epsilon is not None and isinstance(scheme, PriorityTracker):
        payments = tabulate(dataclasses.replace(scheme, zeta=1 - tracker_epsilon), product.monitor.events)
    return unroll(product, payments, task.model_rewards)[:3]
