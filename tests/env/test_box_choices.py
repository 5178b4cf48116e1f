import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mungo_gym as mg
from mungo_gym.core.errors import OptionError
from mungo_gym.env.any_env.box_choices import BoxChoices


class Dial(gym.Env):
    """Shows the sum of the last action's components."""

    observation_space = gym.spaces.Box(-4, 4, (1,))

    def __init__(self, action_space=None):
        self.action_space = action_space or gym.spaces.Box(-1, 1, (2, 2))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        assert action in self.action_space
        return np.float32([action.sum()]), 0.0, False, False, {}


def dial(action_space=None, ltl="FG up", **options):
    return mg.with_objective(Dial(action_space), lambda shown: {"up": shown[0] > 0}, ltl=ltl, **options)


def turn(amount, score):
    return np.float32([amount, 0, 0, 0, score])


def test_the_best_score_on_offer_wins_and_the_first_option_scores_zero():
    choices = BoxChoices(gym.spaces.Box(-2, 2, (1,)), options=3)
    assert choices.space == gym.spaces.Box(np.float32([-2, -1, -1]), np.float32([2, 1, 1]))
    assert choices.split([2, 0.1, 0.5], [0, 1, 2]) == ([2], 2)
    assert choices.split([2, 0.1, 0.5], [0, 1])[1] == 1
    assert choices.split([2, -0.1, 0], [0, 1, 2])[1] == 0
    assert choices.split([2, -0.1, -0.5], [1, 2])[1] == 1


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
def test_a_positive_score_commits_and_a_fall_after_that_ends_the_run():
    env = dial(reward="multi-discount", gamma_b=0.75)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    actions = [turn(1, 1), turn(-1, -1), turn(1, -1), turn(1, 1), turn(-1, -1), turn(1, -1)]
    assert [env.step(action)[1:3] for action in actions] == [(0, False)] * 3 + [(0.25, False)] * 2 + [(0, True)]


def test_an_epsilon_edge_leaves_the_env_where_it_is():
    env = dial(reward="multi-discount", epsilon_edges=True)
    env.reset(seed=0)
    assert env.step(turn(1, -1))[0][0] == 1
    assert env.step(turn(-1, 1))[0][0] == 1
    assert env.step(turn(1, 1))[4]["priority"] == 1


def test_evaluate_tells_holding_from_falling_and_from_never_committing():
    def found(strategy):
        result = mg.evaluate(dial(reward="multi-discount"), strategy, episodes=3, horizon=20)
        return result.failed, result.accepting_rate

    assert found(lambda _: turn(1, 1)) == (0, 19 / 20)
    assert found(lambda _: turn(1, -1)) == (0, 0)
    assert found(lambda shown: turn(-1 if shown[0] > 0 else 1, 1))[0] == 1


@pytest.mark.parametrize("options", [{}, {"reward": "parity"}, {"ltl": "GF up", "reward": "multi-discount"}])
def test_a_deterministic_automaton_keeps_the_actions(options):
    assert dial(**options).action_space == Dial().action_space


def test_errors_name_the_remedy():
    env = dial(reward="multi-discount")
    env.reset()
    with pytest.raises(OptionError, match=r"shape \(5,\), not \(2, 2\)"):
        env.step(np.zeros((2, 2)))
    with pytest.raises(OptionError, match="to_dpa=True, with reward='parity'"):
        dial(gym.spaces.MultiBinary(2), reward="multi-discount")
    assert dial(gym.spaces.MultiBinary(2), to_dpa=True, reward="parity").action_space == gym.spaces.MultiBinary(2)
