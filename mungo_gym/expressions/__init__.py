"""PRISM's expressions and properties over the variables of any model: read, type-checked and evaluated."""
