"""The subcommands' parsers."""

import argparse
import os
from collections.abc import Callable, Collection

from mungo_gym import __version__
from mungo_gym.cli import options
from mungo_gym.cli.options import Formatter, Parser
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


# Other spellings of our flags: abbreviations, and the flags of PRISM's own command line.
# An abbreviation keeps its meaning when later flags begin the same way. PRISM's flags have one dash, so argparse would
# read `-pf` as `-p f`.

_SAME = {"-pf": "--property", "-pctl": "--property", "-csl": "--property", "-e": "--epsilon", "-epsilon": "--epsilon"}
_ADVICE = {
    "prop property": "every property of a file is answered; give a single one as text, with --property",
    """ex explicit hybrid sparse mtbdd exact power jacobi jac gaussseidel gs pgaussseidel pgs jor sor psor valiter
    politer modpoliter linprog lp intervaliter ii topological maxiters absolute abs relative rel nopre noprob0
    noprob1""": "leave it out: there is one engine, and --epsilon sets the gap between its bounds",
    "javamaxmem javastack cuddmaxmem timeout": "leave it out; --max-states limits a model's size",
    "fixdl nofixdl": "leave it out: a deadlock always gets a self-loop and a warning",
    "fair nofair": "fairness is not supported; write it into the path formula",
    "param": "parametric models are not supported; -const gives each constant a value",
    "dtmc mdp ctmc": "the model's type is the keyword in its file",
    "steadystate ss": "ask for one share with --property 'S=? [ ... ]'",
    "transient tr": "ask for one probability with --property 'P=? [ F=k ... ]'",
    "sim simpath simsamples simconf simwidth simpathlen": "`mungo evaluate` samples the runs of a saved agent",
    "exportresults": "--json prints the results",
    "exportstrat exportadv": "--save-mc-strategy writes an optimal strategy",
    "exportmodel exporttrans exportstates exportlabels exporttransdot": "--prism-model and --dot-model write the model",
    "verbose": "-v 2 says more",
    "version": "write `mungo --version`",
    "help": "write --help",
}
_MUNGOJERRIE = """
alpha automaton-type checkpoint-freq define discount dot-automaton dot-learn dot-mc dot-model dot-product ep-length
ep-number epsilon explore gammaB help hoa-automaton init-value lambda learn learn-stats linear-explore-decay
linear-lr-decay load-q ltl ltl-file model-check no-reset-on-acc parity player-1-not-strategic pri-epsilon prism-learn
prism-mc prism-model prism-product progress-bar reach-with replacing-trace reward-type save-all-mc-strategy
save-learner-strategy save-mc-strategy save-q seed ssp-with terminal-update-on-time-limit to-dpa to-ldba tolerance
tran-epsilon verbosity version zeta"""
_VERSION_0_1 = f"""{_MUNGOJERRIE}
auto automata counter-limit counterexample counterfactual dask dot-game dot-stronger-game epsilon-edges game
integer-division json learners least-zeta make-gfm margin max-automaton-states max-nesting max-states
max-translation-seconds minimisations no-simulation output plot points property reward-structure schemes seeds steps
top-reward translator tries vary workers"""
_SINCE_0_2 = {"audit": ("--shield", "--slack"), "sweep": ("--shield", "--slack")}
"""By command, the flags that version 0.2.0 lacked, besides `--risk`."""


def spelled_out(arguments: list[str], flags: Collection[str], command: str) -> list[str]:
    """The arguments, with each prefix that was unique in an earlier program replaced by the one of `flags` it meant."""

    lists = (_MUNGOJERRIE, _VERSION_0_1) if command == "mungojerrie" else (_VERSION_0_1,)
    programs = [[flag for flag in flags if flag[2:] in names.split()] for names in lists]
    programs.append([flag for flag in flags if flag not in ("--risk", *_SINCE_0_2.get(command, ()))])

    def whole(argument: str) -> str:
        prefix, equals, value = argument.partition("=")
        if not prefix.startswith("--") or prefix in flags:
            return argument
        for earlier in programs:
            matches = [flag for flag in earlier if flag.startswith(prefix)]
            if len(matches) == 1:
                return matches[0] + equals + value
        return argument

    return list(map(whole, arguments))


def in_our_words(arguments: list[str], flags: Collection[str]) -> list[str]:
    """The arguments, with each of PRISM's flags replaced by the same one among `flags`. Any other is a usage error."""

    def ours(argument: str) -> str:
        flag, equals, value = argument.partition("=")
        if _SAME.get(flag) in flags:
            return _SAME[flag] + equals + value
        advice = [text for names, text in _ADVICE.items() if flag.startswith("-") and flag[1:] in names.split()]
        if flag in _SAME:
            advice.append(f"`mungo check` takes it, as {_SAME[flag]}")
        if advice:
            argparse.ArgumentParser("mungo", argparse.SUPPRESS).error(f"{flag} is a flag of PRISM's; {advice[0]}")
        return argument

    return list(map(ours, arguments))
