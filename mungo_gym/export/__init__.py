"""Models, automata, products and induced chains as dot, PRISM, HOA, CSV and pictures."""

from mungo_gym.automata.hoa.files import to_hoa
from mungo_gym.export.animation import save_gif
from mungo_gym.export.pictures import to_dot, to_svg
from mungo_gym.export.plots import plot_learning, plot_strategy
from mungo_gym.export.prism import to_prism
from mungo_gym.export.strategy import to_csv

__all__ = ["plot_learning", "plot_strategy", "save_gif", "to_csv", "to_dot", "to_hoa", "to_prism", "to_svg"]
