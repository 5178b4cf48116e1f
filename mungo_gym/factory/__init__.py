"""From a user's arguments or a registered id to an env. It may use the checker, as an optimal opponent does."""

from mungo_gym.core.former_paths import stubs_of

__path__.append(stubs_of(__name__))
