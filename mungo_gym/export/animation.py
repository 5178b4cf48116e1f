"""A run of a strategy as an animated GIF."""

from typing import Any

import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.core.errors import require_range
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike
from mungo_gym.env.grid import Grid
from mungo_gym.env.rendering import Scene, as_image
from mungo_gym.export.played import chain_of, grid_of, result_of
from mungo_gym.product.product import Product

_PAUSE = 1500
"""Milliseconds for which the last frame stays."""


def save_gif(env: Any, strategy: Any, path: PathLike, *, steps: int = 100, seed: int = 0, fps: float = 4) -> None:
    """Save one run, drawn as `rgb_array` draws it. The env needs no `render_mode`, and is not stepped.

    Args:
        env: an env with a model. Without a board, the frames show its variables.
        strategy: what `check` or `verify` returned, or an agent or anything else that `verify` takes.
        path: the file to write.
        steps: the run ends after this many steps, or when the objective is decided.
        seed: for the run's chance.
        fps: steps a second.
    """
    require_range("steps", steps, 1)
    require_range("fps", fps, 0, 50, ends="(]")
    write_gif(grid_of(env), chain_of(result_of(env, strategy)), path, steps, seed, fps)


def write_gif(grid: Grid | None, chain: Chain, path: PathLike, steps: int = 100, seed: int = 0, fps: float = 4) -> None:
    """Sample a run of the chain, and write its frames."""
    from PIL import Image

    product, mdp, random = chain.product, chain.mdp, np.random.default_rng(seed)
    truths = product.model.truths(product.model.labels)

    def drawn(first: int, chances: Any) -> int:
        return first + int(random.choice(len(chances), p=chances / chances.sum()))

    def frame(place: int, state: int) -> Any:
        """The model as in one product state, and the automaton as in another."""
        at, automaton_state = product.model_state[place], int(product.automaton_state[state])
        labels = tuple(name for name, holds in zip(product.model.labels, truths[:, at]) if holds)
        scene = Scene(product.model, product.monitor, grid, product.model.valuations(at), automaton_state, labels)
        return Image.fromarray(as_image(scene))

    state = drawn(0, product.starts)
    frames = [frame(state, state)]
    while len(frames) <= steps and not _is_over(product, state % product.states):
        choice = drawn(mdp.first_choice[state], chain.weight[mdp.first_choice[state] : mdp.first_choice[state + 1]])
        first, end = mdp.first_successor[choice : choice + 2]
        before, state = state % product.states, mdp.successor[drawn(first, mdp.probability[first:end])]
        after = state % product.states
        # The automaton reads the state that is left, so that is where a run is decided, and where the pieces stay.
        stays = _is_over(product, after) and not product.objective.is_machine
        frames.append(frame(before if stays else after, after))
    durations = [round(1000 / fps)] * (len(frames) - 1) + [_PAUSE]
    with replacing(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def _is_over(product: Product, state: int) -> bool:
    return product.objective.is_given and bool(product.monitor.decided[product.automaton_state[state]])
