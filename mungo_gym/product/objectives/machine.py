"""The expected discounted reward of a reward machine: E[ r_1 + γ r_2 + γ² r_3 + ... ], until the run ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from mungo_gym.automata.reward_machine import RewardMachine
from mungo_gym.core.errors import OptionError
from mungo_gym.product.monitor import MachineMonitor, Monitor
from mungo_gym.product.objectives.base import Bounds, Objective, Play, Problem, Value
from mungo_gym.solving.rewards.returns import SLIGHT_LEAK, from_start, solve_returns


@dataclass(frozen=True)
class Machine(Objective):
    """As an automaton, the machine accepts the runs that reach a terminal state."""

    automaton: RewardMachine
    construction: str = "reward machine"

    name: ClassVar[str] = "a reward machine"
    quantity: ClassVar[str] = "discounted reward"
    field: ClassVar[str] = "reward"
    captions: ClassVar[tuple[str, str]] = f"optimal {quantity}", quantity
    shows_probability: ClassVar[bool] = False
    scheme: ClassVar[str | None] = "machine"
    criterion: ClassVar[str] = "discounted"

    def monitor(self, game: bool = False) -> Monitor:
        return MachineMonitor(self.automaton, game)

    def optimum(self, problem: Problem) -> Value:
        return discounted_reward(problem)

    def value_of(self, problem: Problem, play: Play) -> Value:
        return discounted_reward(problem, play)

    def explain(self, value: float, best: float, probability: float, diagnose: Callable[[], str]) -> str:
        return (
            f"The strategy earns {value:.6g} where {best:.6g} is possible. Learn for more steps, "
            "with counterfactual=True and an init_value above the optimum, which makes a learner explore."
        )

    def fingerprint(self) -> dict[str, tuple[str, Any]]:
        machine = self.automaton
        return {"reward machine": (machine.name, (machine.propositions, machine.start, machine.edges, machine.rewards))}


def discounted_reward(problem: Problem, play: Play | None = None) -> Value:
    """The expected discounted sum of what the scheme pays: under a strategy, or the greatest."""
    starts, unrolled = problem.product.starts, problem.payments()
    if play is None:
        solutions, key = problem.product.solutions, problem.digest_of_payments()
        returns = solutions.get(key) or solve_returns(unrolled, starts=len(starts))
        if returns.accurate or unrolled.leak.min() >= SLIGHT_LEAK:  # otherwise each call must warn
            solutions[key] = returns
    elif (play.min_answers[play.mdp.state_of_choice()] & (play.weight == 0)).any():
        raise OptionError("the wrappers take choices from Min, so her best answer's reward is unknown; give opponent=")
    else:
        returns = solve_returns(unrolled, play.weight, play.min_answers, len(starts))
    mean = from_start(returns, starts, "the strategy's total reward" if play else "the optimal total reward")
    return Value(problem.acceptance().probability, lambda: returns.value, Bounds(mean), returns.choice)
