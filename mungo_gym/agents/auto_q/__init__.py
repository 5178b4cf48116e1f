"""Q-learning that needs no tuning."""
