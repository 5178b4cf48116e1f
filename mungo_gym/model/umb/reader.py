"""Makes an `ArrayModel` of a UMB file: of the states that runs can reach, with the initial ones first."""

import os
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Mdp, gather_rows, ints, offsets, row_of
from mungo_gym.core.errors import ModelError, ParseError, require_range, warn
from mungo_gym.core.limits import Limits, within_memory
from mungo_gym.core.text import PathLike
from mungo_gym.graphs.forward import reachable
from mungo_gym.model.arrays import ROUNDING, ArrayModel, Rewards
from mungo_gym.model.listing import fresh
from mungo_gym.model.model import DEADLOCK
from mungo_gym.model.umb.archive import damaged
from mungo_gym.model.umb.index import BOOL, UINT32, UINT64, Annotation, Index, Type
from mungo_gym.model.umb.valuations import variables_of

_DTYPES = {"int": "<i", "uint": "<u", "double": "<f"}
_PROBABILITIES = "branch-to-probability.bin"


def is_umb(given: object) -> bool:
    """Whether this is the path of a UMB file, by its suffix."""
    path = str(os.fspath(given)) if isinstance(given, str | os.PathLike) else ""
    return "\n" not in path and "\0" not in path and path.lower().endswith((".umb", ".umb.gz", ".umb.xz"))


@within_memory("reading the model")
def read_umb(path: PathLike, sum_tolerance: float, limits: Limits) -> ArrayModel:
    """The model in a UMB file. Probabilities that sum to within `sum_tolerance` of 1 are scaled."""
    require_range("sum_tolerance (--tran-epsilon)", sum_tolerance, 0, 1, ends="[)")
    model = _Reader(Index(os.fspath(path), limits)).model(sum_tolerance)
    model.warn_of_deadlocks(model.explored)
    return model


