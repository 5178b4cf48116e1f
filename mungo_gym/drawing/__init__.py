"""All that paints: boards, graphs and figures, from plain data."""
