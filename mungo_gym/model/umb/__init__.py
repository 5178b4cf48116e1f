"""Reads UMB, the Unified Markov Binary format (version 1) in which PRISM, Storm and Modest exchange models."""
