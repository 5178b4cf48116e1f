"""The one reader of agents, tables, functions and networks."""
