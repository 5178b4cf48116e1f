"""One small world in every source of a model, under every kind of objective, with values worked out by hand.

The agent starts left of a junction, and the goal is right of it. A move slips to each side once in ten, which at the
junction means into a hole. In the game a gate lies before the goal, where Min has a push that drops one
agent in four into a hole.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from support import hoa

import mungo_gym as mg
from mungo_gym import export

START, JUNCTION, GOAL, HOLE, GATE = range(5)
ACTIONS = UP, DOWN, LEFT, RIGHT = "up", "down", "left", "right"
PLACES = {START: (0, 1), JUNCTION: (1, 1), GOAL: (2, 1), HOLE: (1, 0), GATE: (2, 0)}


def moves(game):
    """{state: {action: {next state: probability}}}"""
    beyond = GATE if game else GOAL
    sideways = {START: 0.9, JUNCTION: 0.1}
    into_hole = {HOLE: 0.8, START: 0.1, beyond: 0.1}
    table = {
        START: {UP: sideways, DOWN: sideways, LEFT: {START: 1.0}, RIGHT: {JUNCTION: 0.8, START: 0.2}},
        JUNCTION: {UP: into_hole, DOWN: into_hole, LEFT: {START: 0.8, HOLE: 0.2}, RIGHT: {beyond: 0.8, HOLE: 0.2}},
        **{end: {action: {end: 1.0} for action in ACTIONS} for end in (GOAL, HOLE)},
    }
    return table | ({GATE: {"calm": {GOAL: 1.0}, "push": {GOAL: 0.75, HOLE: 0.25}}} if game else {})


def labels(state):
    return {"goal": state == GOAL, "hole": state == HOLE, "home": state == START}


def prism(game):
    def at(state, prime=""):
        return "(x{0}={1}) & (y{0}={2})".format(prime, *PLACES[state])

    commands = [
        f"[{action}] {at(state)} -> " + " + ".join(f"{p}:{at(to, chr(39))}" for to, p in outcomes.items()) + ";"
        for state, row in moves(game).items()
        for action, outcomes in row.items()
    ]
    players = "smg player me [up], [down], [left], [right] endplayer player you [calm], [push] endplayer"
    named = [f'label "{name}" = {at(state)};' for name, state in (("goal", GOAL), ("hole", HOLE), ("home", START))]
    module = ["module m x : [0..2]; y : [0..1] init 1;", *commands, "endmodule"]
    return "\n".join([players if game else "mdp", *module, *named, 'rewards "steps" true : 1; endrewards'])


def umb(game):
    export.to_umb(mg.load_model(prism(game)), "world.umb")
    return Path("world.umb")


class Place(NamedTuple):
    x: int
    y: int


def function(game):
    table, number = moves(game), {place: state for state, place in PLACES.items()}
    return mg.from_function(
        Place(*PLACES[START]),
        lambda at: {
            name: [(p, Place(*PLACES[to])) for to, p in row.items()] for name, row in table[number[at]].items()
        },
        lambda at: labels(number[at]),
        rewards={"steps": lambda at, action: 1},
        player=(lambda at: number[at] == GATE) if game else None,
    )


MAP = 'legend = {g = "goal", h = "hole", "@" = "home"}\nabsorbing = ["hole", "goal"]\nslip = 0.2\n\n#h#\n@.g\n#h#\n'


class Junction(gym.Env):
    """The world as a Gymnasium env with a table."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    observation_space, action_space, render_mode = gym.spaces.Discrete(4), gym.spaces.Discrete(4), "rgb_array"
    initial_state_distrib = np.eye(4)[START]

    def __init__(self):
        self.s = START
        self.P = {
            state: [[(p, to, float(to == GOAL), to in (GOAL, HOLE)) for to, p in row[way].items()] for way in ACTIONS]
            for state, row in moves(game=False).items()
        }

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = START
        return self.s, {}

    def step(self, action):
        draw = self.np_random.random()
        for chance, self.s, reward, over in self.P[self.s][action]:  # noqa: B007, B020
            if (draw := draw - chance) < 0:
                break
        return self.s, reward, over, False, {}

    def render(self):
        return np.full((8, 8, 3), 60 * self.s, np.uint8)


