"""A run of a strategy as an animated GIF."""

from typing import Any

import gymnasium as gym
import numpy as np

from mungo_gym.checking.chain import Chain
from mungo_gym.checking.evaluate import evaluate
from mungo_gym.core.errors import OptionError, require_range
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike
from mungo_gym.env.board.grid import Grid
from mungo_gym.env.board.rendering import Scene, as_image
from mungo_gym.env.task import find_task
from mungo_gym.export.played import Result, chain_of, grid_of, result_of
from mungo_gym.product.product import Product

_PAUSE = 1500
"""Milliseconds for which the last frame stays."""


def save_gif(env: Any, strategy: Any, path: PathLike, *, steps: int = 100, seed: int = 0, fps: float = 4) -> None:
    """Save one run, drawn as `rgb_array` draws it.

    Args:
        env: an env with a model needs no `render_mode`, and is not stepped; without a board, the frames show its
            variables. Any other env with an objective is stepped, and needs `render_mode="rgb_array"`.
        strategy: what `check` or `verify` returned, or an agent or anything else that `verify` takes.
        path: the file to write.
        steps: the run ends after this many steps, or when the objective is decided.
        seed: for the run's chance.
        fps: steps a second.
    """
    require_range("steps", steps, 1)
    require_range("fps", fps, 0, 50, ends="(]")
    if not isinstance(env, gym.Env) or find_task(env) is not None:
        write_gif(grid_of(env), chain_of(result_of(env, strategy)), path, steps, seed, fps)
        return
    if env.render_mode != "rgb_array":
        raise OptionError('save_gif draws an env that has no model by its render: make it with render_mode="rgb_array"')
    if isinstance(strategy, Result):
        raise OptionError("the result of check or verify is drawn on the env that it is for, and this one has no model")
    film = _Film(env)
    evaluate(film, strategy, episodes=1, horizon=steps, seed=seed)
    _write_frames(film.frames, path, fps)


class _Film(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the frames of the latest run."""

    frames: list[Any]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        self.frames = [self._frame()]
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.frames.append(self._frame())
        return result

    def _frame(self) -> Any:
        frame = np.array(self.env.render())
        if frame.dtype != np.uint8 or frame.ndim not in (2, 3):
            raise OptionError(f"save_gif needs an image of uint8 from render, not {frame.dtype} of shape {frame.shape}")
        return frame


def write_gif(grid: Grid | None, chain: Chain, path: PathLike, steps: int = 100, seed: int = 0, fps: float = 4) -> None:
    """Sample a run of the chain, and write its frames."""
    product, mdp, random = chain.product, chain.mdp, np.random.default_rng(seed)
    truths = product.model.truths(product.model.labels)

    def drawn(first: int, chances: Any) -> int:
        return first + int(random.choice(len(chances), p=chances / chances.sum()))

    def frame(place: int, state: int) -> Any:
        """The model as in one product state, and the automaton as in another."""
        at, automaton_state = product.model_state[place], int(product.automaton_state[state])
        labels = tuple(name for name, holds in zip(product.model.labels, truths[:, at]) if holds)
        scene = Scene(product.model, product.monitor, grid, product.model.valuations(at), automaton_state, labels)
        return as_image(scene)

    state = drawn(0, product.starts)
    frames = [frame(state, state)]
    while len(frames) <= steps and not _is_over(product, state % product.states):
        choice = drawn(mdp.first_choice[state], chain.weight[mdp.first_choice[state] : mdp.first_choice[state + 1]])
        first, end = mdp.first_successor[choice : choice + 2]
        before, state = state % product.states, mdp.successor[drawn(first, mdp.probability[first:end])]
        after = state % product.states
        # The automaton reads the state that is left, so that is where a run is decided, and where the pieces stay.
        stays = _is_over(product, after) and not product.monitor.reads_ahead
        frames.append(frame(before if stays else after, after))
    _write_frames(frames, path, fps)


def _write_frames(frames: list[Any], path: PathLike, fps: float) -> None:
    from PIL import Image

    first, *others = map(Image.fromarray, frames)
    durations = [round(1000 / fps)] * (len(frames) - 1) + [_PAUSE]
    with replacing(path) as file:
        first.save(file, "GIF", save_all=True, append_images=others, duration=durations, loop=0)


def _is_over(product: Product, state: int) -> bool:
    return product.objective.is_given and bool(product.monitor.decided[product.automaton_state[state]])
