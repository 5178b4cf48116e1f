"""A table and a run as the arrays of a file, with what they were learned on, so that nothing else reads them."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mungo_gym.agents.base.progress import PLACE, REALS, TOTALS
from mungo_gym.agents.base.table import Rows
from mungo_gym.automata.hoa.files import to_hoa
from mungo_gym.core.arrays import Array, row_of
from mungo_gym.core.errors import MungoError, OptionError, ParseError
from mungo_gym.core.text import PathLike
from mungo_gym.env.task import Task, find_task, layers
from mungo_gym.expressions.reader import without_comments
from mungo_gym.rewards.wrapper import SchemeReward, objective_of

_COLUMNS = {"values": "values", "second": "auxiliary", "visits": "visits"}
"""The table's columns, by their names in a file."""
Fingerprint = dict[str, Any]
_SAME_OBJECTIVE = (
    ". Spot and the built-in translator give different automata for one objective, and so may different options. "
    "To use the automaton that a saved agent holds, make the env with automaton_from=FILE (--automaton-from FILE)"
)


class Layout(NamedTuple):
    """How entries are numbered. A place in an episode and an agent's own arrays fit only the layout that left them."""

    compiled: bool
    narrowing: str | None = None
    """In compiled code, a digest of the shield's choices and the opponent's play, if there are any."""

    @classmethod
    def on(cls, task: Task) -> "Layout":
        """That of the compiled loop."""
        parts = [part.tobytes() for part in (task.allowed, task.min_play) if part is not None]
        return cls(True, hashlib.sha256(b"".join(parts)).hexdigest() if parts else None)


class Absent(NamedTuple):
    """Stands for the env of an agent that was loaded without one."""

    header: dict[str, Any]


@contextlib.contextmanager
def reading(path: PathLike, *errors: type[Exception]) -> Iterator[None]:
    """Reports a part that is missing or misshapen, and these other errors, as damage to the file."""
    damage: tuple[type[Exception], ...] = (KeyError, IndexError, ValueError, *errors)
    try:
        yield
    except MungoError:
        raise
    except damage as error:
        raise ParseError(f"{path}: the Q-table is damaged ({error!r})") from None


def arrays_of(rows: Rows, saved: Array, runs: Array) -> dict[str, Array]:
    """The `saved` rows of a table, and the run."""
    first, sign, action, entries = rows.listed(saved)
    arrays = {"observations": rows.observations(saved), "first": first, "sign": sign, "action": action}
    arrays |= {name: getattr(rows.table, column)[entries] for name, column in _COLUMNS.items()}
    for name, fields in (("counts", TOTALS + PLACE), ("reals", REALS)):
        arrays[name] = np.concatenate([runs[field] for field in fields])
    return arrays


def restore_table(rows: Rows, arrays: dict[str, Array], is_shielded: bool) -> None:
    """Give each entry what was saved for its observation and action. Only under a shield may that be nothing."""
    if not len(arrays["sign"]):
        return
    place = np.full((len(arrays["sign"]), rows.actions), -1, np.int32)
    place[row_of(arrays["first"]), arrays["action"]] = np.arange(len(arrays["action"]))
    first, _, action, entries = rows.listed(rows.claim(arrays["observations"], place >= 0, arrays["sign"]))
    saved = place[row_of(first), action]
    if (saved < 0).any() and not is_shielded:
        raise OptionError(
            "the agent was learned under a shield or other action masks that this env lacks; "
            "load it with the same wrappers (--shield)"
        )
    for name, column in _COLUMNS.items():
        getattr(rows.table, column)[entries[saved >= 0]] = arrays[name][saved[saved >= 0]]


def restore_run(runs: Array, arrays: dict[str, Array], with_place: bool) -> None:
    """Take over the totals, and perhaps the place within the episode."""
    saved = dict(zip(TOTALS + PLACE + REALS, [*arrays["counts"], *arrays["reals"]], strict=True))
    for field in TOTALS + REALS + (PLACE if with_place else ()):
        runs[field] = saved[field]