def arrays(game):
    names, states = [*ACTIONS, *(("calm", "push") if game else ())], range(5)
    table = np.zeros((len(states), len(names), len(states)))
    for state, row in moves(game).items():
        for action, outcomes in row.items():
            table[state, names.index(action), list(outcomes)] = list(outcomes.values())
    masks = {name: [labels(state)[name] for state in states] for name in labels(START)}
    player = [state == GATE for state in states] if game else None
    return mg.from_arrays(table, masks, START, {"steps": np.ones(len(states))}, player=player)


@dataclass(frozen=True)
class Source:
    model: object
    """From whether it is to be the game, to what `make` takes. None for an env under `with_objective`."""
    has_players: bool = False
    suffix: str | None = None
    """Of its file, if the command line can read it."""
    options: dict = field(default_factory=dict)

    @property
    def has_board(self):
        return "grid" in self.options or self.suffix == ".map"


BOARD = {"grid": [("x", "y")]}
SOURCES = {
    "PRISM": Source(prism, has_players=True, suffix=".prism", options=BOARD),
    "map": Source(lambda game: MAP, suffix=".map"),
    "from_arrays": Source(arrays, has_players=True),
    "from_env": Source(lambda game: mg.from_env(Junction(), labels)),
    "UMB": Source(umb, has_players=True, suffix=".umb", options=BOARD),
    "from_function": Source(function, has_players=True, options=BOARD),
    "with_objective": Source(None),
}


@dataclass(frozen=True)
class Kind:
    objective: dict
    best: float
    field: str = "probability"
    is_game: bool = False
    against_chance: float | None = None
    """The best if Min moves at random."""


REACH = hoa("State: 0 [!0&!1] 0 [0] 1 State: 1 [t] 1 {0}", ("goal", "hole"))
MACHINE = "0\n[1]\n(0,0,'!goal&!hole',ConstantRewardFunction(0))\n(0,1,'goal',ConstantRewardFunction(1))\n"
AT_JUNCTION = 0.8 * 0.9 / (1 - 0.2 * 0.9)
"""The mean discount on getting there, with γ = 0.9."""
KINDS = {
    "LTL": Kind({"ltl": "!hole U goal"}, 0.8),
    "HOA": Kind({"automaton": REACH}, 0.8),
    "Pmax": Kind({"property": 'Pmax=? [ !"hole" U "goal" ]'}, 0.8),
    "Pmin": Kind({"property": 'Pmin=? [ G !"goal" ]'}, 0.2),
    "LTLf": Kind({"ltlf": "G !hole & F (goal & WX false)", "horizon": 2}, 0.8 * 0.8),
    "cost": Kind({"property": 'Rmin=? [ F "goal" | "hole" ]'}, 1 / 0.8 + 1, "reward"),
    "machine": Kind({"reward_machine": MACHINE}, AT_JUNCTION * 0.8, "reward"),
    "game": Kind({"ltl": "!hole U goal"}, 0.8 * 0.75, is_game=True, against_chance=0.8 * 0.875),
    "machine on a game": Kind(
        {"reward_machine": MACHINE}, AT_JUNCTION * 0.8 * 0.9 * 0.75, "reward", True, AT_JUNCTION * 0.8 * 0.9 * 0.875
    ),
    "env's reward": Kind({"ltl": "G !hole", "reward": "env", "gamma": 0.9}, AT_JUNCTION * 0.8, "reward"),
}


@dataclass(frozen=True)
class Case:
    source: Source
    kind: Kind

    @property
    def model(self):
        return self.source.model(self.kind.is_game)

    def make(self, **options):
        if self.kind.field == "probability" and "reward" not in options:
            options["gamma"] = 0.9  # so that a short training can tell waiting from going on
        if self.source.model:
            return mg.make(self.model, **self.kind.objective, **self.source.options, **options)
        return mg.with_objective(Junction(), labels, **self.kind.objective, episode_length=100, **options)

    def make_vec(self, count, **options):
        if self.source.model:
            return mg.make_vec(self.model, num_envs=count, **self.kind.objective, **options)
        copies = gym.vector.SyncVectorEnv([Junction] * count)
        return mg.with_objective(copies, labels, **self.kind.objective, episode_length=100, **options)

    def action(self, env, name):
        names = getattr(env.unwrapped, "action_names", ACTIONS)
        return (names if name in names else ACTIONS).index(name)

    def value(self, result):
        return getattr(result, self.kind.field)
