"""The subcommands' parsers."""

import argparse
import os
from collections.abc import Callable

from mungo_gym import __version__
from mungo_gym.cli import options
from mungo_gym.cli.options import Formatter, Parser
from mungo_gym.cli.spellings import in_our_words, spelled_out
from mungo_gym.core.errors import suggestion

_COMMANDS: dict[str, tuple[str, list[Callable[[Parser], None]]]] = {
    "list": ("list the built-in environments", []),
    "check": (
        "compute the optimal probability, or answer PRISM's properties",
        [options.add_input, options.add_property_file, options.add_machine_discount, options.add_check],
    ),
    "learn": (
        "learn a strategy and verify it",
        [options.add_input, options.add_scheme, options.add_learning, options.add_check],
    ),
    "evaluate": (
        "bound a saved agent's probability by sampling",
        [options.add_input, options.add_scheme, options.add_evaluation],
    ),
    "translate": ("print an automaton that is good for MDPs, as HOA", [options.add_translation]),
    "audit": ("judge a reward scheme exactly, with no learning", [options.add_audit, options.add_scheme]),
    "sweep": (
        "compare schemes, automata, learners and hyperparameters over seeds",
        [options.add_input, options.add_scheme, options.add_sweep],
    ),
}


def subcommand_parser() -> Parser:
    """The parser of `mungo COMMAND ...`."""
    parser = Parser(
        prog="mungo",
        description="Reinforcement learning with objectives written in logic.",
        epilog="`mungo MODEL [options]` is Mungojerrie's command line; see `mungo MODEL --help`.",
    )
    _add_version(parser)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, groups) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, formatter_class=Formatter)
        for add in (options.add_common, *groups):
            add(command)
    return parser


def mungojerrie_parser() -> Parser:
    """The parser of `mungo MODEL [options]`."""
    parser = Parser(prog="mungo", description="Mungojerrie's command line.", formatter_class=Formatter)
    _add_version(parser)
    parser.add_argument("-m", "--model-check", action="store_true", help="compute the optimal probability")
    parser.add_argument(
        "--ssp-with", choices=["iter", "glop", "poly"], help="no effect: strategies come from the graph"
    )
    for add in (options.add_common, *_COMMANDS["learn"][1]):
        add(parser)
    parser.set_defaults(command="mungojerrie", integer_division=True, pri_epsilon=0.001)
    return parser


def _add_version(parser: Parser) -> None:
    parser.add_argument("-V", "--version", action="version", version=f"mungo-gym {__version__}")


def _parse_subcommand(arguments: list[str]) -> argparse.Namespace:
    """argparse gives up on an optional positional once an option has come, as in `check MODEL -D N=3 FILE`."""
    parser = subcommand_parser()
    found, rest = parser.parse_known_args(arguments)
    if found.command == "check" and found.properties is None and rest and not rest[0].startswith("-"):
        found.properties = rest.pop(0)
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return found


def _flags_of(command: str) -> list[str]:
    parser = Parser()
    for add in (options.add_common, *_COMMANDS[command][1]):
        add(parser)
    return list(parser._option_string_actions)


def parse(arguments: list[str]) -> argparse.Namespace:
    """The options, with `command` naming the module that runs them."""
    first = arguments[0] if arguments else "-h"
    if first in _COMMANDS:
        flags = _flags_of(first)
        return _parse_subcommand(spelled_out(in_our_words(arguments, flags), flags, first))
    if len(arguments) <= 1 and first.startswith("-"):
        return _parse_subcommand(arguments)
    if first.isalpha() and not os.path.exists(first):
        subcommand_parser().error(f"'{first}' is neither a command nor a file{suggestion(first, _COMMANDS)}")
    parser = mungojerrie_parser()
    # This form truncates `/`, which PRISM does not, so it takes none of PRISM's flags.
    arguments = spelled_out(in_our_words(arguments, ()), parser._option_string_actions, "mungojerrie")
    found, rest = parser.parse_known_args(arguments)
    if rest:
        hint = "" if rest[0].startswith("-") else "; `mungo check MODEL FILE` answers a file of properties"
        parser.error(f"unrecognized arguments: {' '.join(rest)}{hint}")
    return found
