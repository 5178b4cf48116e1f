"""The PRISM language: text -> typed syntax tree -> compiled successor function -> `Model`."""

from mungo_gym.core.former_paths import stubs_of

__path__.append(stubs_of(__name__))
