"""What a process loads."""

import gc
import subprocess
import sys

from mungo_gym.core.collector import long_lived


def test_a_query_needs_neither_scipy_nor_the_agents():
    code = "import sys, mungo_gym; mungo_gym.query; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "mungo_gym.factory.query" in loaded
    assert not {"scipy.sparse", "scipy.special", "scipy.linalg", "mungo_gym.agents"} & set(loaded)


def test_the_collector_is_left_as_it_was():
    frozen = gc.get_freeze_count()
    with long_lived():
        with long_lived():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()
    assert gc.get_freeze_count() == frozen
