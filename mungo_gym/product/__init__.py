"""Model x Automaton -> flat arrays."""

from mungo_gym.core.former_paths import stubs_of

__path__.append(stubs_of(__name__))
