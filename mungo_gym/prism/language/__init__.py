"""From PRISM text to a type-checked program."""
