"""The probability that a given strategy meets the objective, computed from the model and not from samples.

1. The product of model and automaton is unrolled by the reward scheme's memory, which a strategy may observe.
2. The strategy σ gives a probability to each choice in Max's states.
3. With these fixed, an MDP's product is a Markov chain, and the result is Pr^σ(the run is accepted): the
   probability of reaching an accepting bottom strongly connected component.
4. In a game Min's choices remain. Against her optimal answer the result is min over τ of Pr^(σ, τ)(the run is
   accepted); any other opponent fixes her choices too.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.check import PRECISION, check, reported, request_for
from mungo_gym.checking.costs import cost_shortfall, reported_cost, strategy_costs
from mungo_gym.checking.machines import reward_shortfall
from mungo_gym.checking.min_play import arena_of, opponent_weights, weights_of_min
from mungo_gym.checking.timing import steps_and_period
from mungo_gym.checking.unrolled import unroll
from mungo_gym.checking.why import NEAR, Shortfall, kept
from mungo_gym.core.arrays import Bools, Floats, Mdp
from mungo_gym.core.errors import OptionError, require_choice, require_range
from mungo_gym.core.limits import within_memory
from mungo_gym.env.stack.reading import Stack, read_stack
from mungo_gym.env.task import Task
from mungo_gym.solving.arena import Arena
from mungo_gym.solving.induced import against_best_answer
from mungo_gym.solving.rewards.returns import from_start, solve_returns
from mungo_gym.strategies.answers import TOLERANCE
from mungo_gym.strategies.policies import choice_weights
from mungo_gym.strategies.torch_policy import torch_policy_of

__all__ = ["TOLERANCE", "Report", "opponent_weights", "verify"]


@dataclass(frozen=True, eq=False)
class Report:
    """The result of `verify`.

    The strategy's `probability` lies between `lower` and `upper`; `optimum` is the best of any strategy.

    Under the scheme `prism`, `reward` and `optimal_reward` are expected discounted rewards. Under a cost objective
    they are the property's expected cost, which is infinite if the target may be missed. Under a reward machine they
    are its expected discounted rewards, and the probabilities are those of reaching a terminal state. With
    `gamma=1` they are undiscounted totals, and infinite where those are unbounded.
    """

    probability: float
    lower: float
    upper: float
    optimum: float
    chain: Chain = field(repr=False)
    reward: float | None = None
    optimal_reward: float | None = None

    @property
    def score(self) -> float:
        """What the objective asks about: `reward` under a cost objective or a machine, and else `probability`."""
        return self.reward if self.chain.product.objective.is_reward and self.reward is not None else self.probability

    @property
    def steps(self) -> float:
        """Among the runs that meet the objective, the expected model steps until the run is in the part where it stays.

        For `F goal` that is the time to the first goal state. It is NaN if no run meets the objective.
        """
        return self._pace[0]

    @property
    def period(self) -> float:
        """In that part, the long-run mean number of steps between accepting ones."""
        return self._pace[1]

    @cached_property
    def _pace(self) -> tuple[float, float]:
        return steps_and_period(self.chain)

    @cached_property
    def why(self) -> str | None:
        """Why the strategy, as it was when verified, falls short, and the remedy. None within 0.01 of the optimum."""
        shortfall: Shortfall | None = vars(self).get("_shortfall")
        return shortfall.explain() if shortfall else None

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle gets the explanation in place of the env, which may not allow either."""
        return {name: value for name, value in vars(self).items() if name != "_shortfall"} | {"why": self.why}


