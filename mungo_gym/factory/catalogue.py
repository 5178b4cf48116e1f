"""The catalogue: reads the entries in `envs/` and registers them, and users' own, with Gymnasium."""

import functools
import os
import sys
import tempfile
import zipfile
import zipimport
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from mungo_gym.core.errors import OptionError, suggestion

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

NAMESPACE = "Mungo"
ENTRY_POINT = "mungo_gym.factory.make:build_single"
_FORMER_ENTRY_POINT = "mungo_gym.env.factory:build"
_FILES = ("model", "automaton")
_IN_CATALOGUE = "catalogue:"
"""In a spec, this stands for the catalogue's folder, wherever the package is installed."""
_WIRING: dict[str, Any] = {
    "entry_point": ENTRY_POINT,
    "vector_entry_point": "mungo_gym.factory.make:build_vector",
    # The env enforces the order itself, and each further wrapper would slow every step.
    "order_enforce": False,
    "disable_env_checker": True,
}
FAMILY_ENTRY_POINT = "mungo_gym.factory.family:build_single"
_FAMILY_WIRING: dict[str, Any] = _WIRING | {
    "entry_point": FAMILY_ENTRY_POINT,
    "vector_entry_point": "mungo_gym.factory.family:build_vector",
}
FAMILIES = {f"{NAMESPACE}/letter-world-v0": {"draw": "mungo_gym.maps.letter_world:draw", "episode_length": 75}}
"""The built-in families, by id. Having no one model and no optimum, they are no entries of `catalogue`."""


@dataclass(frozen=True)
class Entry:
    """One environment of the catalogue."""

    id: str
    title: str
    description: str
    formula: str
    """The objective in LTL. The entry's automaton has the same language."""
    optimum: float
    """With the default constants."""
    optimum_source: str
    constants: dict[str, str]
    """What each adjustable constant means."""
    options: dict[str, Any]
    """The arguments of `make` that give this environment."""


@functools.cache
def catalogue() -> dict[str, Entry]:
    """The built-in environments, by id."""
    entries = [_entry(path) for path in sorted(_folder().glob("*/*.toml"), key=lambda path: path.stem)]
    return {entry.id: entry for entry in entries}


def _folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    if isinstance(loader := __spec__.loader, zipimport.zipimporter):
        package = Path(_unpacked(loader.archive).name) / package.relative_to(Path(loader.archive).resolve())
    return package / "catalogue_data" if (package / "catalogue_data").is_dir() else package.parent / "envs"


@functools.cache
def _unpacked(archive: str) -> "tempfile.TemporaryDirectory[str]":
    """The catalogue's files out of a zip file, for as long as the process runs: an entry names them by their paths."""
    folder = tempfile.TemporaryDirectory(prefix="mungo-gym-")
    with zipfile.ZipFile(archive) as files:
        ours = [name for name in files.namelist() if {"catalogue_data", "envs"} & set(name.split("/")[-3:-2])]
        files.extractall(folder.name, ours)
    return folder


def _entry(path: Path) -> Entry:
    fields = tomllib.loads(path.read_text(encoding="utf-8"))
    files = {name: str(path.parent / fields.pop(name)) for name in _FILES}
    options = files | fields.pop("options", {})
    return Entry(f"{NAMESPACE}/{path.stem}-v{fields.pop('version', 0)}", options=options, **fields)


def register(id: str, model: Any, automaton: Any = None, **options: Any) -> None:
    """Give a model and its objective an id for `gym.make`. The arguments are those of `make`."""
    given = {"model": model, "automaton": automaton, **options}
    for name in (*_FILES, "ltl_file", "reward_machine"):
        # The id must keep working when the working folder changes.
        if isinstance(given.get(name), str | os.PathLike) and "\n" not in str(given[name]):
            given[name] = os.path.abspath(given[name])
    gym.register(id, kwargs={"defaults": given}, **_WIRING)


def register_catalogue() -> None:
    """Register every built-in id."""
    for entry in catalogue().values():
        if entry.id not in gym.registry:
            gym.register(entry.id, kwargs={"defaults": _without_folder(entry.options)}, **_WIRING)
    for id, options in FAMILIES.items():
        if id not in gym.registry:
            gym.register(id, kwargs=dict(options), **_FAMILY_WIRING)


def _without_folder(options: dict[str, Any]) -> dict[str, Any]:
    """An entry's options, with each file named by its place in the catalogue."""
    places = {name: "/".join(PureWindowsPath(options[name]).parts[-2:]) for name in _FILES}  # reads / and \\ alike
    return options | {name: _IN_CATALOGUE + place for name, place in places.items()}


def is_built_in(defaults: dict[str, Any]) -> bool:
    """Whether these are the arguments that one of the catalogue's ids was registered with."""
    return isinstance(defaults.get("model"), str) and defaults["model"].startswith(_IN_CATALOGUE)


def located(defaults: dict[str, Any]) -> dict[str, Any]:
    """The arguments that an id was registered with, with the catalogue's files as this installation has them.

    A spec saved by version 0.1.0 names those files by their paths. If they are gone, and the spec is an entry's in
    all else, it gets that entry's files.
    """
    if not all(isinstance(defaults.get(name), str) for name in _FILES):
        return defaults
    if all(defaults[name].startswith(_IN_CATALOGUE) for name in _FILES):
        return defaults | {name: str(_folder() / defaults[name].removeprefix(_IN_CATALOGUE)) for name in _FILES}
    in_an_installation = PureWindowsPath(defaults["model"]).parent.parent.name in ("catalogue_data", "envs")
    if in_an_installation and not any(os.path.exists(defaults[name]) for name in _FILES):
        for entry in catalogue().values():
            if _without_folder(entry.options) == _without_folder(defaults):
                return dict(entry.options)
    return defaults


def family_spec(draw: Any) -> EnvSpec:
    """The spec of the family that a function draws."""
    return EnvSpec(f"{NAMESPACE}/family-v0", kwargs={"draw": draw}, **_FAMILY_WIRING)


def spec_of(source: Any) -> EnvSpec:
    """The spec of a registered id, or else one for a model."""
    spec = gym.registry.get(source.removeprefix("mungo_gym:")) if isinstance(source, str) else None
    if spec is not None and spec.entry_point in (ENTRY_POINT, _FORMER_ENTRY_POINT, FAMILY_ENTRY_POINT):
        return spec
    if isinstance(source, str) and source.startswith(f"{NAMESPACE}/") and not os.path.exists(source):
        if not catalogue():
            raise OptionError(f"there is no environment '{source}': this installation lacks mungo_gym/catalogue_data")
        raise OptionError(f"there is no environment '{source}'{suggestion(source, [*catalogue(), *FAMILIES])}")
    if isinstance(source, gym.Env):
        raise OptionError("expected a model, not an env: pass env.unwrapped.model, or else use mg.with_objective")
    model = os.fspath(source) if isinstance(source, os.PathLike) else source
    return EnvSpec(f"{NAMESPACE}/custom-v0", kwargs={"model": model}, **_WIRING)
