"""LTL formulas, and the translators that turn them into automata."""
