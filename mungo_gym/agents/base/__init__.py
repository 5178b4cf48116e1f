"""What the tabular agents share: the table, budgets, the loop through `step`, and saving."""
