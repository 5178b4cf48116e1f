"""Machine code on disk is used only for the source that it was compiled from."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

KERNEL = """
from mungo_gym.core import constant
from mungo_gym.core.jit import kernel

@kernel
def answer():
    return constant.ANSWER
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_an_upgrade_whose_data_file_cannot_be_written_runs_no_old_code(tmp_path):
    core = tmp_path / "mungo_gym" / "core"
    shutil.copytree(ROOT / "mungo_gym" / "core", core, ignore=shutil.ignore_patterns("__pycache__"))
    (core.parent / "__init__.py").touch()
    (core / "example.py").write_text(KERNEL)

    def run(answer, largest_file=-1):
        (core / "constant.py").write_text(f"ANSWER = {answer}")
        limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_file}, -1))"
        script = f"{limit}; from mungo_gym.core.example import answer; print(answer())"
        variables = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        done = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, env=variables, capture_output=True)
        return int(done.stdout), b"compiling" in done.stderr

    assert run(1) == (1, True)
    assert run(1) == (1, False)
    assert run(2, largest_file=2048) == (2, True)
    assert run(2) == (2, True)