@within_memory("verifying the strategy")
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
        strategy: one of our agents; an SB3 model; a PyTorch module; a function from an observation to an action
            or a distribution; or an array, by discrete observation, of actions, distributions or Q-values.
        tolerance: actions whose Q-value is within this times the best one's size are mixed uniformly.
        deterministic: whether a network takes its best action or samples.
        opponent: in a game, Min's play: her `"optimal"` answer, what the strategy `"learned"` for her,
            `"random"`, or a strategy of her own.
        tracker_epsilon: the chance that `pri-tracker` leaves level 0; by default the env's own, 1 − ζ.
        precision: the widest gap between the bounds that draws no warning.
    """
    require_range("tolerance", tolerance, 0)
    if isinstance(opponent, str):
        require_choice("opponent", opponent, ("optimal", "learned", "random"))
    stack = read_stack(env)
    task, product = stack.task, stack.task.product
    best = check(task, precision=precision)
    optimum = best.probability
    arena = arena_of(task, tracker_epsilon)

    asked = _asked_states(task, arena, plays_min=_is_named(opponent, "learned"))
    of_min = _fixed_play_of_min(stack, arena, opponent)

    def weigh(strategy: Any, tolerance: float) -> Floats:
        return choice_weights(stack, arena.mdp, strategy, asked, tolerance, deterministic, of_min)

    weight = weigh(strategy, tolerance)
    min_answers = arena.min_moves & _is_named(opponent, "optimal")
    request = request_for(product, precision)
    solution, answered = against_best_answer(arena.mdp, arena.priority, weight, min_answers, request, product.starts)
    reward = optimal_reward = None
    if cost := product.objective.cost:
        costs = strategy_costs(product, weight, precision)
        reward, optimal_reward = reported_cost(product, costs, precision, "the strategy's cost")[0], best.reward
    elif product.objective.is_machine:
        unrolled, starts = unroll(product, task.paying.payments, task.model_rewards), len(product.starts)
        returns = solve_returns(unrolled, weight, min_answers, starts)
        reward, optimal_reward = from_start(returns, product.starts, "the strategy's total reward"), best.reward
    elif _pays_model_rewards(task):
        reward, optimal_reward = _discounted_rewards(task, arena.mdp, weight, min_answers)

    probability, lower, upper = reported(product, solution, precision, "the strategy's probability")
    if not product.objective.is_given:
        probability = lower = upper = optimum = np.nan
    report = Report(probability, lower, upper, optimum, Chain(product, arena.mdp, answered), reward, optimal_reward)

    def judge(other: Floats) -> float:
        other = np.where(min_answers[arena.mdp.state_of_choice()], weight, other)
        solved, _ = against_best_answer(arena.mdp, arena.priority, other, min_answers, request, product.starts)
        return sum(solved.at_start(product.starts)) / 2

    if cost:
        assert reward is not None
        assert optimal_reward is not None
        vars(report)["why"] = cost_shortfall(cost.minimise, reward, optimal_reward, probability)
    elif product.objective.is_machine:
        assert reward is not None
        assert optimal_reward is not None
        vars(report)["why"] = reward_shortfall(reward, optimal_reward)
    elif (probability - optimum if product.objective.minimise else optimum - probability) > NEAR:
        is_network = hasattr(strategy, "predict") or torch_policy_of(strategy) is not None
        table, samples = kept(strategy, stack), not deterministic and is_network
        vars(report)["_shortfall"] = Shortfall(
            stack, report.chain, probability, optimum, solution.lower, table, samples and table is None, weigh, judge
        )
    return report


def _asked_states(task: Task, arena: Arena, plays_min: bool) -> Bools:
    """[state]: whether the strategy is asked for its action there."""
    product = task.product
    own = ~arena.min_moves | plays_min
    if product.objective.cost:
        return ~product.arrived
    if _pays_model_rewards(task):
        return own
    # Once the automaton has decided, no action matters, and the agent may never have been there.
    decided = np.resize(product.monitor.decided[product.automaton_state], arena.mdp.states)
    return own & ~decided


def _fixed_play_of_min(stack: Stack, arena: Arena, opponent: Any) -> Floats | None:
    """[choice]: its probability in Min's states. None if she has none, or if the strategy plays for her."""
    if _is_named(opponent, "learned") or not arena.min_moves.any():
        return None
    # Her best answer is sought among the choices that her random play takes.
    return weights_of_min(stack, "random" if _is_named(opponent, "optimal") else opponent)


def _is_named(opponent: Any, name: str) -> bool:
    return isinstance(opponent, str) and opponent == name


def _pays_model_rewards(task: Task) -> bool:
    return task.wrapper is not None and task.wrapper.reward_structure is not None


def _discounted_rewards(task: Task, mdp: Mdp, weight: Floats, min_answers: Bools) -> tuple[float, float]:
    """The expected discounted reward of the strategy, and the best of any strategy."""
    if (min_answers[mdp.state_of_choice()] & (weight == 0)).any():
        raise OptionError("the wrappers take choices from Min, so her best answer's reward is unknown; give opponent=")
    product = task.product
    unrolled = unroll(product, task.paying.payments, task.model_rewards)
    starts = len(product.starts)
    achieved = solve_returns(unrolled, weight, min_answers, starts)
    optimal = solve_returns(unrolled, starts=starts)
    return (
        from_start(achieved, product.starts, "the strategy's total reward"),
        from_start(optimal, product.starts, "the optimal total reward"),
    )
