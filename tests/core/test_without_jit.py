"""With NUMBA_DISABLE_JIT=1 the kernels run as Python, and give what their machine code gives."""

import json
import os
import subprocess
import sys
import warnings

import gymnasium as gym
import numba
import numpy as np
import pytest
from support import OFTEN_A, module

import mungo_gym as mg
from mungo_gym import agents

# Its keys fill two words, and its commands more than one word of the sieve.
WIDE = module(
    "x : [0..70]; up : int; down : int init -5;"
    + "".join(f"[] x={x} -> 0.9 : (x'={x + 1}) & (up'=2147483647) + 0.1 : (x'=70) & (down'=-9);" for x in range(70))
    + "[] x=70 -> true;",
    after='label "a" = x=70 & down=-5;',
)


def results():
    found = {"wide": [mg.check(mg.make(WIDE, OFTEN_A)).probability]}
    for name in ("gambler", "cops-and-robber"):
        env = gym.make(f"Mungo/{name}-v0")
        best = mg.check(env)
        found[name] = [best.probability, mg.verify(env, best.strategy).probability, mg.audit(env).probability]
    env = gym.make("Mungo/gambler-v0")
    for name in ("QLearning", "DoubleQLearning", "SarsaLambda", "AutoQLearning", "ModelBased"):
        found[name] = np.nan_to_num(getattr(agents, name)(env, seed=1).learn(steps=500).q_table).ravel().tolist()
    envs = gym.make_vec("Mungo/frozen-lake-4x4-v0", 8)
    envs.reset(seed=0)
    found["vector"] = np.ravel([envs.step(np.arange(8) % 4)[:4] for _ in range(30)]).tolist()
    return found


def test_the_results_are_the_same_and_nothing_warns():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    interpreted = json.loads(done.stdout)
    assert interpreted["wide"] == pytest.approx([0.9**70])
    for name, compiled in results().items():
        assert interpreted[name] == pytest.approx(compiled, rel=1e-9, abs=1e-12), name


if __name__ == "__main__":
    assert numba.config.DISABLE_JIT
    warnings.simplefilter("error", RuntimeWarning)
    print(json.dumps(results()))
