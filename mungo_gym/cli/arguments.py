"""From parsed flags to the arguments of `make`."""

import argparse
from typing import Any

import gymnasium as gym

from mungo_gym.cli.options import given, same
from mungo_gym.factory.declaration import declared
from mungo_gym.factory.make import make
from mungo_gym.factory.options import AutomatonOptions, LimitOptions, ObjectiveOptions
from mungo_gym.rewards.choice import unannounced


def env_of(options: argparse.Namespace, **further: Any) -> gym.Env[Any, Any]:
    """The env that the flags name. What `--reward-type auto` chose is left for the command to print."""
    with unannounced():
        return make(options.model, **problem_arguments(options), **scheme_arguments(options), **further)


def problem_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `make` that name the model and the objective."""
    arguments = given(
        options,
        automaton="parity",
        sum_tolerance="tran_epsilon",
        **same("integer_division", *declared(ObjectiveOptions), *declared(AutomatonOptions), *declared(LimitOptions)),
    )
    return arguments | {"constants": dict(options.define or ())}


def scheme_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `make` that set the scheme."""
    arguments = given(
        options,
        reward="reward_type",
        gamma_b="gammaB",
        gamma="discount",
        episode_length="ep_length",
        **same("zeta", "reward_structure", "counter_limit", "top_reward"),
    )
    return arguments | ({"restart_on_accept": False} if getattr(options, "no_reset_on_acc", None) else {})
