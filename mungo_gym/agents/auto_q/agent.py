"""Q-learning that sets its own rates, exploration and episode lengths, and settles on a strategy by trying it.

Its settings move over its budget, which it spends in up to 64 phases.
Rates fall, the extra discount fades, and the scheme's ζ rises from 0.9 to the env's. Each later phase ends with
trials of the greedy strategy.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mungo_gym.agents.auto_q.compiled import World, learn
from mungo_gym.agents.auto_q.episodes import EPISODE, LONGEST, Episode
from mungo_gym.agents.auto_q.rule import HISTORY, UNTRIED, VARIED, Memory, Rates, freeze_values
from mungo_gym.agents.auto_q.stepped import SteppedLearner
from mungo_gym.agents.base.agent import Agent
from mungo_gym.agents.base.counterfactual import counterfactuals_of
from mungo_gym.agents.base.progress import UNLIMITED, Budget, Run, Stop, is_before
from mungo_gym.agents.base.saving import Layout
from mungo_gym.agents.base.slices import Advance, require_shares
from mungo_gym.agents.base.table import Rows
from mungo_gym.core.arrays import Array, Bools, Floats, grown
from mungo_gym.core.errors import OptionError
from mungo_gym.core.kernels.sampling import stream_of
from mungo_gym.product.monitor import Monitor
from mungo_gym.rewards.scheme import END, Scheme
from mungo_gym.rewards.table import Payments, tabulate
from mungo_gym.rewards.wrapper import SchemeReward, objective_of
from mungo_gym.strategies.answers import TOLERANCE

_STANDARD_ERRORS = 2.0
_FIRST_ROUND, _FIRST_ROUND_THROUGH_STEP = 1_000_000, 50_000
_CAP_THROUGH_STEP = 10_000_000
_SETTLED, _CALM_ROUNDS = 0.003, 2
"""With no budget it stops when this many doublings in a row have moved the start's value by less than this."""
_MOST_PHASES, _LEAST_STEPS, _LEAST_EPISODES = 64, 5_000, 100
_FIRST_SPAN, _LAST_SPAN = 1000.0, 100.0
_FIRST_STEP_COST, _LAST_STEP_COST, _COST_FADED = 3e-3, 1e-5, 0.7
"""1 − β at first and at last, and the share of the budget from which it is the last."""
_FIRST_IMPATIENCE, _PATIENT_FROM = 0.1, 0.3
"""The same for 1 − ζ."""
_FIRST_TOLL, _LAST_TOLL = 1.0, 0.01
"""The same for the toll under `Rmin`, which fades as 1 − β does."""
_TRIALS_FROM, _TRIAL_SHARE = 0.25, 0.15
_LONGEST_TRIAL, _LEAST_TRIALS = 10_000, 8


class Stage(NamedTuple):
    """The learning part of a phase, or its trials."""

    share: float
    """Of the budget, at the end of the phase."""
    trial_length: int
    """0 while learning."""
    end: Stop
    ends_phase: bool


