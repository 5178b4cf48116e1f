"""An objective for any Gymnasium environment."""

import copy
import dataclasses
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.translation import Needs, Recipe, build
from mungo_gym.core.arrays import Array, Bools
from mungo_gym.core.errors import OptionError
from mungo_gym.core.limits import Limits
from mungo_gym.env.stepping import action_number, stand_in
from mungo_gym.env.transition_table import model_of_table, why_no_model
from mungo_gym.product.actions import Actions
from mungo_gym.product.monitor import Monitor
from mungo_gym.product.objective import Objective
from mungo_gym.product.problem import read_objective
from mungo_gym.product.product import Product
from mungo_gym.rewards.catalogue import scheme_type, with_scheme
from mungo_gym.rewards.extension import Extension
from mungo_gym.rewards.wrapper import EPISODE_LENGTH, SchemeReward

Labeller = Callable[[Any], Collection[str] | Mapping[str, Any]]


class ObjectiveWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Runs an automaton beside an env, as `ProductEnv` does beside a model. `with_objective` adds a scheme.

    When the env terminates, its last observation repeats for ever: the automaton goes on reading it.
    """

    def __init__(self, env: gym.Env[Any, Any], labels: Labeller, automaton: Automaton) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, labels=labels, automaton=automaton, _disable_deepcopy=True)
        super().__init__(env)
        self.labels, self.monitor = labels, Monitor(automaton)
        edges, jumps = self.monitor.widths()
        self._actions: Actions | None = None
        if isinstance(env.action_space, gym.spaces.Discrete):
            count = int(env.action_space.n)
            self._actions = Actions(tuple(f"a{action}" for action in range(count)), (1,) * count, edges, jumps)
            self.action_space = gym.spaces.Discrete(self._actions.count)
        elif not automaton.is_deterministic:
            raise OptionError("actions that are not Discrete need a deterministic automaton; pass to_dpa=True")
        self._extension = Extension(env.observation_space, self.monitor.states, "automaton")
        self.observation_space = self._extension.space
        self._observation: Any = None
        self.automaton_state, self._is_over = automaton.start, False
        self._moves: dict[int, tuple[int | None, int, int]] = {}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start the env and the automaton."""
        self._observation, info = self.env.reset(seed=seed, options=options)
        self.automaton_state, self._is_over = self.monitor.automaton.start, False
        return self._arrive(info | {"priority": 0})

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """The automaton reads the labels of the observation being left. The env's own reward goes to `info`."""
        if not self._moves:
            raise gym.error.ResetNeeded("call reset() first")
        number = stand_in(list(self._moves), action_number(action, self._actions.count)) if self._actions else 0
        inner, self.automaton_state, event = self._moves[number]
        reward: SupportsFloat = 0.0
        truncated, info = False, dict[str, Any]()
        if inner is not None and not self._is_over:
            own = inner + int(getattr(self.env.action_space, "start", 0)) if self._actions else action
            self._observation, reward, self._is_over, truncated, info = self.env.step(own)
        observation, info = self._arrive(
            info | {"priority": self.monitor.events[event].priority, "event": event, "env_reward": reward}
        )
        return (
            observation,
            0.0,
            bool(self.monitor.trap[self.automaton_state]),
            bool(truncated and not self._is_over),
            info,
        )

    def _holding(self, observation: Any) -> tuple[str, ...]:
        found = self.labels(observation)
        if isinstance(found, Mapping):
            for name in set(self.monitor.automaton.propositions) - set(found):
                raise OptionError(f"the objective uses the proposition '{name}', which the labels lack")
            return tuple(name for name, holds in found.items() if holds)
        if found is not None and not isinstance(found, Collection):
            raise OptionError(f"labels must return names, or a dict from names to truth values, not {found!r}")
        return (found,) if isinstance(found, str) else tuple(sorted(found or ()))

    def _arrive(self, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        holding = self._holding(self._observation)
        edges, jumps = self.monitor.row(
            self.automaton_state, tuple(name in holding for name in self.monitor.automaton.propositions)
        )
        actions = self._actions or Actions(("",), (1,), 1, 0)
        self._moves = {
            inner * actions.edges + option: (inner, *edge)
            for inner in range(len(actions.copies))
            for option, edge in enumerate(edges)
        }
        self._moves |= {actions.first_jump + option: (None, *jump) for option, jump in enumerate(jumps)}
        info |= {"labels": holding, "player": 0, "discount": 1.0}
        if self._actions:
            info["action_mask"] = self.action_masks().astype(np.int8)
        return self._extension(copy.copy(self._observation), self.automaton_state), info

    def action_masks(self) -> Bools:
        """[action]: whether it is enabled now."""
        if self._actions is None:
            raise OptionError("only Discrete actions have masks")
        masks = np.zeros(self._actions.count, np.bool_)
        masks[list(self._moves)] = True
        return masks

    @property
    def is_over(self) -> bool:
        """Whether the env has terminated, so that its last observation repeats."""
        return self._is_over

    @property
    def no_product_reason(self) -> str | None:
        """Why nothing can be verified here, if so."""
        return why_no_model(self.env)

    @property
    def has_product(self) -> bool:
        """Whether the env has a transition table, from which `product` is built."""
        return self.no_product_reason is None

    @property
    def is_customised(self) -> bool:
        """Whether a subclass steps in its own way."""
        return type(self).step is not ObjectiveWrapper.step

    @cached_property
    def product(self) -> Product:
        """The product of the env's table and the automaton."""
        automaton = self.monitor.automaton
        model = model_of_table(self.env, automaton.propositions, self._holding)
        renamed = dataclasses.replace(automaton, propositions=model.labels)
        return Product(model, Objective(renamed), self.monitor.widths())

    def observations(self, states: Array) -> Array:
        """The observations of a batch of product states."""
        product = self.product
        batch: Array = self._extension(
            product.model.valuations(product.model_state[states])[:, 0], product.automaton_state[states]
        )
        return batch


def with_objective(
    env: gym.Env[Any, Any], labels: Labeller, automaton: Any = None, *, ltl: str | None = None, **options: Any
) -> SchemeReward:
    """Replace an env's reward by a scheme for an objective.

    Args:
        env: any Gymnasium env.
        labels: from an observation to the names that hold, or to a dict of every name's truth value.
        automaton: a path, HOA text or an `Automaton`.
        ltl: a formula in Spot's syntax.
        **options: as for `make`: the scheme's, the automaton's and the limits. `episode_length` is by
            default the env's own limit, if it has one.
    """
    if (automaton is None) == (ltl is None):
        raise OptionError("give either an automaton or ltl=")

    def taken(kind: Any) -> Any:
        return kind(
            **{field.name: options.pop(field.name) for field in dataclasses.fields(kind) if field.name in options}
        )

    def defines(name: str) -> bool:
        """With no model to ask, a word such as `Goal` is a name, and `Fgoal` must be written `F goal`."""
        return name[0] in "FGX" and len(name.lstrip("FGX")) > 1 and name[1] not in "FGX"

    limits, recipe, kind = taken(Limits), taken(Recipe), scheme_type(options.get("reward"))
    discrete = isinstance(env.action_space, gym.spaces.Discrete)
    source = read_objective(limits, defines, automaton, ltl)
    assert source is not None
    built = build(source, recipe, Needs(deterministic=not discrete, buchi=bool(kind and kind.needs_buchi)), limits)
    options.setdefault("episode_length", (env.spec and env.spec.max_episode_steps) or EPISODE_LENGTH)
    return with_scheme(ObjectiveWrapper(env, labels, built.automaton), **options)
