"""`from_arrays` and `from_env`, against the catalogue's optima and closed forms."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy import sparse

import mungo_gym as mg

LINES = (0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6)


def gambler():
    """The action is the stake. Ruin and riches have no move."""
    table = np.zeros((8, 4, 8))
    for wealth in range(8):
        for stake in range(1, min(wealth, 7 - wealth, 3) + 1):
            table[wealth, stake, [wealth - stake, wealth + stake]] = 0.5
    return table


def by_action(table):
    return [sparse.coo_array(table[:, action]) for action in range(table.shape[1])]


def optimum(name):
    return pytest.approx(mg.catalogue()[f"Mungo/{name}-v0"].optimum)


def lake_labels(env):
    cells = env.unwrapped.desc.ravel().tolist()
    return lambda state: {"goal": cells[state] == b"G", "hole": cells[state] == b"H", "lava": False}


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, np.float32, by_action])
def test_the_gambler_has_the_catalogues_optimum(form):
    model = mg.from_arrays(form(gambler()), {"rich": [7], "poor": np.arange(8) == 1}, start=5)
    env = mg.make(pickle.loads(pickle.dumps(model)), ltl="!poor U (rich | (poor & X(!poor U rich)))")
    assert mg.check(env).probability == optimum("gambler")
    observation, info = env.reset()
    assert env.unwrapped.decode(observation)[0] == 5
    assert info["action_mask"].tolist() == [0, 1, 1, 0]


def test_the_large_lake_has_the_catalogues_optimum():
    lake, table = gym.make("FrozenLake8x8-v1"), np.zeros((64, 4, 64))
    for state, action in np.ndindex(64, 4):
        for chance, to, *_ in lake.unwrapped.P[state][action]:
            table[state, action, to] += chance
    model = mg.from_arrays(table, {"goal": {63}, "hole": lake.unwrapped.desc.ravel() == b"H"})
    for each in (model, mg.from_env(lake, lake_labels(lake))):
        assert mg.check(mg.make(each, ltl="!hole U goal")).probability == optimum("frozen-lake-8x8")


def test_tic_tac_toe_is_a_draw():
    """All 3^9 boards are states, most of which no play reaches."""
    boards = np.arange(3**9)[:, None] // 3 ** np.arange(9) % 3
    won, lost = ((boards[:, LINES] == mark).all(axis=2).any(axis=1) for mark in (1, 2))
    player = (boards > 0).sum(axis=1) % 2
    matrices = []
    for square in range(9):
        free = np.flatnonzero((boards[:, square] == 0) & ~won & ~lost)
        matrices.append(
            sparse.csr_array((np.ones(len(free)), (free, free + (1 + player[free]) * 3**square)), (3**9,) * 2)
        )
    labels = {"won": won, "lost": lost, "safe": won | (boards.all(axis=1) & ~lost)}
    game = mg.from_arrays(matrices, labels, player=player)
    assert game.states == 5478
    assert mg.check(mg.make(game, ltl="!lost U safe")).probability == optimum("tic-tac-toe")
    with pytest.warns(mg.MungoWarning, match="the optimum is 0.*against Min"):
        mg.make(game, ltl="F won")


@pytest.mark.parametrize(
    ("start", "mean"),
    [([5, 2], 3.5), (np.arange(8) > 5, 6.5), ({6: 0.25, 2: 0.75}, 3), (np.eye(8)[1] / 2 + np.eye(8)[3] / 2, 2)],
)
def test_a_fair_game_keeps_the_mean_of_any_start(start, mean):
    env = mg.make(mg.from_arrays(gambler(), {"rich": 7}, start), ltl="F rich")
    assert mg.check(env).probability == pytest.approx(mean / 7)


def test_rewards_are_by_the_users_numbers():
    """The squared stakes add up to the variance of the final wealth, and timid play lasts as long."""
    squares = np.where(gambler().any(axis=2), np.arange(4) ** 2, -np.inf)
    model = mg.from_arrays(gambler(), {"over": [0, 7]}, 5, {"squares": squares, "rounds": np.ones(8)})
    for asked in ('R{"squares"}min', 'R{"squares"}max', 'R{"rounds"}max'):
        assert mg.query(model, asked + '=? [ F "over" ]').value == pytest.approx(5 * 2)


def test_unreachable_rows_are_harmless_and_the_input_is_left_alone():
    table = np.array([[[np.nan, 3, 0]], [[0, 0.5, 0.500001]], [[0, 0, 0]]])
    matrix = sparse.csr_array(table[:, 0])
    with pytest.warns(mg.MungoWarning, match="action 0 in the state 1 sum to 1.000001"):
        model = mg.from_arrays([matrix], {"never": [0]}, 1)
    assert [model.decode(state) for state in range(model.states)] == [1, 2]
    np.testing.assert_array_equal(matrix.toarray(), table[:, 0])


def changed(value):
    table = gambler()
    table[4, 2, 6] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"P": changed(0.4)}, "action 2 in the state 4 sum to 0.9,"),
        ({"P": by_action(changed(-0.5))}, "action 2 in the state 4 include -0.5"),
        ({"P": changed(np.nan)}, "action 2 in the state 4 include nan"),
        ({"P": changed(np.inf)}, "action 2 in the state 4 sum to inf"),
        ({"P": gambler().swapaxes(0, 1)}, "swapaxes"),
        ({"P": [[[1], [1, 0]]]}, "rows of one length"),
        ({"P": [sparse.eye(8), sparse.eye(7)]}, "action 1 has the shape"),
        ({"P": sparse.eye(8)}, "single action"),
        ({"labels": {"rich": [8]}}, "'rich' has the state 8"),
        ({"labels": {"rich": [True]}}, "there are 8 states"),
        ({"labels": {"rich": [0] * 7 + [1]}}, "as Booleans"),
        ({"labels": len}, "must be a dict"),
        ({"start": -1}, "state -1"),
        ({"start": []}, "no state"),
        ({"start": [0.5, 0.5]}, "8 probabilities"),
        ({"rewards": {"pay": np.ones((4, 8))}}, "'pay' has the shape"),
        ({"rewards": {"pay": np.full((8, 4), np.nan)}}, "action 1 in the state 5 is nan"),
        ({"player": lambda state: state}, "player of the state 5 is 5"),
    ],
)
def test_a_mistake_is_named_in_the_users_numbers(arguments, message):
    with pytest.raises(mg.ModelError, match=message):
        mg.from_arrays(**{"P": gambler(), "labels": {}, "start": 5} | arguments)


def test_an_envs_table_answers_queries():
    """The lake pays 1 at the goal, so its expected reward is the chance of getting there."""
    lake = gym.make("FrozenLake-v1")
    model = mg.from_env(lake, lake_labels(lake))
    assert model.labels == ("goal", "hole", "lava")
    for asked in ('Pmax=? [ F "goal" ]', "Pmax=? [ F x=3 & y=3 ]", 'R{"env"}max=? [ C ]'):
        assert mg.query(model, asked).value == pytest.approx(14 / 17)
    assert mg.make(model, ltl="F goal", observation="own").reset()[0] % 16 == 0


def test_the_lakes_board_shows_its_labels():
    lake = gym.make("FrozenLake-v1")
    env = mg.make(mg.from_env(lake, lake_labels(lake)), ltl="F goal", render_mode="ansi")
    env.reset()
    assert "".join(env.render().split())[:16].lower() == "@....h.h...hh..g"


def test_the_cliff_takes_thirteen_steps():
    model = mg.from_env(gym.make("CliffWalking-v1"), lambda state: ["goal"] * (state == 47))
    assert mg.check(mg.make(model, property='Rmin=? [ F "goal" ]')).reward == pytest.approx(13)
    assert model.rewards("env")[:4].tolist() == [-1, -100, -1, -1]
    assert (model.board.width, model.board.starts) == (12, ((0, 3),))


def test_an_env_without_a_table_is_refused():
    with pytest.raises(mg.OptionError, match="no transition table"):
        mg.from_env(gym.make("CartPole-v1"), lambda observation: [])
