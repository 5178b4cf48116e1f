"""What a table was learned on, so that it is never read against something else."""

import dataclasses
import hashlib
import json
import os
from typing import Any

import gymnasium as gym

from mungo_gym.automata.hoa.files import to_hoa
from mungo_gym.core.errors import OptionError
from mungo_gym.env.task import find_task, layers
from mungo_gym.expressions.reader import without_comments
from mungo_gym.rewards.wrapper import SchemeReward, objective_of

Fingerprint = dict[str, Any]
_SAME_OBJECTIVE = (
    ". Spot and the built-in translator give different automata for one objective, and so may different options. "
    "To use the automaton that a saved agent holds, make the env with automaton_from=FILE (--automaton-from FILE)"
)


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
    if "model" in learned and "model" not in given:
        raise OptionError(f"{what} was learned on the model '{learned['model']['name']}', which this env lacks")
    parts = "env", "model", "reward machine", "automaton", "cost", "scheme"
    for part in (*parts, *("observation space", "action space") * spaces):
        before, now = (side.get(part, {"name": "none", "digest": 1}) for side in (learned, given))
        if before["digest"] != now["digest"]:
            other = "which has changed since" if before["name"] == now["name"] else f"not '{now['name']}'"
            if part == "automaton" and before["name"] == now["name"]:
                other += _SAME_OBJECTIVE
            raise OptionError(f"{what} was learned with another {part}: '{before['name']}', {other}")
    # An outside env has a labelling only while its table is trusted, which may differ between releases.
    if "labelling" in learned and "labelling" in given and learned["labelling"] != given["labelling"]:
        raise OptionError(f"{what} was learned on a model with other labels or players")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
