"""The observations "image" and "subgoal"."""

import numpy as np
import pytest

import mungo_gym as mg
from mungo_gym.agents import QLearning
from mungo_gym.core.errors import OptionError
from mungo_gym.env.task import task_of

ROOM = "a.b\n.@.\nc.d\n"
UP, DOWN, LEFT, RIGHT = range(4)
REACH, AVOID, REACH_NEXT, AVOID_NEXT = range(4, 8)


def marked(observation, plane, x=1, y=1):
    """The cells of ROOM on which a plane is set, for an agent at (x, y)."""
    cells = np.array([list(row) for row in ROOM.split()])
    return "".join(sorted(cells[observation[plane, 2 - y : 5 - y, 2 - x : 5 - x] > 0]))


def towards_a_subgoal(observation):
    """On an open board: the move that ends nearest to a cell to reach, and on none to avoid."""
    middle = np.array(observation.shape[1:]) // 2
    ends, goals = np.add(middle, [(-1, 0), (1, 0), (0, -1), (0, 1)]), np.argwhere(observation[REACH])
    blocked = observation[[0, AVOID]].any(axis=0)[tuple(ends.T)]
    return int((np.abs(ends[:, None] - goals).sum(axis=2).min(axis=1, initial=50) + 100 * blocked).argmin())


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("!c U (a & (!d U b))", ["a", "c", "b", "d"]),
        ("F a & F b", ["ab", "", "ab", ""]),
        ("(c -> F d) U a", ["a", "c", "....@abcd", ""]),
    ],
)
def test_subgoals_are_progress_and_traps_or_setbacks(formula, expected):
    observation, _ = mg.make(ROOM, ltl=formula, observation="subgoal").reset(seed=0)
    assert [marked(observation, plane) for plane in range(4, 8)] == expected


def test_subgoals_are_those_after_the_letter_under_the_agent():
    env = mg.make(ROOM, ltl="F (a & F b)", observation="subgoal")
    env.reset(seed=0)
    env.step(UP)
    observation = env.step(LEFT)[0]
    assert marked(observation, REACH, 0, 0) == "b"
    assert env.unwrapped.decode(env.step(DOWN)[0])[0] == (0, 1)
    assert np.argwhere(observation[0] == 0).tolist() == [[y, x] for y in (2, 3, 4) for x in (2, 3, 4)]


def test_a_torus_repeats_in_the_same_space():
    plain, torus = (mg.make(text, ltl="F a", observation="subgoal") for text in (ROOM, "wrap = true\n" + ROOM))
    observation, _ = torus.reset(seed=0)
    assert plain.observation_space == torus.observation_space
    assert np.argwhere(observation[REACH]).tolist() == [[1, 1], [1, 4], [4, 1], [4, 4]]
    assert not observation[0].any()


def test_one_strategy_on_subgoals_is_verified_on_several_formulas():
    visit = mg.verify(mg.make(ROOM, ltl="!c U (a & F b)", observation="subgoal"), towards_a_subgoal)
    patrol = mg.verify(mg.make(ROOM, ltl="GF a & GF b & G !c", observation="subgoal"), towards_a_subgoal)
    assert (visit.probability, visit.steps) == pytest.approx((1, 4))
    assert (patrol.probability, patrol.period) == pytest.approx((1, 4))


def test_an_image_shows_the_walls_the_agent_the_labels_and_the_automaton():
    env = mg.make("a#b\n.@.\n", ltl="F a", observation="image")
    observation, _ = env.reset(seed=0)
    assert [np.argwhere(plane).tolist() for plane in observation[[0, 4, 5, 6]]] == [
        [[0, 1]],
        [[1, 1]],
        [[0, 0]],
        [[0, 2]],
    ]
    assert np.flatnonzero(observation[7:].all(axis=(1, 2))).tolist() == [env.unwrapped.automaton_state]
    assert env.unwrapped.decode(observation)[0] == (1, 1)
    task = task_of(env)
    assert task.indices(task.observations(np.arange(task.size))).tolist() == list(range(task.size))


@pytest.mark.parametrize("kind", ["image", "subgoal"])
def test_the_vector_env_shows_the_same_planes(kind):
    single, vector = (make(ROOM, ltl="F (a & F b)", observation=kind) for make in (mg.make, mg.make_vec))
    assert (single.reset(seed=0)[0] == vector.reset(seed=0)[0][0]).all()
    for action in (UP, LEFT, RIGHT):
        assert (single.step(action)[0] == vector.step(np.array([action]))[0][0]).all()


@pytest.mark.parametrize("reward", ["zeta-reach", "k-counter"])
@pytest.mark.parametrize("kind", ["image", "subgoal"])
def test_a_table_learns_from_planes_with_or_without_a_memory(kind, reward):
    env = mg.make("@.a\n", ltl="F a", observation=kind, reward=reward, gamma=0.9)
    agent = QLearning(env, seed=0)
    agent.learn(500)
    assert mg.verify(env, agent).probability == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (ROOM, {"ltl": "FG a", "observation": "subgoal"}, "deterministic Büchi"),
        (ROOM, {"ltl": "F a", "observation": "image", "on_the_fly": True}, "on the fly"),
        ("Mungo/gambler-v0", {"observation": "image"}, "needs a map"),
    ],
)
def test_planes_are_refused_where_they_have_no_meaning(model, options, cause):
    with pytest.raises(OptionError, match=cause):
        mg.make(model, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), [("image", "BoardCNN"), ("subgoal", "TurnedViews")])
def test_a_network_with_an_extractor_is_saved_and_verified(kind, name, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from mungo_gym.agents import sb3 as aids

    impatient = {"gamma": 0.7, "zeta": 0.1}
    env = aids.make_vec_env("a.b.\n.@..\n....\n....\n", ltl="F a", n_envs=8, seed=0, observation=kind, **impatient)
    buffer = aids.CounterfactualReplayBuffer if kind == "image" else aids.DiscountReplayBuffer
    network = {"features_extractor_class": getattr(aids, name)}
    settings = {"buffer_size": 8000, "learning_rate": 2e-3, "train_freq": 1, "target_update_interval": 160}
    settings["exploration_final_eps"] = 1
    model = sb3.DQN("MlpPolicy", env, replay_buffer_class=buffer, policy_kwargs=network, seed=0, **settings)
    model.learn(2000).save(tmp_path / "network")
    assert mg.verify(env, sb3.DQN.load(tmp_path / "network")).probability == pytest.approx(1)
