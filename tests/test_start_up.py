"""What a process loads."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT


def test_a_query_needs_neither_scipy_nor_the_agents():
    code = "import sys, mungo_gym; mungo_gym.query; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "mungo_gym.factory.query" in loaded
    assert not {"scipy.sparse", "scipy.special", "scipy.linalg", "mungo_gym.agents"} & set(loaded)


def test_importing_leaves_the_collector_and_the_import_system_alone():
    code = """
import gc, sys, gymnasium, numba
hooks = list(sys.meta_path)
gc.disable = gc.freeze = gc.set_threshold = None
import mungo_gym
mungo_gym.query
assert sys.meta_path == hooks
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("agents.agent", "Agent"),
        ("agents.automatic", "AutoQLearning"),
        ("agents.temporal_difference", "QLearning"),
        ("env.catalogue", "register"),
        ("env.factory", "build"),
        ("env.opponent", "Opponent"),
        ("rewards.task", "task_of"),
    ],
)
def test_the_module_paths_of_the_first_release_still_import(module, name):
    assert getattr(importlib.import_module(f"mungo_gym.{module}"), name).__name__ == name


@pytest.mark.slow
def test_the_catalogue_and_the_translator_work_from_a_zip_file(tmp_path):
    package = tmp_path / "site" / "mungo_gym"
    shutil.copytree(ROOT / "mungo_gym", package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "envs", package / "catalogue_data")
    archive = shutil.make_archive(str(tmp_path / "library"), "zip", package.parent)
    code = """
import gymnasium as gym, mungo_gym as mg
print(mg.__file__, mg.check(gym.make("Mungo/gambler-v0")).probability, mg.translate("GF a").states, sep="\\n")
"""
    variables = os.environ | {"PYTHONPATH": archive, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    file, probability, states = done.stdout.splitlines()
    assert (file.startswith(archive), float(probability), states) == (True, pytest.approx(5 / 7), "1")
