"""Reads a board, its pieces and its titles off a model."""
