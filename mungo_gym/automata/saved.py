"""The automaton that a saved agent holds.

Two translators give a formula different automata, or number the same states differently. A table is indexed by those
numbers, so it can only be read with the automaton that it was learned on.
"""

from mungo_gym.automata.automaton import Automaton
from mungo_gym.automata.hoa.files import load_automaton
from mungo_gym.automata.ltl.formula import Formula
from mungo_gym.core import agent_file
from mungo_gym.core.errors import OptionError, ParseError
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import PathLike, Source


def saved_automaton(path: PathLike, objective: Formula | Automaton, limits: Limits) -> Automaton:
    """The file's automaton, provided that it bears the objective's name. That of a formula is its text."""
    header, _ = agent_file.read(path)
    try:
        text = header["fingerprint"]["automaton"]["hoa"]
    except (KeyError, TypeError):
        raise OptionError(f"{path} holds no automaton; leave out automaton_from (--automaton-from)") from None
    if not isinstance(text, str):
        raise ParseError(f"{path}: the Q-table is damaged (its automaton is not text)")
    automaton = load_automaton(Source(f"the automaton in {path}", text), limits=limits)
    wanted = objective.text if isinstance(objective, Formula) else objective.name
    if automaton.name.split() != wanted.split():
        raise OptionError(
            f"{path} holds the automaton of '{automaton.name}', not of '{wanted}'; write the objective as it was then"
        )
    return automaton
