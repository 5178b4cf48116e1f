"""Families of tasks: envs in which each episode has a world and a formula of its own."""
