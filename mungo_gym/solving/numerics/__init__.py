"""Sound bounds on the values of an MDP in which every run ends. `topological` chooses among the methods."""
