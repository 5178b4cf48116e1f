"""What a UMB file's `index.json` says, checked against the format, against what a `Model` can be, and the limits."""

import json
from typing import Any, NamedTuple

from mungo_gym.core.errors import LimitError, ModelError
from mungo_gym.core.limits import Limits
from mungo_gym.model.umb.archive import Size, damaged, read_all, read_first

VERSION = 1
UNNAMED = "default"
"""Storm's identifier for a reward structure that has no name."""
OWN_GROUP, STARTS = "mungo-gym", "start-chance"
"""The annotation that holds unequal chances of starting, for which the format has no place."""

_INDEX = Size(1 << 22, is_exact=False)
_BYTES_PER_TRANSITION = 64
"""The arrays may take this much for each transition that the limits allow."""
_MOST_NAMES = 1 << 16
_DEFAULT_BITS = {"bool": 1, "int": 64, "uint": 64, "double": 64, "rational": 128, "string": 64}
_JSON_WORDS = {dict: "an object", list: "a list", str: "a string", int: "a whole number", bool: "true or false"}
_REQUIRED: Any = object()


class Type(NamedTuple):
    """How a value is stored."""

    kind: str
    bits: int

    def size(self, count: int) -> Size:
        """Of a file of `count` values. Booleans are bits, in whole words."""
        return Size(-(-count // 64) * 8 if self.kind == "bool" else count * self.bits // 8)


BOOL, UINT32, UINT64 = Type("bool", 1), Type("uint", 32), Type("uint", 64)


class Annotation(NamedTuple):
    """A label or a reward structure."""

    type: Type
    files: dict[str, str]
    """For each of `states`, `choices` and `branches` that it applies to, the file of its values."""


class Field(NamedTuple):
    """A variable's place among the bits of a valuation."""

    name: str
    type: Type
    position: int
    is_optional: bool
    """If so, the bit before `position` says whether there is a value."""
    offset: int
    lower: int | None
    upper: int | None


class Layout(NamedTuple):
    """A valuation class."""

    fields: list[Field]
    bytes: int


class Index:
    """The index of the UMB file called `name`."""

    def __init__(self, name: str, limits: Limits) -> None:
        self.name, self.limits = name, limits
        self._most_bytes = _BYTES_PER_TRANSITION * limits.max_transitions
        text = read_first(name, "index.json", _INDEX, self._most_bytes)
        try:
            top = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise damaged(name, f"index.json is not JSON ({error})") from None
        if (version := self._get(top, "format-version", int)) != VERSION:
            raise self.unsupported(f"version {version} of UMB")
        system = self._get(top, "transition-system", dict)
        self._require_supported(system)
        self.counts = {what: self._count(system, f"#{what}") for what in ("states", "choices", "branches")}
        self.initial_states, self.actions = (
            self._count(system, "#initial-states"),
            self._count(system, "#choice-actions"),
        )
        self.player_count = self._count(system, "#players")
        self._require_within_limits()
        self.players = self._players(system)
        probability = self._get(system, "branch-probability-type", dict, None)
        self.probability = None if probability is None else self._number(probability, "probabilities")
        groups = self._get(top, "annotations", dict, {})
        self.labels, self.rewards = self._annotations(groups, "aps"), self._annotations(groups, "rewards")
        self.starts = self._annotations(groups, OWN_GROUP).get(STARTS)
        valuations = self._get(self._get(top, "valuations", dict, {}), "states", dict, {})
        self.layouts = [self._layout(each) for each in self._get(valuations, "classes", list, [])]

    def unsupported(self, what: str) -> ModelError:
        """The error for what the format allows and a `Model` cannot be."""
        return ModelError(f"{self.name}: mungo-gym does not support {what}")

    def _get(self, within: Any, key: str, kind: type, default: Any = _REQUIRED) -> Any:
        if not isinstance(within, dict):
            raise damaged(self.name, f"index.json has no object where '{key}' belongs")
        if within.get(key) is None and default is not _REQUIRED:
            return default
        if type(within.get(key)) is not kind:
            raise damaged(self.name, f"index.json must have {_JSON_WORDS[kind]} for '{key}'")
        return within[key]

    def _count(self, within: Any, key: str, least: int = 0, default: Any = _REQUIRED) -> int:
        count: int = self._get(within, key, int, default)
        if not least <= count < 2**64:
            raise damaged(self.name, f"index.json has {count} for '{key}'")
        return count

    def _require_supported(self, system: dict[str, Any]) -> None:
        time = self._get(system, "time", str)
        if time != "discrete":
            known = {"stochastic": "continuous time (a CTMC or CTMDP)", "urgent-stochastic": "Markov automata"}
            raise self.unsupported(known.get(time, f"the kind of time {time!r}"))
        if self._count(system, "#observations", default=0):
            raise self.unsupported("observations (a POMDP)")

    def _require_within_limits(self) -> None:
        states, choices, branches = self.counts.values()
        if not states or not self.initial_states:
            raise ModelError(f"{self.name}: the model has no initial state")
        if states > self.limits.max_states:
            raise LimitError(self.limits.refusal(f"{self.name}, with {states:,} states,", "max_states"))
        for what, count in (("choices", choices), ("transitions", branches), ("states", states)):
            if count > self.limits.max_transitions:
                raise LimitError(self.limits.size_refusal(f"{self.name}, with {count:,} {what},"))
        for what, count, most in (("players", self.player_count, 0), ("actions", self.actions, choices)):
            if count > most + _MOST_NAMES:
                raise LimitError(f"{self.name}: {count:,} {what} are more than its model can need")

    def _players(self, system: dict[str, Any]) -> list[str]:
        if self.player_count < 2:
            return []
        names: list[str] = self._get(system, "player-names", list, [f"p{n + 1}" for n in range(self.player_count)])
        if not all(isinstance(name, str) for name in names) or not len(set(names)) == len(names) == self.player_count:
            raise damaged(self.name, f"index.json must have {self.player_count} different 'player-names'")
        return names

    def _type(self, given: dict[str, Any], what: str) -> Type:
        kind = self._get(given, "type", str)
        if kind not in _DEFAULT_BITS:
            raise self.unsupported(f"{'intervals' if kind.endswith('-interval') else f'the type {kind!r}'} for {what}")
        return Type(kind, self._count(given, "size", 1, _DEFAULT_BITS[kind]))

    def _number(self, given: dict[str, Any], what: str) -> Type:
        kind, bits = type = self._type(given, what)
        if not (bits % 128 == 0 if kind == "rational" else bits == 64 and kind != "string"):
            raise damaged(self.name, f"{what} cannot have the type {kind} of {bits} bits")
        return type

    def _annotations(self, groups: dict[str, Any], group: str) -> dict[str, Annotation]:
        found: dict[str, Annotation] = {}
        for key, given in self._get(groups, group, dict, {}).items():
            name = self._get(given, "alias", str, "" if (group, key) == ("rewards", UNNAMED) else key)
            what = f"the {'label' if group == 'aps' else 'reward' if group == 'rewards' else 'annotation'} {name!r}"
            if name in found:
                raise damaged(self.name, f"index.json has {what} twice")
            if given.get("probability-type") is not None:
                raise self.unsupported(f"a distribution of values for {what}")
            type = (self._type if group == "aps" else self._number)(self._get(given, "type", dict), what)
            if group == "aps" and type != BOOL:
                raise damaged(self.name, f"{what} is not a Boolean of one bit")
            if not (places := self._get(given, "applies-to", list)):
                raise damaged(self.name, f"{what} applies to nothing")
            for place in places:
                if place not in (list(self.counts) if group == "rewards" else ["states"]):
                    raise self.unsupported(f"{what} on {place!r}")
            found[name] = Annotation(type, {place: f"annotations/{group}/{key}/{place}/values.bin" for place in places})
        return found

    def _layout(self, given: Any) -> Layout:
        fields, position = [], 0
        for entry in self._get(given, "variables", list):
            if padding := self._count(entry, "padding", default=0):
                position += padding
                continue
            name, is_optional = self._get(entry, "name", str), self._get(entry, "is-optional", bool, False)
            type = self._type(self._get(entry, "type", dict), f"the variable {name!r}")
            lower, upper = (self._get(entry, key, int, None) for key in ("lower", "upper"))
            offset = self._get(entry, "offset", int, 0)
            fields.append(Field(name, type, position + is_optional, is_optional, offset, lower, upper))
            position += is_optional + type.bits
        if position % 8:
            raise damaged(self.name, f"a valuation has {position} bits, which are not whole bytes")
        return Layout(fields, position // 8)

    def read_files(self) -> dict[str, bytearray]:
        """The files that the model is made from, as far as they are there. Each has the length that it must."""
        states, choices, branches = self.counts.values()
        sizes = {
            "state-to-choices.bin": UINT64.size(states + 1),
            "state-to-player.bin": UINT32.size(states),
            "state-is-initial.bin": BOOL.size(states),
            "choice-to-branches.bin": UINT64.size(choices + 1),
            "branch-to-target.bin": UINT64.size(branches),
            "branch-to-probability.bin": self.probability.size(branches) if self.probability else Size(0),
            "actions/choices/values.bin": UINT32.size(choices),
            "actions/choices/string-mapping.bin": UINT64.size(self.actions + 1),
            "actions/choices/strings.bin": Size(_INDEX.most + 256 * self.actions, is_exact=False),
        }
        if self.layouts:
            widest = max(layout.bytes for layout in self.layouts)
            sizes["valuations/states/valuations.bin"] = Size(states * widest, is_exact=len(self.layouts) == 1)
            sizes["valuations/states/valuation-to-class.bin"] = UINT32.size(states)
        for annotation in (*self.labels.values(), *self.rewards.values(), *filter(None, [self.starts])):
            sizes |= {file: annotation.type.size(self.counts[place]) for place, file in annotation.files.items()}
        # A label or a variable takes a bit in the file and more in memory, as does a reward that is given by state.
        variables = sum(len(layout.fields) for layout in self.layouts)
        unpacked = states * (len(self.labels) + 4 * variables) + 8 * (states + choices) * len(self.rewards)
        needed = unpacked + sum(size.most for size in sizes.values())
        if needed > self._most_bytes:
            passed = f"{self.name} unpacks to {needed:,} bytes, which passes the limit of {self._most_bytes:,}"
            raise LimitError(f"{passed}; raise it with --max-states (max_states=)")
        spare = min(self._most_bytes, 4 * _INDEX.most + 256 * (states + choices + branches))
        return read_all(self.name, sizes, spare)
