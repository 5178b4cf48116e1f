"""What a task's objective, or its own reward, makes of a model that a shield has given a memory."""

from dataclasses import replace

import numpy as np

from mungo_gym.checking.problem import Optimising
from mungo_gym.core.arrays import Bools, Floats
from mungo_gym.core.errors import MungoError, muted
from mungo_gym.env.task import Task, task_of
from mungo_gym.graphs.forward import reachable
from mungo_gym.model.model import Model
from mungo_gym.product.objectives.base import Value
from mungo_gym.product.objectives.machine import discounted_reward
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.product import Narrowed
from mungo_gym.wrappers.memory import in_model

_PRECISION = 1e-7


def pays_its_own(task: Task) -> bool:
    """Whether the env pays the model's rewards although its objective is not about them."""
    return task.pays_model_rewards and task.product.objective.scheme is None


def worth(task: Task, model: Model, allowed: Bools) -> Floats | None:
    """[initial state]: the best value by allowed choices, with the sign that makes more better. None if it has none."""
    try:
        with muted():
            values = _solved(task, model, allowed)[1].by_state()[: len(model.starts)]
    except MungoError:  # the shield is as safe without; what also bars the env itself is raised when that is made
        return None
    return values if pays_its_own(task) else np.array([-task.product.objective.loss(v, 0) for v in values.tolist()])


def favoured(task: Task, model: Model, allowed: Bools) -> Bools:
    """[choice of the model]: whether a best strategy by allowed choices may make it while its choices matter."""
    with muted():
        problem, value = _solved(task, model, allowed)
        choice = problem.solution.choice if value.choice is None else value.choice
    product, source = problem.product, problem.product.mdp.state_of_choice()
    made = product.min_moves[source]
    made[choice[: product.states] % product.mdp.choices] = True
    matters = ~(product.arrived | (product.monitor.decided[product.automaton_state] & (not task.pays_model_rewards)))
    made &= (reachable(product.mdp, np.arange(len(model.starts)), matters, made)[0] & matters)[source]
    found = np.zeros(model.mdp.choices, np.bool_)
    found[product.model_choice[made & (product.model_choice != JUMP)]] = True
    return found


def _solved(task: Task, model: Model, allowed: Bools) -> tuple[Optimising, Value]:
    env, allowed = in_model(task, model, allowed)
    whole = task_of(env)
    narrowed = replace(whole, product=Narrowed(whole.product, allowed, None), shield=None)
    problem = Optimising(narrowed.product, narrowed, _PRECISION)
    return problem, discounted_reward(problem) if pays_its_own(task) else task.product.objective.optimum(problem)
