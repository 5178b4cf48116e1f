"""Finds the board, the strategy and its values in whatever a user asks to have drawn."""

from typing import Any

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import PRECISION, Check, request_for
from mungo_gym.checking.costs import optimal_costs
from mungo_gym.checking.unrolled import unroll
from mungo_gym.checking.verify import Report, verify
from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.env.board.grid import Grid
from mungo_gym.env.task import task_of
from mungo_gym.solving.induced import against_best_answer
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import cost_until
from mungo_gym.solving.rewards.returns import solve_returns

Result = Check | Report | Chain


def grid_of(env: Any) -> Grid | None:
    """An env's board, if it has one."""
    return getattr(task_of(env).base, "grid", None)


def result_of(env: Any, strategy: Any) -> Result:
    """A result as it is, and any other strategy verified."""
    result = strategy if isinstance(strategy, Result) else verify(env, strategy)
    model, grid = chain_of(result).product.model, grid_of(env)
    if grid and grid.model is not model and grid.model.fingerprint != model.fingerprint:
        raise OptionError(f"the result is for another model than the env's ({model.name} and {grid.model.name})")
    return result


def chain_of(result: Result) -> Chain:
    """The chain that its strategy induces."""
    return result if isinstance(result, Chain) else result.chain


def values_of(env: Any, result: Result) -> tuple[Floats, str]:
    """[state of the chain]: the value of following the strategy from there; and what that value is."""
    chain = chain_of(result)
    product, mdp = chain.product, chain.mdp
    cost, nowhere = product.objective.cost, np.zeros(mdp.states, np.bool_)
    if cost:
        if isinstance(result, Check):
            return optimal_costs(product, PRECISION).lower, "expected cost"
        reward = np.add.reduceat(chain.weight * product.model_rewards(cost.structure), mdp.first_choice[:-1])
        mixed = mdp.mixed(chain.weight, separate=nowhere)
        return cost_until(mixed, reward, product.arrived, Request(PRECISION), True).lower, "expected cost"
    if isinstance(result, Report) and result.reward is not None and env is not None:
        task = task_of(env)
        unrolled = unroll(product, task.paying.payments, task.model_rewards)
        return solve_returns(unrolled, chain.weight, nowhere, mdp.states).value[: mdp.states], "discounted reward"
    if isinstance(result, Check):
        return result.values, "optimal discounted reward" if product.objective.is_machine else "optimal probability"
    priority, starts = np.resize(product.priority, mdp.choices), np.full(mdp.states, 1 / mdp.states)
    solution, _ = against_best_answer(mdp, priority, chain.weight, nowhere, request_for(product, PRECISION), starts)
    return (solution.lower + solution.upper) / 2, "verified probability"
