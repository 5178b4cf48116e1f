"""ω-automata: HOA files, LTL through Spot or our own translator, and the constructions that are good for MDPs."""
