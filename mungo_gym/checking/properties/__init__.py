"""Answers PRISM's properties: probabilities, rewards and long-run shares, nested, filtered and computed with."""
