"""A model: arrays, variables and labels, whatever it was read from."""
