"""Shields, opponents and PettingZoo."""
