"""The product of an env's table and an objective, and where in it the running env stands."""

import copy
import dataclasses
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.ltl.finite import LAST
from mungo_gym.automata.reward_machine import RewardMachine
from mungo_gym.core.arrays import Array
from mungo_gym.core.errors import OptionError
from mungo_gym.env.any_env.labelling import Labelling
from mungo_gym.env.any_env.table_labels import labels_of_table
from mungo_gym.env.any_env.transition_table import NoModelError, Table, is_toy_text, model_of_table, read_table
from mungo_gym.model.model import Model
from mungo_gym.product.objectives.base import Objective
from mungo_gym.product.product import Product

_TRIAL_STEPS = 20_000


def _require_no_truncation(base: Any, table: Table, horizon: int | None) -> None:
    """Refuse an env if a copy, which is steered away from terminating, truncates before the horizon."""
    trial, random = copy.deepcopy(base, {id(base.P): base.P}), np.random.default_rng(0)
    vars(trial)["render_mode"] = None
    risks = {state: [sum(o.chance for o in each if o.over) for each in row] for state, row in table.moves.items()}
    safest = {state: [action for action, risk in enumerate(row) if risk == min(row)] for state, row in risks.items()}
    state, steps = int(trial.reset(seed=0)[0]), 0
    for draw in random.random(_TRIAL_STEPS).tolist():
        actions = safest[state]
        state, _, terminated, truncated, _ = trial.step(table.first_action + actions[int(draw * len(actions))])
        state, steps = int(state), steps + 1
        if truncated and not terminated and steps != horizon:
            raise NoModelError(
                f"{table.name} truncated a run after {steps} steps, which ends an LTLf trace but is not in its table; "
                "if that is its step limit, give it as horizon="
            )
        if terminated or steps == horizon:
            state, steps = int(trial.reset()[0]), 0


class TableProduct:
    """The model's variables are the observation, whether the env has terminated, and any shield's memory.

    Raises `NoModelError` if the env has no table that can be trusted.
    """

    def __init__(self, env: gym.Env[Any, Any], labelling: Labelling, objective: Objective) -> None:
        self._env, self._labelling, self._objective = env, labelling, objective
        self._table = read_table(env)
        if objective.ends_with_episode and not is_toy_text(env.unwrapped):
            _require_no_truncation(env.unwrapped, self._table, objective.horizon)
        self.holding = labels_of_table(env, self._table, labelling)
        """By observation, the names that hold."""
        self.names = sorted({name for names in self.holding.values() for name in names if isinstance(name, str)})
        """Those that hold somewhere. The k-th is the model's label `pk`."""

    @cached_property
    def model(self) -> Model:
        """The table as a model."""
        return model_of_table(self._table, {f"p{k}": name for k, name in enumerate(self.names)}, self.holding)

    @cached_property
    def product(self) -> Product:
        """The product, with the actions of the running env."""
        automaton = self._renamed(self._objective.automaton)
        if isinstance(automaton, RewardMachine):
            names = automaton.propositions
            automaton = dataclasses.replace(automaton, propositions=(*names, "over"), stop=len(names))
        objective = dataclasses.replace(self._objective, automaton=automaton)
        return Product(self.model, objective, self._objective.monitor().widths())

    def on_model(self, automaton: Automaton) -> Automaton:
        """Another automaton over the env's labels, as one over the model's."""
        labels_of_table(self._env, self._table, Labelling(self._labelling.function, automaton.propositions))
        return self._renamed(automaton)

    def _renamed(self, automaton: Automaton) -> Automaton:
        label = dict(zip(self.names, self.model.labels)) | {LAST: "over"}
        for name in automaton.propositions:
            if name not in label:
                self._labelling.warn_never(name, self._table.name)
        return dataclasses.replace(automaton, propositions=tuple(label.get(p, "false") for p in automaton.propositions))

    def remembering(self, model: Model) -> "TableProduct":
        """The same on a model that has been given a memory."""
        twin = copy.copy(self)
        for derived in ("product", "memory", "_states"):
            vars(twin).pop(derived, None)
        twin.model = model
        return twin

    @cached_property
    def memory(self) -> Array:
        """[model state]: a number for what is remembered there."""
        remembered = np.pad(self.model.valuations()[:, 2:], ((0, 0), (1, 0)))
        return np.unique(remembered, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def _states(self) -> dict[tuple[int, ...], int]:
        product = self.product
        places = np.column_stack([self.model.valuations()[:, :2], self.memory])[product.model_state]
        return {(*place, q): state for state, (place, q) in enumerate(zip(places.tolist(), product.automaton_state))}

    def state_of(self, observation: int, over: bool, memory: int, automaton_state: int) -> int:
        """The product's state."""
        try:
            return self._states[int(observation), over, memory, automaton_state]
        except KeyError:
            raise OptionError(f"{self._table.name} is in the state {observation}, which its table rules out") from None

    def memory_at_start(self, observation: int) -> int:
        """The memory of a run that starts with this observation. The env's generator draws it, if there are several."""
        fits = self.model.valuations(np.arange(len(self.model.starts)))[:, 0] == observation
        if fits.sum() < 2:
            return int(self.memory[np.argmax(fits)])
        sums = np.cumsum(self.model.starts * fits)
        return int(self.memory[np.searchsorted(sums, self._env.np_random.random() * sums[-1], "right")])

    def memory_after(self, state: int, action: int, observation: int, over: bool, random: np.random.Generator) -> int:
        """The memory after the env's own action has led from a state of the product to an observation."""
        mdp = self.model.mdp
        choice = mdp.first_choice[self.product.model_state[state]] + action
        span = slice(*mdp.first_successor[choice : choice + 2])
        fits = (self.model.valuations(mdp.successor[span])[:, :2] == (observation, over)).all(axis=1)
        sums = np.cumsum(mdp.probability[span] * fits)
        if not sums[-1]:
            raise OptionError(f"{self._table.name} went to the state {observation}, which its table rules out")
        drawn = random.random() * sums[-1] if fits.sum() > 1 else 0.0
        return int(self.memory[mdp.successor[span][np.searchsorted(sums, drawn, "right")]])