def stages_of(budget: Budget, with_trials: bool) -> list[Stage]:
    """The stages of the whole schedule, which covers earlier calls of `learn` too."""
    totals = [
        size if size == UNLIMITED else first + size
        for first, size in ((budget.first_step, budget.steps), (budget.first_episode, budget.episodes))
    ]
    steps, episodes = totals
    phases = max(min(steps // _LEAST_STEPS, episodes // _LEAST_EPISODES, _MOST_PHASES), 1)
    trial_length = int(min(steps / phases * _TRIAL_SHARE / _LEAST_TRIALS, _LONGEST_TRIAL))

    def at(phase: float) -> Stop:
        return Stop(
            *(total if total == UNLIMITED else min(math.ceil(total * phase / phases), total) for total in totals)
        )

    stages = []
    for phase in range(1, phases + 1):
        has_trials = with_trials and phases > 1 and phase / phases > _TRIALS_FROM
        if has_trials:
            stages.append(Stage(phase / phases, 0, at(phase - _TRIAL_SHARE), False))
        stages.append(Stage(phase / phases, trial_length if has_trials else 0, at(phase), True))
    return stages


def current(stages: list[Stage], run: Run) -> Stage:
    """The stage that the run is in."""
    return next((stage for stage in stages if is_before(run, stage.end)), stages[-1])


def _between(first: float, last: float, share: float) -> float:
    return float(first * (last / first) ** min(share, 1))


def rates_at(share: float, is_bounded: bool, cost_sign: float) -> Rates:
    """The rates of the phase that ends at this share of the budget."""
    span = _between(_FIRST_SPAN, _LAST_SPAN, share)
    if cost_sign:
        toll = _between(_FIRST_TOLL, _LAST_TOLL, share / _COST_FADED) if cost_sign < 0 else 0.0
        return Rates(span, 1.0, False, True, toll)
    step_cost = _between(_FIRST_STEP_COST, _LAST_STEP_COST, share / _COST_FADED)
    return Rates(span, 1 - step_cost, is_bounded)


def payments_at(share: float, scheme: Scheme, monitor: Monitor, end_at_sink: bool) -> Payments | None:
    """The scheme with the ζ of that phase, or None if that is the env's own. It must pay at most 1 in all."""
    impatience = 1 - getattr(scheme, "gamma_b", getattr(scheme, "zeta", 0.0))
    if share >= _PATIENT_FROM or impatience >= _FIRST_IMPATIENCE:
        return None
    earlier = scheme.with_patience(1 - _between(_FIRST_IMPATIENCE, impatience, share / _PATIENT_FROM))
    if earlier.memory_states(monitor.automaton.top_priority) != scheme.memory_states(monitor.automaton.top_priority):
        return None
    return tabulate(earlier, monitor.events, end_at_sink=end_at_sink)


def pays_at_most_one(payments: Payments) -> bool:
    """Whether every expected return lies in [0, 1]: no step's reward and discount sum to more than 1."""
    carried = np.where(payments.memory == END, 0.0, payments.discount)
    totals = np.add.reduceat(payments.probability * (payments.reward + carried), payments.first_outcome[:-1])
    return bool((payments.reward >= 0).all() and totals.max() <= 1 + 1e-9)


class _Learning:
    """All that the agent keeps besides its table."""

    def __init__(self, rows: Rows, is_bounded: bool, cost_sign: float) -> None:
        self.rows, self.is_bounded, self.cost_sign = rows, is_bounded, cost_sign
        self.rates, self.trial_length = rates_at(0, is_bounded, cost_sign), 0
        self.memory = Memory(np.zeros(0, HISTORY).view(np.recarray), np.zeros((0, 2)))
        self.episodes = np.zeros(1, EPISODE).view(np.recarray)
        self.path = np.zeros((LONGEST, 2), np.int32)
        self.known_rows = 0
        self.best_values: Floats | None = None
        self.least_proven = -math.inf
        """The greatest lower confidence bound on a strategy's return that this call's trials have given."""

    @property
    def episode(self) -> Episode:
        episode: Episode = self.episodes[0]
        return episode

    def memory_for_all_rows(self) -> Memory:
        """Make room for new rows. Where returns are bounded, an untried entry starts at its owner's best."""
        table, count = self.rows.table, self.rows.count
        if self.known_rows < count:
            if len(self.memory.history) < len(table.values) or len(self.memory.frozen) < len(table.sign):
                history = grown(self.memory.history, len(table.values)).view(np.recarray)
                self.memory = Memory(history, grown(self.memory.frozen, len(table.sign)))
            first = table.first[self.known_rows : count + 1]
            entries, of_max = slice(first[0], first[-1]), table.sign[self.known_rows : count] > 0
            untried = table.visits[entries] == 0
            # A value that was loaded without its history must not be replaced by the next sample.
            self.memory.history["only_row"][entries] = np.where(untried, UNTRIED, VARIED)
            if self.is_bounded:
                np.copyto(table.values[entries], np.repeat(of_max, np.diff(first)), where=untried)
            self.known_rows = count
        return self.memory

    def end_phase(self) -> None:
        """Keep the strategy that was just tried, unless an earlier one has earned clearly more."""
        episode, table = self.episode, self.rows.table
        if episode.trials:
            mean, variance = self._moments_of_trials()
            spread = _STANDARD_ERRORS * math.sqrt(variance / episode.trials)
            if mean + spread >= self.least_proven:
                self.best_values = table.values.copy()
            self.least_proven = max(self.least_proven, mean - spread)
        episode.trials, episode.trial_sum = 0, 0.0
        freeze_values(table, self.memory_for_all_rows(), self.rows.count)

    def _moments_of_trials(self) -> tuple[float, float]:
        """The mean of this phase's returns, and a guess at their variance."""
        mean = self.episode.trial_sum / self.episode.trials
        if self.cost_sign:
            # That of an exponential distribution. One run that never arrived leaves no doubt.
            return mean, mean**2 if math.isfinite(mean) else 0.0
        mean = min(max(mean, 0.0), 1.0)
        # Returns lie in [0, 1]. The added term keeps a few equal ones from passing for certainty.
        return mean, mean * (1 - mean) + 0.25 / self.episode.trials

    def settle(self) -> None:
        """Go back to the strategy that was kept."""
        if self.best_values is not None:
            self.rows.table.values[: len(self.best_values)] = self.best_values
        self.best_values, self.least_proven = None, -math.inf

    def arrays(self) -> dict[str, Array]:
        """What learning on needs."""
        count, (history, frozen) = self.rows.count, self.memory_for_all_rows()
        return {
            "history": history[: self.rows.table.first[count]],
            "frozen": frozen[:count],
            "episode": self.episodes,
            "path": self.path,
        }

    def restore(self, saved: dict[str, Array]) -> None:
        """The inverse of `arrays`."""
        values = self.rows.table.values.copy()
        for name, array in self.arrays().items():
            array[:] = saved[name]
        self.rows.table.values[:] = values


class AutoQLearning(Agent):
    """What `QLearning.auto` returns. It ends its episodes itself, so a scheme's step limit does not apply.

    Its strategy is greedy, whatever the `tolerance`: of the tables that it tried while learning, it keeps the last
    one that did not earn clearly less than an earlier one.

    Args:
        env: any Gymnasium env with discrete observations and actions.
        seed: one seed gives one result; by default a fresh one, kept in `seed`.
        discount: for an env that pays no scheme; 0.99 by default.
    """

    default_budget: ClassVar[dict[str, int]] = {"steps": 128_000_000}
    settles = True
    _prefix = "auto_"

    def __init__(self, env: Any, seed: int | None = None, *, discount: float | None = None) -> None:
        super().__init__(env, seed, require_shares(discount=discount), (0.0, 0.0))
        objective = objective_of(env)
        self._learning = _Learning(self._rows, self._has_bounded_returns(), objective.cost_sign if objective else 0.0)
        self._mixes = False
        """Whether the table comes from a file of release 0.1, whose strategy mixed the actions near the best."""

    @staticmethod
    def auto(env: Any, seed: int | None = None, *, discount: float | None = None) -> "AutoQLearning":
        """Q-learning that sets its own rates, exploration and episode lengths. Give it only a budget, or none."""
        return AutoQLearning(env, seed, discount=discount)

    def _has_bounded_returns(self) -> bool:
        """Under a user's wrapper the rewards may be anything."""
        paying = self._task.paying if self._task else self.env
        if any(getattr(type(paying), name, None) is not getattr(SchemeReward, name) for name in ("step", "reward")):
            return False
        return paying.reward_structure is None and pays_at_most_one(paying.payments)

    def action_probabilities(
        self, observations: Any, masks: Bools | None = None, tolerance: float = TOLERANCE
    ) -> Floats:
        """[observation, action]: the strategy that `verify` checks. It mixes only actions of equal value."""
        return super().action_probabilities(observations, masks, tolerance if self._mixes else 0.0)

    def _start(self, budget: Budget) -> Advance:
        if self.env.has_wrapper_attr("payments") and self.env.get_wrapper_attr("potential") is not None:
            raise OptionError(
                "automatic Q-learning adds a discount of its own, under which shaping would change the best "
                "strategies; leave out shaping, or use a learner with fixed settings, such as QLearning (--learn Q)"
            )
        self._mixes = False
        self._learning.memory_for_all_rows()
        run_stage = self._compiled_stage() if self._task else self._stepped_stage()
        return self._in_rounds(run_stage) if self._open_ended else self._scheduled(budget, run_stage)

    def _compiled_stage(self) -> Callable[[Stage, Stop], None]:
        assert self._task
        paying, product, learning = self._task.paying, self._task.product, self._learning
        world = World(self._simulator, counterfactuals_of(self._task), product.mdp.state_of_choice(), paying.payments)
        table, seed, run = self._rows.table, stream_of(self.seed), self._run

        def run_stage(stage: Stage, stop: Stop) -> None:
            payments = None
            if learning.is_bounded:
                payments = payments_at(stage.share, paying.scheme, product.monitor, paying.options["end_at_sink"])
            now = world if payments is None else world._replace(payments=payments)
            memory, episode = learning.memory, learning.episode
            learn(now, table, memory, learning.rates, seed, run, episode, learning.path, stage.trial_length, stop)

        return run_stage

    def _stepped_stage(self) -> Callable[[Stage, Stop], None]:
        advance = self._stepping(SteppedLearner(stream_of(self.seed), self._rows, self._learning), UNLIMITED)
        return lambda _, stop: advance(stop)

    def _scheduled(self, budget: Budget, run_stage: Callable[[Stage, Stop], None]) -> Advance:
        learning, run = self._learning, self._run
        stages = stages_of(budget, with_trials=learning.is_bounded or learning.cost_sign != 0)

        def advance(stop: Stop) -> None:
            stage, started = current(stages, run), run.steps
            learning.rates = rates_at(stage.share, learning.is_bounded, learning.cost_sign)
            learning.trial_length = stage.trial_length
            run_stage(stage, Stop(*map(min, stop, stage.end)))
            if stage.ends_phase and run.steps > started and not is_before(run, stage.end):
                learning.end_phase()
                if stage is stages[-1]:
                    learning.settle()

        return advance

    def _in_rounds(self, run_stage: Callable[[Stage, Stop], None]) -> Advance:
        """With no budget: each round doubles the steps of this call, until the start's value has settled."""
        first = self.steps
        size, cap = (_FIRST_ROUND, UNLIMITED) if self.compiled else (_FIRST_ROUND_THROUGH_STEP, _CAP_THROUGH_STEP)
        values: list[float] = []

        def next_round() -> Advance:
            return self._scheduled(Budget(first, 0, min(size, cap), UNLIMITED), run_stage)

        advance_round = next_round()

        def advance(stop: Stop) -> None:
            nonlocal size, advance_round
            advance_round(stop)
            if self.steps - first >= min(size, cap):
                values.append(self._start_value())
                moves = np.abs(np.diff(values[-_CALM_ROUNDS - 1 :]))
                scale = 1.0 if self._learning.is_bounded else abs(values[-1])
                if len(moves) == _CALM_ROUNDS and moves.max() <= _SETTLED * scale:
                    self.ended_by = "settling"
                elif size >= cap:
                    self.ended_by = "cap"
                size *= 2
                advance_round = next_round()

        return advance

    def _start_value(self) -> float:
        """The mean over the initial states. Through `step`, the first state seen stands for them."""
        table, starts = self._rows.table, self._task.product.starts if self._task else np.ones(1)
        first, sign = table.first[: len(starts) + 1], table.sign[: len(starts)]
        best = np.maximum.reduceat(np.repeat(sign, np.diff(first)) * table.values[: first[-1]], first[:-1])
        return float(starts @ (sign * best))

    def _own_arrays(self) -> dict[str, Array]:
        return {} if self._mixes else self._learning.arrays()

    def _restore(self, own: dict[str, Array], layout: Layout) -> None:
        self._mixes = not own
        if self._mixes:
            self._run.state = self._run.memory = self._run.clock = 0
        elif layout == self._layout and layout.compiled == self.compiled:
            self._learning.restore(own)
        elif layout == self._layout:
            self._unused = own
