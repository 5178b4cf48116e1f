"""The Gymnasium environments, and the reader of a user's wrappers around them."""

from mungo_gym.core.former_paths import stubs_of
from mungo_gym.env.conversion import let_labels_through

let_labels_through()

__path__.append(stubs_of(__name__))
