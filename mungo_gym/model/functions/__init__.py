"""Models from Python functions: the user's world, the search of its states, and their fields as variables."""
