"""Keeps the module paths of release 0.1 importable: saved Gymnasium specs, pickles and programs name them.

The library itself never imports by these names.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mungo_gym.agents.agent": "mungo_gym.agents.base.agent",
    "mungo_gym.agents.automatic": "mungo_gym.agents.auto_q.agent",
    "mungo_gym.agents.temporal_difference": "mungo_gym.agents",
    "mungo_gym.env.catalogue": "mungo_gym.factory.catalogue",
    "mungo_gym.env.factory": "mungo_gym.factory.make",
    "mungo_gym.env.opponent": "mungo_gym.factory.opponent",
    "mungo_gym.env.two_player": "mungo_gym.factory.two_player",
    "mungo_gym.rewards.task": "mungo_gym.env.task",
}


class _FormerPaths:
    """A finder and loader for Python's import system, which gives the moved module itself."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_former_paths() -> None:
    """Let `import` find the moved modules under their former names."""
    sys.meta_path.append(_FormerPaths())
