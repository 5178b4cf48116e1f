"""The envs and agents behind the files of release 0.2.0 in tests/saved/. It uses only that release's public names."""

import hashlib

import gymnasium as gym
import numpy as np

import mungo_gym as mg

LAKE, GAME = "Mungo/frozen-lake-8x8-v0", "Mungo/cops-and-robber-v0"
YARD = 'legend = {a = "a", b = "b", g = "goal", h = "hole"}\nslip = 0.2\n\n@a.h\n..b.\n...g\n'
MACHINE = "0\n[1]\n(0,1,'goal',ConstantRewardFunction(1))\n(0,0,'!goal',ConstantRewardFunction(0))\n"
JOBS = """bdp
module job
  s : [0..2];
  [outsource] s=0 -> (s'=2);
  [attempt] s=0 -> 0.25 : (s'=1) + 0.75 : (s'=2);
  [rest] s=2 -> true;
  [left] s=1 -> (s'=0);
  [right] s=1 -> (s'=0);
endmodule
player scheduler [outsource], [attempt], [rest] endplayer
player nature [left], [right] endplayer
rewards [outsource] true : 3; [attempt] true : 1; endrewards
"""
"""Always attempting costs 1 / (1 - 2 / 4) = 2, which is the least."""


def on_lake(cell):
    return {"goal": cell == 15, "hole": cell in (5, 7, 11, 12)}


def yard(**options):
    return mg.make(YARD, **({"ltl": "F goal", "reward": "multi-discount"} | options))


ENVS = {
    "plain": lambda: gym.make("Mungo/gambler-v0", reward="zeta-acc", max_episode_steps=9),
    "shield": lambda: mg.shield(yard(), "G !hole"),
    "slack": lambda: mg.shield(gym.make(LAKE), "G !hole", slack=0.1),
    "memory": lambda: mg.shield(yard(), "G (a -> X X !b)"),
    "factored memory": lambda: mg.shield(yard(observation="factored"), "G (a -> X X !b)"),
    "random opponent": lambda: gym.make(GAME, opponent="random"),
    "optimal opponent": lambda: mg.Opponent(gym.make(GAME)),
    "cost": lambda: mg.make(YARD, property='Rmin=? [ F "goal" ]'),
    "machine": lambda: mg.make(YARD, reward_machine=MACHINE, shaping=True),
    "on the fly": lambda: yard(observation="features", on_the_fly=True),
    "table": lambda: mg.with_objective(gym.make("FrozenLake-v1"), on_lake, ltl="!hole U goal"),
    "table and machine": lambda: mg.with_objective(gym.make("FrozenLake-v1"), on_lake, reward_machine=MACHINE),
}
WITH_SPECS = ["plain", "shield", "slack", "random opponent", "optimal opponent", "cost", "machine"]
AGENTS = {
    "ExpectedSarsa": ("ExpectedSarsa", "plain"),
    "shielded-QLearning": ("QLearning", "memory"),
    "shielded-AutoQLearning": ("AutoQLearning", "shield"),
    "shielded-ModelBased": ("ModelBased", "shield"),
    "opposed-QLearning": ("QLearning", "random opponent"),
    "opposed-AutoQLearning": ("AutoQLearning", "random opponent"),
    "opposed-ModelBased": ("ModelBased", "random opponent"),
    "table-QLearning": ("QLearning", "table"),
}


def behaviour(env):
    """The spaces, the automaton's size, and a digest of 300 seeded steps."""
    random, seen = np.random.default_rng(0), [env.reset(seed=0)[0]]
    for action in random.integers(env.action_space.n, size=300).tolist():
        observation, reward, terminated, truncated, info = env.step(action)
        seen += [observation, round(float(reward), 9), terminated, truncated, info["action_mask"]]
        if terminated or truncated:
            seen.append(env.reset()[0])
    steps = np.concatenate([np.ravel(each).astype("<f8") + 0.0 for each in seen])
    space = env.observation_space
    return {
        "observations": np.ravel(getattr(space, "n", getattr(space, "nvec", space.shape))).tolist(),
        "actions": int(env.action_space.n),
        "automaton states": env.get_wrapper_attr("monitor").automaton.states,
        "steps": hashlib.sha256(steps.tobytes()).hexdigest()[:16],
    }