class _Files:
    """The archive's files as arrays. One that is absent has the format's default."""

    def __init__(self, index: Index) -> None:
        self.index, self.data = index, index.read_files()

    def damaged(self, cause: str) -> ParseError:
        return damaged(self.index.name, cause)

    def require(self, file: str) -> None:
        if file not in self.data:
            raise self.damaged(f"it has no {file}")

    def values(self, file: str, type: Type, count: int) -> Array:
        data = self.data.get(file)
        if data is None:
            return np.zeros(count, np.bool_)
        if type == BOOL:
            return np.unpackbits(np.frombuffer(data, np.uint8), count=count, bitorder="little").view(np.bool_)
        if type.kind == "rational":
            return self._rationals(file, type.bits // 16)
        return np.frombuffer(data, f"{_DTYPES[type.kind]}{type.bits // 8}")

    def _rationals(self, file: str, width: int) -> Floats:
        """Each is a numerator and a denominator of `width` bytes. It becomes the nearest double."""
        data = self.data[file]
        words = np.frombuffer(data, "<i8").reshape(-1, 2, width // 8)
        tops, bottoms = words[:, 0, 0], words[:, 1, 0]
        # Doubles hold these two exactly, so their quotient is rounded once.
        is_small = (tops > -(2**53)) & (tops < 2**53) & (bottoms > 0) & (bottoms < 2**53)
        is_small &= (words[:, 0, 1:] == tops[:, None] >> 63).all(axis=1) & ~words[:, 1, 1:].any(axis=1)
        values: Floats = tops / np.where(is_small, bottoms, 1)
        for entry in map(int, np.flatnonzero(~is_small)):
            middle = (2 * entry + 1) * width
            top = int.from_bytes(data[middle - width : middle], "little", signed=True)
            bottom = int.from_bytes(data[middle : middle + width], "little")
            if not bottom:
                raise self.damaged(f"entry {entry:,} of {file} has the denominator 0")
            if top and abs(top.bit_length() - bottom.bit_length()) > 1020:
                raise self.index.unsupported(f"a number beyond the range of doubles, as in entry {entry:,} of {file}")
            values[entry] = top / bottom
        return values

    def indices(self, file: str, type: Type, count: int, end: int) -> Ints:
        """Values that must lie below `end`."""
        values = self.values(file, type, count)
        if values.max(initial=0) >= end:
            entry = int(np.argmax(values >= end))
            raise self.damaged(f"entry {entry:,} of {file} is {values[entry]:,}, and must be below {end:,}")
        return ints(values)

    def rows(self, file: str, count: int, end: int) -> Ints:
        """The offsets of `count` rows that have `end` entries in all."""
        if count == end and file not in self.data:
            return np.arange(count + 1, dtype=np.int32)
        self.require(file)
        first = self.values(file, UINT64, count + 1)
        if first[0] != 0 or first[-1] != end or (first[1:] < first[:-1]).any():
            raise self.damaged(f"{file} must rise from 0 to {end:,}")
        return ints(first)

    def annotated(self, annotation: Annotation, place: str) -> Array:
        """An annotation's values on `states`, `choices` or `branches`."""
        file = annotation.files.get(place, "")
        if file and file not in self.data:
            warn(f"{self.index.name}: index.json announces {file}, which is absent and so counts as all zeros")
        return self.values(file, annotation.type, self.index.counts[place])

    def actions(self) -> tuple[Ints, list[str]]:
        """[choice]: its action; and the actions' names, which all differ."""
        count, folder = self.index.actions, "actions/choices/"
        action = self.indices(folder + "values.bin", UINT32, self.index.counts["choices"], max(count, 1))
        if not count or self.data.keys().isdisjoint([folder + "string-mapping.bin", folder + "strings.bin"]):
            return action, [f"action{number}" for number in range(count)] or [""]
        self.require(folder + "strings.bin")
        text = self.data[folder + "strings.bin"]
        first = self.rows(folder + "string-mapping.bin", count, len(text)).tolist()
        numbers: dict[str, int] = {}
        try:
            same = [numbers.setdefault(text[start:end].decode(), len(numbers)) for start, end in pairwise(first)]
        except UnicodeDecodeError:
            raise self.damaged(f"{folder}strings.bin is not UTF-8") from None
        return ints(same)[action], list(numbers)


class _Reader:
    """`listed` is the file's structure. `states`, `choices` and `branches` give the file's number for ours."""

    def __init__(self, index: Index) -> None:
        self.index, self.name, self.files = index, index.name, _Files(index)
        is_initial = self._initial()
        self.listed = listed = self._listed()
        # A branch of probability 0 leads nowhere.
        is_possible = listed.probability > 0
        possible = np.flatnonzero(is_possible)
        first_possible = offsets(is_possible)[listed.first_successor]
        graph = Mdp(listed.first_choice, first_possible, listed.successor[possible], listed.probability[possible])
        self.initial = np.flatnonzero(is_initial)
        self.states = ints(np.append(self.initial, np.flatnonzero(reachable(graph, self.initial)[0] & ~is_initial)))
        self.first_choice, choices = gather_rows(listed.first_choice, self.states)
        action, self.action_names = self.files.actions()
        order = row_of(self.first_choice).astype(np.int64) * len(self.action_names) + action[choices]
        self.choices = choices[np.argsort(order, kind="stable")]
        self.action = action[self.choices]
        self.first_successor, branches = gather_rows(first_possible, self.choices)
        self.branches = possible[branches]

    def _initial(self) -> Bools:
        index = self.index
        self.files.require("state-is-initial.bin")
        is_initial = self.files.values("state-is-initial.bin", BOOL, index.counts["states"])
        if (count := np.count_nonzero(is_initial)) != index.initial_states:
            raise self.files.damaged(f"it has {count:,} initial states, and index.json says {index.initial_states:,}")
        return is_initial

    def _listed(self) -> Mdp:
        files, type, (states, choices, branches) = self.files, self.index.probability, self.index.counts.values()
        if branches and states > 1:
            files.require("branch-to-target.bin")
        if branches and type:
            files.require(_PROBABILITIES)
        first_choice = files.rows("state-to-choices.bin", states, choices)
        first_successor = files.rows("choice-to-branches.bin", choices, branches)
        if not type and (np.diff(first_successor) > 1).any():
            raise self.index.unsupported("choices with several branches and no probabilities")
        probability = np.asarray(files.values(_PROBABILITIES, type, branches), float) if type else np.ones(branches)
        for entry in np.flatnonzero(~((probability >= 0) & (probability < 2)))[:1]:
            raise files.damaged(f"entry {entry:,} of {_PROBABILITIES} is {probability[entry]}")
        successor = files.indices("branch-to-target.bin", UINT64, branches, states)
        return Mdp(first_choice, first_successor, successor, probability)

    def model(self, sum_tolerance: float) -> ArrayModel:
        index, files, count = self.index, self.files, self.index.counts["states"]
        number = np.zeros(count, np.int32)
        number[self.states] = np.arange(len(self.states))
        successor = number[self.listed.successor[self.branches]]
        mdp = Mdp(self.first_choice, self.first_successor, successor, self._probabilities(sum_tolerance))
        labels = {name: files.annotated(label, "states")[self.states] for name, label in index.labels.items()}
        rewards = {name: self._rewards(reward, mdp) for name, reward in index.rewards.items()}
        mdp, action, rewards = _with_self_loops(_merged(mdp), self.action, rewards)
        if "deadlock" in labels:
            action[_idle_loops(mdp, labels["deadlock"], rewards.values())] = DEADLOCK
        built_in = {"init": np.arange(mdp.states) < len(self.initial), "deadlock": action[mdp.first_choice[:-1]] < 0}
        for name in sorted(labels.keys() & built_in.keys()):
            if (labels[name] != built_in[name]).any():
                labels[other := fresh(name, labels)] = labels[name]
                warn(f"{self.name}: its label '{name}' differs from the built-in one, and is called '{other}'")
            del labels[name]
        names = self.action_names
        if "" in names and not (action == (unnamed := names.index(""))).any():
            names, action = [name for name in names if name], action - (action > unnamed)
        classes = files.indices("valuations/states/valuation-to-class.bin", UINT32, count, max(len(index.layouts), 1))
        data = files.data.get("valuations/states/valuations.bin", bytearray())
        return ArrayModel(
            self.name,
            mdp,
            action,
            names,
            *variables_of(index, data, classes, self.states),
            labels=labels,
            rewards=rewards,
            starts=self._starts(),
            players=index.players,
            owner=files.indices("state-to-player.bin", UINT32, count, max(index.player_count, 1))[self.states],
            type=None if index.player_count else "dtmc",
            limits=index.limits,
        )

    def _probabilities(self, tolerance: float) -> Floats:
        probability, choice = self.listed.probability[self.branches], row_of(self.first_successor)
        sums = np.bincount(choice, probability, len(self.choices))
        errors, tolerance = np.abs(sums - 1), max(tolerance, 1e-14)
        if errors.max(initial=0) > min(ROUNDING, tolerance):
            worst = int(errors.argmax())
            state = self.states[row_of(self.first_choice)[worst]]
            cause = f"{self.name}: the probabilities of a choice of state {state:,} sum to {float(sums[worst])!r}"
            if errors[worst] > tolerance:
                raise ModelError(f"{cause}, not 1")
            warn(f"{cause}, and are scaled to sum to 1")
        # Scaling away a double's rounding would only move it.
        scaled: Floats = probability / np.where(errors > 1e-14, sums, 1)[choice]
        return scaled

    def _rewards(self, reward: Annotation, mdp: Mdp) -> Rewards:
        """A choice earns the mean of its branches' rewards, which leaves every expected value as it is."""
        of_choice = self.files.annotated(reward, "choices")[self.choices].astype(float)
        if "branches" in reward.files:
            weighted = mdp.probability * self.files.annotated(reward, "branches")[self.branches]
            with np.errstate(all="ignore"):
                of_choice += np.bincount(row_of(mdp.first_successor), weighted, mdp.choices)
        return Rewards(self.files.annotated(reward, "states")[self.states].astype(float), of_choice)

    def _starts(self) -> Floats:
        if self.index.starts:
            return self.files.annotated(self.index.starts, "states")[self.initial].astype(float)
        return np.full(len(self.initial), 1 / len(self.initial))


def _merged(mdp: Mdp) -> Mdp:
    """With one transition for the branches of a choice that have the same target."""
    pairs = row_of(mdp.first_successor).astype(np.int64) * mdp.states + mdp.successor
    if np.diff(np.sort(pairs, kind="stable")).all():
        return mdp
    _, first, group = np.unique(pairs, return_index=True, return_inverse=True)
    is_first = np.zeros(len(pairs), np.bool_)
    is_first[first] = True
    probability = np.bincount(first[group], mdp.probability, len(pairs))[is_first].astype(float)
    return Mdp(mdp.first_choice, offsets(is_first)[mdp.first_successor], mdp.successor[is_first], probability)


def _with_self_loops(mdp: Mdp, action: Ints, rewards: dict[str, Rewards]) -> tuple[Mdp, Ints, dict[str, Rewards]]:
    """With a DEADLOCK choice for each state that has none."""
    stuck = np.flatnonzero(np.diff(mdp.first_choice) == 0)
    choices = mdp.first_choice[stuck]
    transitions = mdp.first_successor[choices]
    looped = Mdp(
        offsets(np.maximum(np.diff(mdp.first_choice), 1)),
        offsets(np.insert(np.diff(mdp.first_successor), choices, 1)),
        np.insert(mdp.successor, transitions, stuck),
        np.insert(mdp.probability, transitions, 1.0),
    )
    rewards = {name: Rewards(each.state, np.insert(each.action, choices, 0.0)) for name, each in rewards.items()}
    return looped, np.insert(action, choices, DEADLOCK), rewards


def _idle_loops(mdp: Mdp, among: Bools, rewards: Iterable[Rewards]) -> Array:
    """The self-loops that a tool gave to the deadlocks `among` the states: a state's only choice, with no reward."""
    states = np.flatnonzero(among & (np.diff(mdp.first_successor[mdp.first_choice]) == 1))
    choices = mdp.first_choice[states]
    is_idle = mdp.successor[mdp.first_successor[choices]] == states
    for reward in rewards:
        is_idle &= np.asarray(reward.action)[choices] == 0
    return np.asarray(choices[is_idle])
