"""`mungo translate`"""

import argparse
import dataclasses
import sys

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.gfm.constructions import Constructions
from mungo_gym.automata.translation import BUILTIN, Needs, Recipe, build
from mungo_gym.cli.options import given, same
from mungo_gym.cli.outputs import Outputs
from mungo_gym.cli.printing import Printer
from mungo_gym.core.limits import Limits
from mungo_gym.export import to_dot, to_hoa
from mungo_gym.factory.options import AutomatonOptions, LimitOptions, declared
from mungo_gym.product.problem import read_objective


def run(options: argparse.Namespace) -> None:
    """Print the automaton, and say on standard error which construction it is."""
    outputs, printer = Outputs(options), Printer(options)
    limits = Limits(**given(options, **same(*declared(LimitOptions))))
    source = read_objective(limits, lambda _: False, options.parity, options.ltl, options.ltl_file)
    assert source is not None
    recipe = dataclasses.replace(Recipe(**given(options, **same(*declared(AutomatonOptions)))), make_gfm=True)
    automaton, construction, _ = build(source, recipe, Needs(), limits)
    if options.verbosity and not options.json:
        print(f"automaton: {automaton.states:,} state(s) ({construction})", file=sys.stderr)
    text = to_hoa(automaton)
    printed = None if options.output or "-" in outputs.paths.values() else text.rstrip()
    printer.say(printed, hoa=text, automaton=construction, automaton_states=automaton.states)
    outputs.write("output", str, text)
    outputs.write("dot_automaton", to_dot, automaton)
    if options.dot_game or options.dot_stronger_game:
        builtin = recipe.translator == BUILTIN
        original = source if isinstance(source, Automaton) else source.translated(False, limits, builtin)
        effort = Effort(limits)
        game = Constructions(original, limits, builtin=builtin).game(effort)
        outputs.write("dot_game", to_dot, game)
        outputs.write("dot_stronger_game", lambda: to_dot(game.stronger(effort)))
    printer.finish()
