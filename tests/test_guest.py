"""Running a copy of the user's wrappers changes nothing that another thread, or the user afterwards, can notice."""

import builtins
import contextlib
import gc
import importlib
import io
import logging
import random
import sys
import threading
import warnings
from pathlib import Path
from random import random as draw

import gymnasium as gym
import numpy as np
import pytest
from support import BET, DUEL, REACH_A, bet

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.env.stack import copying

LOGGER = logging.getLogger("user")


def shared_state():
    torch = sys.modules.get("torch")
    _, words, place, *_ = np.random.get_state()  # noqa: NPY002
    return {
        "builtins": (builtins.open, builtins.print, builtins.__import__, io.open),
        "streams": (sys.stdout, sys.stderr),
        "warnings": (id(warnings.filters), list(warnings.filters), warnings.showwarning),
        "loggers": (logging.Logger.handle, logging.root.manager.disable, LOGGER.disabled, list(logging.root.handlers)),
        "generators": (random.getstate(), words.tobytes(), place, torch and torch.get_rng_state().numpy().tobytes()),
    }


@contextlib.contextmanager
def in_another_thread(work):
    over = threading.Event()

    def repeat():
        while not over.wait(0.001):
            work()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class Calling(gym.Wrapper):
    """Calls `extra` in each step, and swaps the two actions if that returns True."""

    def __init__(self, env, extra):
        super().__init__(env)
        self.extra = extra

    def step(self, action):
        return self.env.step(1 - action if self.extra() is True else action)


def verified(env):
    return pytest.approx(mg.verify(env, lambda _: 1).probability)


def noisy():
    random.seed(0), np.random.seed(0), random.random(), draw(), np.random.rand(), np.random.ranf()  # noqa: NPY002
    print("step"), print("step", file=sys.stderr), sys.stdout.write("step")
    LOGGER.error("step"), logging.getLogger("user").getChild("part").error("step"), logging.error("step")
    warnings.warn("step", stacklevel=1), gym.logger.warn("step"), np.log(np.zeros(1))


CALLS = {
    "verify": lambda: verified(Calling(bet(), noisy)) == 0.9,
    "audit": lambda: mg.audit(Calling(bet(), noisy)),
    "an agent's masks": lambda: QLearning(Calling(bet(), noisy), seed=0),
    "sweep": lambda: mg.sweep(DUEL, REACH_A, opponent="random", learners=["Q"], seeds=2, steps=50, points=2),
}


@pytest.mark.parametrize("name", CALLS)
def test_another_thread_notices_nothing(name, capsys, caplog, recwarn):
    assert CALLS[name]()  # a first call imports packages and compiles kernels
    capsys.readouterr()
    before, changed = shared_state(), set()

    def compare():
        changed.update(name for name, value in shared_state().items() if value != before[name])

    with in_another_thread(compare):
        CALLS[name]()
    compare()
    warned = [str(each.message) for each in recwarn]
    assert (changed, capsys.readouterr(), caplog.text, warned) == (set(), ("", ""), "", [])


def test_the_copy_writes_no_file(tmp_path):
    def write():
        import pathlib

        with open(tmp_path / "a", "x") as one, (tmp_path / "b").open("a") as other:
            print("step", file=one), other.write("step")
        Path(str(tmp_path), "c").write_text("step"), pathlib.Path(tmp_path, "d").write_bytes(b"step")
        np.save(tmp_path / "e", [0])
        logging.FileHandler(tmp_path / "f").close()

    assert verified(Calling(bet(), write)) == 0.9
    assert not list(tmp_path.iterdir())


def test_the_copy_saves_no_table(tmp_path):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"step": [0]})
    env = Calling(bet(), lambda: (table.to_csv(tmp_path / "a"), pandas.Series([0]).head().to_csv(tmp_path / "b")))
    assert verified(env) == 0.9
    assert not list(tmp_path.iterdir())


def imports_within():
    from numpy.random import rand

    return bool(rand() < 1e-9)  # noqa: NPY002


@pytest.mark.parametrize("rare", [imports_within, lambda: draw() < 1e-9])
def test_a_rare_global_draw_is_refused_however_it_is_imported(rare):
    before = shared_state()
    with pytest.raises(mg.OptionError, match=r"Calling: .* on chance"):
        verified(Calling(bet(), rare))
    assert shared_state() == before


def test_the_copy_leaves_the_generator_of_pytorch_alone():
    torch = pytest.importorskip("torch")
    before = shared_state()
    assert verified(Calling(bet(), lambda: (torch.manual_seed(1), torch.randn(1)))) == 0.9
    with pytest.raises(mg.OptionError, match=r"Calling: .* on chance"):
        verified(Calling(bet(), lambda: bool(torch.distributions.Bernoulli(0.5).sample())))
    assert shared_state() == before


def test_the_copy_does_not_seed_the_process_through_stable_baselines():
    utils = pytest.importorskip("stable_baselines3.common.utils")
    before = shared_state()
    assert verified(Calling(bet(), lambda: utils.set_random_seed(1))) == 0.9
    assert shared_state() == before


INSTALLED = """
import random
import gymnasium as gym

def rarely():
    return random.random() < 1e-9

class Slipping(gym.Wrapper):
    def step(self, action):
        return self.env.step(action ^ rarely())
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "some_wrappers.py").write_text(INSTALLED)
    monkeypatch.syspath_prepend(tmp_path)
    is_installed = copying._is_installed
    monkeypatch.setattr(copying, "_is_installed", lambda path: "some_wrappers" in path or is_installed(path))
    yield importlib.import_module("some_wrappers")
    del sys.modules["some_wrappers"]


def test_a_rare_draw_of_an_installed_wrapper_is_refused(installed):
    before = shared_state()
    with pytest.raises(mg.OptionError, match=r"Slipping: .* on chance"):
        verified(installed.Slipping(bet()))
    assert shared_state() == before


def test_a_draw_that_cannot_be_replaced_is_warned_of(installed):
    with pytest.warns(mg.MungoWarning, match="draws from a global random generator"):
        verified(Calling(bet(), installed.rarely))


def test_the_draws_of_another_thread_are_not_blamed_on_the_wrappers():
    with in_another_thread(random.random):
        assert verified(Calling(bet(), tuple)) == 0.9


def test_the_envs_of_workers_are_fetched_without_searching_the_heap(tmp_path, monkeypatch):
    def swap():
        (tmp_path / "log").write_text("step"), LOGGER.error("step"), np.random.rand()  # noqa: NPY002
        return True

    monkeypatch.delattr(gc, "get_objects")  # a forked worker inherits this
    envs = mg.make_vec(BET, REACH_A, 2, vectorization_mode="async", wrappers=[lambda env: Calling(env, swap)])
    with contextlib.closing(envs):
        assert verified(envs) == 0.2
    assert not list(tmp_path.iterdir())
