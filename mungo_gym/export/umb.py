"""Writes a model as UMB, the Unified Markov Binary format."""

import contextlib
import gzip
import io
import json
import lzma
import tarfile
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array, Bools, offsets
from mungo_gym.core.errors import ModelError, OptionError, require_choice, warn
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike
from mungo_gym.export.parts import action_rewards
from mungo_gym.model.model import DEADLOCK, Model
from mungo_gym.model.umb.index import OWN_GROUP, STARTS, UNNAMED, VERSION

_BOOL, _DOUBLE = {"type": "bool", "size": 1}, {"type": "double", "size": 64}


def to_umb(model: Model, path: PathLike, compression: str = "gzip") -> None:
    """Write a model, with its labels, rewards, action names, players and variables, for PRISM, Storm or Modest.

    Args:
        model: a Markov chain, MDP or game from any source.
        path: the file. `load_model` knows it by the suffix `.umb`.
        compression: `gzip`, `xz` or `none`.
    """
    require_choice("compression", compression, ("gzip", "xz", "none"))
    if not isinstance(model, Model):
        raise OptionError(f"to_umb takes a model, such as env.unwrapped.model, not {type(model).__name__}")
    if model.type == "bdp":
        raise ModelError(f"{model.name}: UMB cannot hold a branching process")
    files = _Writer(model.whole).files
    with replacing(path) as file, contextlib.ExitStack() as stack:
        stream: Any = file
        if compression == "gzip":
            stream = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0))
        elif compression == "xz":
            stream = stack.enter_context(lzma.open(file, "wb", preset=1))
        with tarfile.open(fileobj=stream, mode="w|") as archive:
            for name, data in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))


def _bit_set(mask: Bools) -> bytes:
    return np.packbits(np.pad(mask, (0, -len(mask) % 64)), bitorder="little").tobytes()


class _Writer:
    """The archive's files by name. The index comes first."""

    def __init__(self, model: Model) -> None:
        self.model, self.files = model, {"index.json": b""}
        self.annotations: dict[str, dict[str, Any]] = {}
        index = {"format-version": VERSION, "format-revision": 0, "file-data": {"tool": "mungo-gym"}}
        index["transition-system"] = self._transitions()
        self._labels()
        self._rewards()
        self._starts()
        if self.annotations:
            index["annotations"] = self.annotations
        if model.declarations:
            index["valuations"] = {"states": {"unique": True, "classes": [{"variables": self._variables()}]}}
        self.files["index.json"] = json.dumps(index, indent=1).encode()

    def _add(self, file: str, values: Array, dtype: str) -> None:
        self.files[file] = values.astype(dtype).tobytes()

    def _transitions(self) -> dict[str, Any]:
        model, (mdp, _, _, owner) = self.model, self.model.explored
        if model.type != "dtmc":
            self._add("state-to-choices.bin", mdp.first_choice, "<u8")
        if model.is_game:
            self._add("state-to-player.bin", owner, "<u4")
        self.files["state-is-initial.bin"] = _bit_set(np.arange(mdp.states) < len(model.starts))
        self._add("choice-to-branches.bin", mdp.first_successor, "<u8")
        self._add("branch-to-target.bin", mdp.successor, "<u8")
        self._add("branch-to-probability.bin", mdp.probability, "<f8")
        return {
            "time": "discrete",
            "#players": 0 if model.type == "dtmc" else max(len(model.players), 1),
            "#states": mdp.states,
            "#initial-states": len(model.starts),
            "#choices": mdp.choices,
            "#choice-actions": self._actions(),
            "#branches": len(mdp.successor),
            "#branch-actions": 0,
            "#observations": 0,
            "branch-probability-type": _DOUBLE,
        } | ({"player-names": model.players} if model.is_game else {})

    def _actions(self) -> int:
        """How many names were written. A deadlock's self-loop has the empty one."""
        names, action = list(self.model.action_names), self.model.explored.action.astype(np.int32)
        if (action == DEADLOCK).any():
            names += [""] * ("" not in names)
            action[action == DEADLOCK] = names.index("")
        if not any(names):
            return 0
        encoded = [name.encode(errors="replace") for name in names]
        self._add("actions/choices/values.bin", action, "<u4")
        self._add("actions/choices/string-mapping.bin", offsets([len(name) for name in encoded]), "<u8")
        self.files["actions/choices/strings.bin"] = b"".join(encoded)
        return len(names)

    def _annotate(self, group: str, key: str, alias: str, **values: Array) -> None:
        is_label = group == "aps"
        described = {"applies-to": list(values), "type": _BOOL if is_label else _DOUBLE}
        self.annotations.setdefault(group, {})[key] = ({"alias": alias} if alias else {}) | described
        for place, each in values.items():
            data = _bit_set(each) if is_label else each.astype("<f8").tobytes()
            self.files[f"annotations/{group}/{key}/{place}/values.bin"] = data

    def _labels(self) -> None:
        names = [*self.model.labels, "deadlock"]
        for number, (name, holds) in enumerate(zip(names, self.model.truths(names))):
            self._annotate("aps", f"label-{number}", name, states=holds)

    def _rewards(self) -> None:
        model = self.model
        for number, name in enumerate(model.reward_names):
            of_state, of_choice = model.state_rewards(number), action_rewards(model, number)
            parts = {"states": of_state} if of_state.any() or not of_choice.any() else {}
            parts |= {"choices": of_choice} if of_choice.any() else {}
            is_first = model.reward_names.index(name) == number
            self._annotate(
                "rewards", UNNAMED if is_first and not name else f"reward-{number}", name * is_first, **parts
            )

    def _starts(self) -> None:
        model, starts = self.model, self.model.starts
        if (starts != starts[0]).any():
            warn(f"{model.name}: other tools will read the initial states, but not their unequal chances")
            self._annotate(OWN_GROUP, STARTS, "", states=np.pad(starts, (0, model.states - len(starts))))

    def _variables(self) -> list[dict[str, Any]]:
        """Each variable takes whole bytes."""
        described: list[dict[str, Any]] = []
        columns = []
        for variable, values in zip(self.model.declarations, self.model.valuations().T):
            name, low, high = variable.name, int(variable.low), int(variable.high)
            size = max(1, -(-(high - low).bit_length() // 8))
            if variable.is_boolean:
                described += [{"name": name, "type": _BOOL}, {"padding": 7}]
            elif variable.is_unbounded:
                described.append({"name": name, "type": {"type": "int", "size": 8 * size}})
                low = 0
            else:
                type = {"type": "uint", "size": 8 * size}
                described.append({"name": name, "type": type, "lower": low, "upper": high, "offset": low})
            columns.append((values - low).astype("<i8").view(np.uint8).reshape(-1, 8)[:, :size].copy())
        self.files["valuations/states/valuations.bin"] = np.hstack(columns).tobytes()
        return described
