"""A class for each kind of objective."""
