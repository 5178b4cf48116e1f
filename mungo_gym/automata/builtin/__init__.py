"""The built-in translator: what Spot does for us, for plain LTL and in pure Python.

    text --syntax--> --formulas--> --tableau--> generalised Büchi --cycles--> Büchi --safra--> deterministic parity

`translator` puts the steps together, and `nondeterministic` and `deterministic` shrink the automata between them.
Saved tables depend on the numbers of states, so nothing here iterates over a set of objects that hash by address.
"""
