"""Several objectives at once: the best value of one, among the strategies that meet thresholds on the others."""
