"""Finds out what a user's stack of wrappers does, by running a copy of it against a product's arrays."""
