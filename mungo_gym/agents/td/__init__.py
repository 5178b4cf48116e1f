"""Temporal-difference learners: one loop, and a short file for each update rule."""
