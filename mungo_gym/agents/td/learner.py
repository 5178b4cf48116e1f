"""Q-learning, Double Q-learning and Sarsa(λ). Min's states minimise, and ties break at random."""

from functools import cached_property
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from mungo_gym.agents.base.agent import Advance, Agent
from mungo_gym.agents.base.counterfactual import twins_of
from mungo_gym.agents.base.progress import ALPHA, UNLIMITED, Budget, Schedule
from mungo_gym.agents.td import compiled
from mungo_gym.agents.td import rule as rules
from mungo_gym.agents.td.rule import Rule, Traces
from mungo_gym.agents.td.stepped import RuleLearner
from mungo_gym.core.arrays import Floats
from mungo_gym.core.errors import OptionError, require_count, require_range
from mungo_gym.core.sampling import stream_of


class TemporalDifference(Agent):
    """The settings and loops that the three learners share. The defaults are Mungojerrie's.

    Args:
        env: any Gymnasium env with discrete observations and actions.
        seed: one seed gives one result; by default a fresh one, kept in `seed`.
        alpha: the learning rate.
        explore: the chance of a random action.
        linear_lr_decay: the learning rate at the end of each call of `learn`; no decay by default.
        linear_explore_decay: likewise for `explore`.
        init_value: the initial Q-value.
        episode_length: the step limit; by default the env's own.
        terminal_update_on_time_limit: count the step limit as a sink of value 0 instead of bootstrapping.
        discount: for an env that pays no scheme; 0.99 by default. A scheme names each step's discount itself.
        counterfactual: let each step also teach every other state of the automaton, and of the scheme's memory.
    """

    kind: ClassVar[int]

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        alpha: float = 0.1,
        explore: float = 0.1,
        linear_lr_decay: float | None = None,
        linear_explore_decay: float | None = None,
        init_value: float = 0.0,
        episode_length: int | None = None,
        terminal_update_on_time_limit: bool = False,
        discount: float | None = None,
        counterfactual: bool = False,
    ) -> None:
        require_range("alpha", alpha, 0, 1, ends="(]")
        require_range("explore", explore, 0, 1)
        require_range("init_value", init_value)
        optional = {
            "linear_lr_decay": linear_lr_decay,
            "linear_explore_decay": linear_explore_decay,
            "discount": discount,
        }
        for name, value in optional.items():
            if value is not None:
                require_range(name, value, 0, 1)
        settings = optional | {
            "alpha": alpha,
            "explore": explore,
            "init_value": init_value,
            "episode_length": None if episode_length is None else require_count("episode_length", episode_length),
            "terminal_update_on_time_limit": terminal_update_on_time_limit,
            "counterfactual": counterfactual,
        }
        super().__init__(env, seed, settings, (init_value, init_value if self.kind == rules.DOUBLE_Q else 0.0))
        pays_scheme = hasattr(env, "has_wrapper_attr") and env.has_wrapper_attr("payments")
        if pays_scheme and discount not in (None, env.get_wrapper_attr("scheme").gamma):
            raise OptionError(f"the discount belongs to the env's scheme: pass gamma={discount} to make")
        if counterfactual and isinstance(env, gym.Env) and not self.compiled:
            raise OptionError("counterfactual updates need a product under no wrapper but its scheme")

    @cached_property
    def _rule(self) -> Rule:
        settings = self.settings
        traces = float(settings.get("trace_decay", 0)), bool(settings.get("replacing_trace"))
        return Rule(self.kind, stream_of(self.seed), *traces, bool(settings["terminal_update_on_time_limit"]))

    def _traces(self) -> Traces:
        second = self._rows.table.second
        eligible = np.flatnonzero(second if self.kind == rules.SARSA else 0)
        traces = Traces(np.array([len(eligible)], np.int64), np.zeros(len(second), np.int32))
        traces.entry[: len(eligible)] = eligible
        return traces

    def _schedule(self, budget: Budget) -> Schedule:
        rates = []
        for name, decay in (("alpha", "linear_lr_decay"), ("explore", "linear_explore_decay")):
            rates += [self.settings[name], self.settings[name if self.settings[decay] is None else decay]]
        return Schedule(budget, *map(float, rates))

    def _start(self, budget: Budget) -> Advance:
        rule, schedule, traces, run = self._rule, self._schedule(budget), self._traces(), self._run
        length = self.settings["episode_length"]
        if self._task is None:
            return self._stepping(RuleLearner(rule, schedule, self._rows, traces, run), length)
        length = length or self._task.paying.episode_length or UNLIMITED
        if length == budget.steps == UNLIMITED:
            raise OptionError("with no step limit an episode may never end; give episode_length, or learn(steps=...)")
        run.reals[ALPHA] = np.nan
        simulator, table = self._simulator, self._rows.table
        twins = twins_of(self._task) if self.settings["counterfactual"] else None
        return lambda stop: compiled.learn(simulator, twins, rule, schedule, table, traces, run, length, stop)


class QLearning(TemporalDifference):
    """Q-learning (Watkins 1989). See `TemporalDifference` for the arguments."""

    kind = rules.Q_LEARNING

    @staticmethod
    def auto(env: Any, seed: int | None = None, *, discount: float | None = None) -> "QLearning":
        """Q-learning that sets its own rates, exploration and episode lengths. Give it only a budget."""
        from mungo_gym.agents.auto_q.agent import AutoQLearning

        return AutoQLearning(env, seed, discount=discount)


class DoubleQLearning(TemporalDifference):
    """Double Q-learning (van Hasselt 2010). It acts on the mean of its two tables."""

    kind = rules.DOUBLE_Q

    def _values(self) -> Floats:
        return (self._rows.table.values + self._rows.table.second) / 2


class SarsaLambda(TemporalDifference):
    """Sarsa(λ). Besides the arguments of `TemporalDifference`:

    Args:
        trace_decay: λ. A trace also decays by each step's own discount.
        replacing_trace: a visit sets the trace to 1 instead of adding 1.
    """

    kind = rules.SARSA

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        trace_decay: float = 0.9,
        replacing_trace: bool = False,
        **settings: Any,
    ) -> None:
        require_range("trace_decay (--lambda)", trace_decay, 0, 1)
        super().__init__(env, seed, **settings)
        self.settings |= {"trace_decay": trace_decay, "replacing_trace": replacing_trace}
