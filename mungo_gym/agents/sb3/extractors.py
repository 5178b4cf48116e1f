"""Feature extractors for boards of a few cells, on which the strides of SB3's `NatureCNN` do not fit."""

from collections.abc import Sequence

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from torch import nn

from mungo_gym.core.errors import OptionError


class BoardCNN(BaseFeaturesExtractor):
    """3×3 convolutions that keep the board's size, then one dense layer. For `observation="image"` or `"subgoal"`.

    Args:
        observation_space: [plane, row, column].
        channels: those of each convolution.
        features_dim: the width of the dense layer.
    """

    def __init__(
        self, observation_space: spaces.Box, channels: Sequence[int] = (16, 16), features_dim: int = 64
    ) -> None:
        super().__init__(observation_space, features_dim)
        planes, height, width = _shape_of(observation_space)
        layers: list[nn.Module] = []
        for before, after in zip((planes, *channels), channels):
            layers += [nn.Conv2d(before, after, 3, padding=1), nn.ReLU()]
        dense = nn.Linear((planes, *channels)[-1] * height * width, features_dim)
        self.layers = nn.Sequential(*layers, nn.Flatten(), dense, nn.ReLU())

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """[observation, feature]"""
        features: torch.Tensor = self.layers(observations)
        return features


class TurnedViews(BaseFeaturesExtractor):
    """One dense network looks at the cells around the agent four times, a quarter turn apart. For `"subgoal"`.

    What it learns about one direction then holds for all four.

    Args:
        observation_space: [plane, row, column], with the agent in the middle.
        radius: how many cells it sees each way. 3 shows all of a 7×7 torus.
        planes: the numbers of those that it sees; by default all. The two of thin walls are turned but not swapped.
        hidden: the widths of the hidden layers.
        per_view: the number of features that each view gives.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        radius: int = 3,
        planes: Sequence[int] | None = None,
        hidden: Sequence[int] = (128, 128),
        per_view: int = 8,
    ) -> None:
        super().__init__(observation_space, 4 * per_view)
        count, height, width = _shape_of(observation_space)
        if not 0 <= 2 * radius < min(height, width):
            raise OptionError(f"a radius of {radius} does not fit planes of {height}×{width} cells")
        rows, columns = (slice(size // 2 - radius, size // 2 + radius + 1) for size in (height, width))
        seen = torch.arange(count * height * width).reshape(count, height, width)[:, rows, columns]
        seen = seen if planes is None else seen[list(planes)]
        self.places: torch.Tensor
        self.register_buffer("places", torch.cat([seen.rot90(turns, (1, 2)).flatten() for turns in range(4)]))
        self.layers = nn.Sequential(*create_mlp(seen.numel(), per_view, list(hidden)))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """[observation, feature]"""
        views = observations.flatten(1).index_select(1, self.places).reshape(len(observations), 4, -1)
        features: torch.Tensor = self.layers(views).flatten(1)
        return features


def _shape_of(space: spaces.Box) -> tuple[int, ...]:
    if len(space.shape or ()) != 3:
        raise OptionError(f"this extractor needs planes, as observation='image' or 'subgoal' gives, not {space}")
    return space.shape
