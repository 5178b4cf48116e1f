"""The parts of `evaluate`: running the real env, asking the strategy, and judging each run."""
