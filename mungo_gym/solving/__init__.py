"""Arrays in, bounds and a strategy out. Nothing here knows of models, automata or Gymnasium."""
