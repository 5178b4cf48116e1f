"""`observation="own"`: a model shows what its real env shows under `with_objective`."""

import copy
import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.env.batches import rows_of, taken
from mungo_gym.env.stack.probe import key_of


class Cell(NamedTuple):
    x: int


def moves(cell):
    return {0: [(1, Cell(max(cell.x - 1, 0)))], 1: [(1, Cell(min(cell.x + 1, 3)))]}


def labels(cell):
    return {"a": cell.x == 0, "b": cell.x == 3}


def picture(cell):
    return np.full((4, 4, 3), 50 * cell.x, np.uint8)


IMAGE = spaces.Box(0, 255, (4, 4, 3), np.uint8)
VIEWS = {
    "discrete": (spaces.Discrete(4, start=5), lambda cell: 5 + cell.x),
    "vector": (spaces.Box(0, 1, (1,)), lambda cell: np.array([cell.x / 3], np.float32)),
    "image": (IMAGE, picture),
    "dict": (
        spaces.Dict(image=IMAGE, odd=spaces.Discrete(2)),
        lambda cell: {"image": picture(cell), "odd": cell.x % 2},
    ),
    "tuple": (spaces.Tuple([spaces.Discrete(2), spaces.MultiBinary(1)]), lambda cell: (cell.x // 2, [cell.x % 2])),
}


class Corridor(gym.Env):
    """The real env."""

    def __init__(self, view):
        self.observation_space, self.observe = VIEWS[view]
        self.action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.cell = Cell(1)
        return self.observe(self.cell), {}

    def step(self, action):
        self.cell = moves(self.cell)[int(action)][0][1]
        return self.observe(self.cell), 0.0, False, False, {}


def real(view, **options):
    return mg.with_objective(Corridor(view), lambda _, *, env: labels(env.cell), episode_length=20, **options)


def model_of(space, observe, moves=moves):
    return mg.from_function(Cell(1), moves, labels, observe=observe, observation_space=space)


def modelled(view, **options):
    return mg.make(model_of(*VIEWS[view]), observation="own", episode_length=20, **options)


def assert_same_runs(one, other):
    assert (one.observation_space, one.action_space) == (other.observation_space, other.action_space)
    random = np.random.default_rng(0)
    for seed in range(5):
        results = [env.reset(seed=seed) for env in (one, other)]
        for action in random.integers(one.action_space.n, size=8):
            assert results[1][0] in other.observation_space
            assert len({key_of((result[0], result[-1]["action_mask"])) for result in results}) == 1
            results = [env.step(action) for env in (one, other)]
            assert results[0][1:4] == results[1][1:4]
            if results[0][2]:
                break


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("options", [{}, {"flat": True}, {"on_the_fly": True}], ids=str)
def test_runs_are_those_of_the_real_env(view, options):
    task = {"ltl": "GF a & GF b", "reward": "k-counter", "counter_limit": 2, "flat": options.get("flat", False)}
    assert_same_runs(real(view, **task), modelled(view, **task | options))


@pytest.mark.parametrize(
    "task",
    [
        {"ltl": "FG (a & b) | GF a"},  # the automaton's choice is on a letter that the model never shows
        {"ltl": "FG b", "automaton_type": "ldba", "epsilon_edges": True},
        {"ltlf": "!a U (b & X b)", "horizon": 6, "reward": None},
        {"ltl": "FG a | FG b", "automaton_type": "slim"},
        {"property": 'Pmax=? [ !"a" U "b" ]'},
    ],
    ids=str,
)
def test_the_automaton_and_the_actions_are_those_of_the_real_env(task):
    task = {"reward": "multi-discount"} | task
    assert_same_runs(real("vector", **task), modelled("vector", **task))


@pytest.mark.parametrize("view", ["dict", "tuple"])
def test_a_vector_env_shows_what_single_envs_show(view):
    options = {"ltl": "F b", "observation": "own", "autoreset_mode": "SameStep", "reward": "multi-discount"}
    model = model_of(*VIEWS[view])
    fast, plain = (mg.make_vec(model, num_envs=2, **options, **mode) for mode in ({}, {"vectorization_mode": "sync"}))
    fast.reset(seed=0), plain.reset(seed=0)
    for _ in range(3):
        one, other = fast.step(np.array([0, 1])), plain.step(np.array([0, 1]))
        assert one[0] in fast.observation_space
        assert list(map(key_of, rows_of(one[0]))) == list(map(key_of, rows_of(other[0])))
    assert key_of(one[4]["final_obs"][1]) == key_of(other[4]["final_obs"][1])


def test_changing_an_observation_changes_no_later_one():
    env = modelled("dict", ltl="F b")
    env.reset()[0]["image"][:] = 0
    assert (env.reset()[0]["image"] == 50).all()


def blind(**options):
    """A coin puts the agent in cell 1 or 2, which look alike. The actions that reach `b` from them differ."""

    def guess(cell):
        return {action: [(1, Cell(3 if action == cell.x - 1 else 0))] for action in (0, 1)} if 0 < cell.x < 3 else {}

    space = spaces.Discrete(1)
    model = mg.from_function([Cell(1), Cell(2)], guess, labels, observe=lambda cell: 0, observation_space=space)
    return mg.make(model, ltl="F b", observation="own", **options)


def test_a_strategy_cannot_tell_apart_states_that_look_alike():
    env = blind()
    agent = QLearning(env, seed=0).learn(2000)
    for strategy in (agent, lambda seen: 1):
        report = mg.verify(env, strategy)
        assert (report.probability, report.optimum) == pytest.approx((0.5, 1))
    assert "share an observation" in report.why
    found = mg.evaluate(env, agent, episodes=200, horizon=3)
    assert found.met == pytest.approx(0.5, abs=0.15)
    assert mg.verify(env, mg.check(env)).probability == pytest.approx(1)
    with pytest.raises(mg.OptionError, match="state behind an observation"):
        QLearning(env, counterfactual=True)


@pytest.mark.parametrize("view", ["discrete", "tuple"])
def test_a_tabular_agent_of_the_real_env_is_verified_on_the_model(view):
    agent = QLearning(real(view, ltl="!a U b"), seed=0).learn(1000)
    assert mg.verify(modelled(view, ltl="!a U b"), agent).probability == pytest.approx(1)
    with pytest.raises(mg.OptionError, match="another automaton"):
        mg.verify(modelled(view, ltl="!b U a"), agent)


def test_a_shield_with_memory_shows_it_beside_the_automaton():
    env = modelled("dict", ltl="F b", shield="G (a -> X !a)")
    assert set(env.observation_space) == {"image", "odd", "shield", "automaton"}
    assert env.reset()[0] in env.observation_space
    assert mg.verify(env, lambda seen: 1).probability == pytest.approx(1)
    assert [env.step(0)[0]["odd"] for _ in range(2)] == [0, 1]


def test_an_env_is_copied_and_verified_under_a_wrapper():
    env = gym.wrappers.FlattenObservation(copy.deepcopy(modelled("dict", ltl="!a U b")))
    assert mg.verify(env, lambda seen: [0.5, 0.5]).probability == pytest.approx(1 / 3)


@pytest.mark.slow
def test_a_network_of_the_real_env_is_verified_on_images():
    sb3 = pytest.importorskip("stable_baselines3")
    from mungo_gym.agents.sb3 import ProductVecEnv

    space = spaces.Box(0, 255, (36, 36, 3), np.uint8)
    env = Corridor("image")
    env.observation_space, env.observe = space, lambda cell: np.full(space.shape, 50 * cell.x, np.uint8)
    twin = mg.make(model_of(space, env.observe), ltl="!a U b", observation="own")
    env = mg.with_objective(env, lambda _, *, env: labels(env.cell), ltl="!a U b", episode_length=100)
    network = sb3.PPO("MultiInputPolicy", env, n_steps=64, seed=0)
    found = mg.evaluate(env, network, episodes=300, deterministic=False)
    assert found.lower < mg.verify(twin, network, deterministic=False).probability < found.upper
    copies = ProductVecEnv(twin, 2)
    assert taken(copies.reset(), 0) in twin.observation_space
    sb3.PPO("MultiInputPolicy", copies, n_steps=32, n_epochs=1, seed=0).learn(64)


@pytest.mark.parametrize(
    ("space", "observe", "message"),
    [
        (spaces.Discrete(3), lambda cell: cell.x, r"gave 3 in the state Cell\(x=3\)"),
        (spaces.Discrete(4), lambda cell: cell.x / 2, "not in the observation_space"),
        (IMAGE, lambda cell: np.full((4, 4, 3), 256), "not in the observation_space"),
        (spaces.Box(0, 3, (2,)), lambda cell: [cell.x], "not in the observation_space"),
        (spaces.Dict(x=spaces.Discrete(4)), lambda cell: {"y": 0}, "not in the observation_space"),
        (spaces.Discrete(4), lambda cell: 1 // (2 - cell.x) % 4, r"ZeroDivisionError.*Cell\(x=2\)"),
        (spaces.Box(0, 1, (1,)), lambda cell, draw=np.random.default_rng(0).random: draw(1), "two different"),  # noqa: B008
        (spaces.Sequence(spaces.Discrete(4)), tuple, "fixed shape"),
        (None, None, "needs a model with observe="),
    ],
)
def test_a_wrong_observation_is_refused(space, observe, message):
    with pytest.raises(mg.MungoError, match=message):
        mg.verify(mg.make(model_of(space, observe), ltl="GF b", observation="own"), lambda seen: 1)


def test_flat_needs_own_observations():
    with pytest.raises(mg.OptionError, match="goes with observation='own'"):
        mg.make(model_of(None, None), ltl="F b", flat=True)


@pytest.mark.parametrize("on_the_fly", [False, True])
def test_actions_that_differ_from_the_real_ones_are_not_passed_over(on_the_fly):
    def run(moves, ltl="F b", **options):
        env = mg.make(model_of(*VIEWS["vector"], moves), ltl=ltl, observation="own", on_the_fly=on_the_fly, **options)
        env.reset()
        for _ in range(3):
            env.step(env.action_space.n // 2)

    with pytest.raises(mg.OptionError, match="actions are -1, 1"):
        run(lambda cell: {2 * action - 1: outcomes for action, outcomes in moves(cell).items()})
    with pytest.raises(mg.OptionError, match=r"choice in the state Cell\(x=3\)"):
        run(lambda cell: {} if cell.x == 3 else moves(cell), "FG b", automaton_type="slim")

    def one_way(cell):
        return {1: moves(cell)[1]} if cell.x == 2 else moves(cell)

    with pytest.warns(UserWarning, match=r"Cell\(x=2\) has no move for the action 0"):
        run(one_way)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(one_way, invalid_action="substitute")