def fingerprint_of(env: gym.Env[Any, Any], spaces: tuple[gym.Space[Any], gym.Space[Any]] | None = None) -> Fingerprint:
    """Names and digests of the env's parts, as JSON values. Comments, layout and paths do not enter the digests.

    `spaces` replace the env's own, where vector wrappers around it change them.
    """
    found: Fingerprint = {}
    task = find_task(env)
    if env.has_wrapper_attr("monitor"):
        automaton = env.get_wrapper_attr("monitor").automaton
        bare = to_hoa(dataclasses.replace(automaton, name="", state_names=()))
        found["automaton"] = {"name": automaton.name, "digest": _digest(bare.encode()), "hoa": to_hoa(automaton)}
    if env.has_wrapper_attr("monitor") and env.has_wrapper_attr("model"):
        model = env.get_wrapper_attr("model")
        text = "".join(without_comments(model.definition).split())
        digest = model.fingerprint if task else _digest(text.encode())
        found["constants"] = model.constants
        found["model"] = {"name": os.path.basename(model.name), "digest": digest}
        if getattr(env.unwrapped, "own", None):
            found["kind of observation"] = {"name": "own", "digest": "own"}
    else:
        spec = env.unwrapped.spec
        name = spec.id if spec else type(env.unwrapped).__name__
        found["env"] = {"name": name, "digest": name}
    if task:
        arrays = task.product.automaton_state, task.product.event, task.product.min_moves
        found["labelling"] = _digest(b"".join(array.astype("<i4").tobytes() for array in arrays))
    if objective := objective_of(env):
        for part, (name, content) in objective.fingerprint().items():
            digest = content if isinstance(content, str) else _digest(json.dumps(content).encode())
            found[part] = {"name": name, "digest": digest}
    for layer in layers(env):
        if isinstance(layer, SchemeReward):
            found["scheme"] = {"name": layer.scheme.name, "digest": layer.payments.memory_states}
    space, actions = spaces or (env.observation_space, env.action_space)
    sizes = getattr(space, "n", getattr(space, "nvec", space.shape))
    found["observation space"] = {"name": str(space), "digest": str(getattr(sizes, "tolist", lambda: sizes)())}
    if isinstance(space, gym.spaces.Discrete) and space.start:
        found["observation space"]["start"] = int(space.start)
    found["action space"] = {"name": str(actions), "digest": int(getattr(actions, "n", 0))}
    return found


def require_same(learned: Fingerprint, given: Fingerprint, what: str, spaces: bool = True) -> None:
    """Refuse an env other than the one that `what` was learned on, naming what differs."""
    old, new = learned.get("constants", {}), given.get("constants", {})
    if old.keys() == new.keys() and old != new:
        changed = [name for name in old if old[name] != new[name]]
        values = (", ".join(f"{name}={constants[name]}" for name in changed) for constants in (old, new))
        raise OptionError("{} was learned with other constants: {}, not {}".format(what, *values))
    # A model that shows the user's own observations stands for their real env, and an agent may go between the two.
    sides = learned, given
    stands_in = any("kind of observation" in side for side in sides) and any("env" in side for side in sides)
    if "model" in learned and "model" not in given and not stands_in:
        raise OptionError(f"{what} was learned on the model '{learned['model']['name']}', which this env lacks")
    world = () if stands_in else ("env", "model", "kind of observation")
    parts = *world, "reward machine", "automaton", "cost", "scheme"
    for part in (*parts, *("observation space", "action space") * spaces):
        before, now = (side.get(part, {"name": "none", "digest": 1}) for side in (learned, given))
        if before["digest"] != now["digest"]:
            other = "which has changed since" if before["name"] == now["name"] else f"not '{now['name']}'"
            if part == "automaton" and before["name"] == now["name"]:
                other += _SAME_OBJECTIVE
            raise OptionError(f"{what} was learned with another {part}: '{before['name']}', {other}")
    # An outside env has a labelling only while its table is trusted, which may differ between releases.
    if not stands_in and all("labelling" in side for side in sides) and learned["labelling"] != given["labelling"]:
        raise OptionError(f"{what} was learned on a model with other labels or players")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
