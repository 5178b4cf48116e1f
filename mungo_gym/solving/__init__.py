"""Arrays in, bounds and a strategy out. Nothing here knows of models, automata or Gymnasium."""

from mungo_gym.core.former_paths import stubs_of

__path__.append(stubs_of(__name__))
