"""Lets `info["labels"]` pass through Gymnasium's `NumpyToTorch` and its other array conversions.

They convert all of `info`. Left alone, they garble a string and fail on a vector env's array of tuples.
"""

import importlib
from typing import Any

import gymnasium as gym
import numpy as np


def let_labels_through() -> None:
    """Register with Gymnasium's converter that names stay as they are. All else is converted as before."""
    try:
        convert = importlib.import_module("gymnasium.wrappers.array_conversion").array_conversion
    except (ImportError, gym.error.DependencyNotInstalled):
        return
    convert_array = convert.dispatch(np.ndarray)

    def unless_labels(array: Any, *arguments: Any, **options: Any) -> Any:
        holds_labels = array.dtype == object and all(each is None or _is_names(each) for each in array.flat)
        return array if holds_labels else convert_array(array, *arguments, **options)

    convert.register(np.ndarray, unless_labels)
    if str not in convert.registry:
        convert.register(str, lambda name, *_, **__: name)


def _is_names(value: Any) -> bool:
    return isinstance(value, tuple) and all(isinstance(name, str) for name in value)
