"""Bounds how many choices of one state can bear the same action name, without exploring.

A module's commands for an action are split greedily into groups whose guards exclude each other, as judged by their
tests of single variables. At most one command of a group is enabled in a state. So the bound is the product of the
modules' numbers of groups for a synchronising action, and their sum for the unlabelled commands.
"""

import math
from collections import defaultdict

from mungo_gym.expressions import terms
from mungo_gym.model.model import MOST_COPIES
from mungo_gym.prism.language.program import Program

_MOST_COMPARED = 500
_Tests = list[tuple[int, float, float, bool]]


def most_copies(program: Program) -> tuple[int, ...]:
    """[action]: the bound, or MOST_COPIES if that is less."""
    if program.type == "dtmc":
        return (1,) * len(program.actions)
    guards: dict[int, dict[int, list[_Tests]]] = defaultdict(lambda: defaultdict(list))
    for command in program.commands:
        tests = [test for part in terms.conjuncts(command.guard) if (test := terms.simple_test(part))]
        guards[command.action][command.module].append(tests)
    return tuple(
        min(MOST_COPIES, (math.prod if name else sum)([_at_once(each) for each in guards[action].values()]))
        for action, name in enumerate(program.actions)
    )


def _at_once(guards: list[_Tests]) -> int:
    """Put the guards into groups whose members exclude each other; each group enables one command at most."""
    if len(guards) > _MOST_COMPARED:
        return len(guards)
    groups: list[list[_Tests]] = []
    for guard in guards:
        home = next((group for group in groups if all(_exclusive(guard, other) for other in group)), None)
        if home is None:
            groups.append(home := [])
        home.append(guard)
    return len(groups)


def _exclusive(first: _Tests, second: _Tests) -> bool:
    for one, other in ((first, second), (second, first)):
        for variable, low, high, inside in one:
            for same, least, most, within in other:
                if (
                    variable == same
                    and inside
                    and (high < least or most < low if within else least <= low and high <= most)
                ):
                    return True
    return False
