"""The flags of PRISM's own command line. They have one dash, so argparse would read `-pf` as `-p f`."""

import argparse
from collections.abc import Collection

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
