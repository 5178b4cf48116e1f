"""Pictures of what users bring: their own text, and envs that have no model."""

import xml.etree.ElementTree as ET

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageSequence

import mungo_gym as mg
from mungo_gym.export import plot_learning, plot_strategy, save_gif, to_svg

TEXT = "_win $5 (50%) or $6 <b> &lt; {a|b}"
HOA = (
    'HOA: v1\nStates: 2\nStart: 0\nAP: 1 "_goal"\nAcceptance: 1 Inf(0)\n--BODY--\n'
    f'State: 0 "{TEXT}"\n[!0] 0\n[0] 1\nState: 1\n[t] 1 {{0}}\n--END--\n'
)


@pytest.fixture
def plt():
    pytest.importorskip("matplotlib").use("agg")
    import matplotlib.pyplot

    settings = dict(matplotlib.rcParams)
    yield matplotlib.pyplot
    matplotlib.pyplot.close("all")
    assert dict(matplotlib.rcParams) == settings


def test_names_stay_text_on_a_board(plt):
    env = mg.make(mg.grid(["@.$"], {"$": "_goal"}), HOA)
    figure = plot_strategy(env, mg.check(env))
    figure.canvas.draw()
    assert figure.axes[0].get_title() == TEXT
    assert any("_goal" in text.get_text() for text in figure.legends[0].get_texts())


def test_names_stay_text_in_a_legend_that_grows(plt):
    curve = [(0, 0), (1, 1)]
    ax = plot_learning({TEXT: curve}, measure=TEXT)
    plot_learning({"_b": curve}, 1, ax, measure=TEXT).figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [TEXT, "_b", "optimum"]


def test_names_stay_text_in_an_svg():
    pytest.importorskip("pygraphviz")
    assert f"0: {TEXT}" in ET.fromstring(to_svg(mg.load_automaton(HOA)).encode()).itertext()


class Counter(gym.Env):
    observation_space, action_space = gym.spaces.Discrete(100), gym.spaces.Discrete(1)

    def __init__(self, render_mode):
        self.render_mode = render_mode

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.count = 0
        return 0, {}

    def step(self, action):
        self.count += 1
        return self.count, 0.0, False, False, {}

    def render(self):
        return np.full((4, 4, 3), 10 * self.count, np.uint8)


def test_an_env_without_a_model_draws_its_own_gif(tmp_path):
    def counter(render_mode):
        return mg.with_objective(Counter(render_mode), lambda count: {"goal": count == 50}, ltl="F goal")

    save_gif(counter("rgb_array"), lambda _: 0, tmp_path / "run.gif", steps=3)
    with Image.open(tmp_path / "run.gif") as film:
        assert [frame.convert("L").getpixel((0, 0)) for frame in ImageSequence.Iterator(film)] == [0, 10, 20, 30]
    with pytest.raises(mg.OptionError, match='render_mode="rgb_array"'):
        save_gif(counter(None), lambda _: 0, tmp_path / "run.gif")
