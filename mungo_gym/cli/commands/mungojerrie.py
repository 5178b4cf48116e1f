"""`mungo MODEL [options]`: Mungojerrie's command line, as a choice among the subcommands' steps."""

import argparse

from mungo_gym.cli.commands import branching, check, learn
from mungo_gym.cli.outputs import Outputs
from mungo_gym.core.errors import OptionError


def run(options: argparse.Namespace) -> None:
    """Learn if a learner is named, check if `-m` is given, and export what is asked for."""
    learning = options.learn not in (None, "none") or bool(options.auto)
    if not learning and (Outputs(options).wants("learning") or options.save_q or options.load_q):
        raise OptionError("there is no learned strategy to save or load without --learn Q, DQ or SL")
    if (learning or not options.property) and (model := branching.branching_model(options)):
        branching.run(model, options, learning)
    elif learning:
        learn.run(options)
    else:
        check.run(options)
