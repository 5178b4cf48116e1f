"""Expected rewards: totals, discounted returns, long-run averages and times."""
