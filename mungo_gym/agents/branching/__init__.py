"""Q-learning for branching decision processes."""
