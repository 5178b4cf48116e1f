"""A property such as `R{"time"}min=? [ F "done" ]` as an objective."""

import re

from mungo_gym.core.errors import ModelError, suggestion
from mungo_gym.core.limits import Limits
from mungo_gym.core.text import Source
from mungo_gym.expressions.reader import without_comments
from mungo_gym.model.model import Model
from mungo_gym.product.objectives.base import Objective
from mungo_gym.product.objectives.cost import Cost
from mungo_gym.product.query import read_target

_HEAD = re.compile(
    r'\s*(?:"[^"]*"\s*:\s*)?(?:<<(?P<coalition>[^>]*)>>\s*)?(?P<operator>R)(?P<early>min|max)?\b\s*'
    r'(?:\{\s*(?P<structure>"[^"]*"|\d+)\s*\}\s*)?(?P<late>min|max)?\s*'
)
_ASKS = re.compile(r"=\s*\?\s*\[\s*")
_OTHER_REWARDS = re.compile(r"C\s*(\]|<=)|I\s*=|S\s*\]")
_FORM = "an env's cost objective has the form Rmin=? [ F target ] or Rmax=? [ F target ]"


def is_cost_property(text: object) -> bool:
    """Whether `property=` names an `R` property."""
    return isinstance(text, str) and bool(_HEAD.match(without_comments(text)))


def read_cost(source: Source, model: Model, limits: Limits) -> Objective | None:
    """The objective of an `R` property, or None if the text is another kind of property."""
    text = without_comments(source.text)
    if not (head := _HEAD.match(text)):
        return None
    at, sense = head.start("operator"), head["early"] or head["late"]
    changes_nothing = head["coalition"] is None or (not model.players and head["coalition"].strip() in ("", "*"))
    if model.is_game or not changes_nothing:
        raise source.error(at, "rewards in games are not supported, nor an R property with a coalition")
    if not (asks := _ASKS.match(text, head.end())) or (head["early"] and head["late"]):
        raise source.error(head.end(), _FORM)
    if not sense and model.type != "dtmc":
        raise source.error(at, f"R=? needs a Markov chain; on this {model.type} ask for Rmin=? or Rmax=?")
    target = None if _OTHER_REWARDS.match(text, asks.end()) else read_target(source, asks.end(), model, limits)
    if target is None:
        raise source.error(asks.end(), f"{_FORM}, with no step bound and no temporal operator in the target")
    structure = _structure(source, head, model)
    return Cost(target, construction="deterministic Buchi", structure=structure, least=sense != "max")


def _structure(source: Source, head: re.Match[str], model: Model) -> int:
    """The index, from 0, of the reward structure. A property counts them from 1."""
    names, given = model.reward_names, head["structure"]
    if not names:
        raise source.error(head.start("operator"), "the model has no 'rewards ... endrewards'", ModelError)
    if given is None:
        return 0
    if given.isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    if given.startswith('"') and given[1:-1] in names:
        return names.index(given[1:-1])
    hint = suggestion(given.strip('"'), filter(None, names))
    raise source.error(head.start("structure"), f"the model has no reward structure {given}{hint}", ModelError)
