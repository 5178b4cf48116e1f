"""An objective for any Gymnasium env."""
