"""Finds the board, the strategy and its values in whatever a user asks to have drawn."""

from typing import Any

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import Check
from mungo_gym.checking.problem import Playing
from mungo_gym.checking.verify import Report, verify
from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError
from mungo_gym.env.board.grid import Grid
from mungo_gym.env.task import task_of
from mungo_gym.product.objectives.machine import Machine, discounted_reward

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
    objective, task = chain.product.objective, None if env is None else task_of(env)
    if isinstance(result, Check):
        return objective.optimum(result.problem).by_state(), f"optimal {objective.quantity}"
    problem = Playing.of(chain, task)
    if task and task.pays_model_rewards and not objective.scheme:
        return discounted_reward(problem, problem.play).by_state(), Machine.quantity
    return objective.value_of(problem, problem.play).by_state(), f"verified {objective.quantity}"
